#include "query/lookup_entries.h"

static Axis axis_of(const Work *work, const Piece *piece, const Column *column)
{
    return (Axis){&work->host, &piece->decoded->synopsis,
                  column_position(piece->stored->columns, column->name), column->type};
}

static NullableDatum group_value(const Piece *piece, size_t group, int position)
{
    return piece->decoded->group_values[group * list_length(piece->stored->group_by) + position];
}

static bool narrow(Work *work, const Piece *piece, const List *conditions, Selection *selection)
{
    size_t groups = piece->decoded->synopsis.group_count;
    ListCell *cell;

    foreach (cell, conditions) {
        Condition *condition = lfirst(cell);
        int position = column_position(piece->stored->group_by, condition->operand.column->name);
        if (position >= 0) {
            bool *kept = palloc(groups);
            for (size_t g = 0; g < groups; g++)
                kept[g] = (selection->groups == NULL || selection->groups[g]) &&
                          condition_holds(condition, group_value(piece, g, position));
            selection->groups = kept;
            continue;
        }
        Axis axis = axis_of(work, piece, condition->operand.column);
        ValueSet set;
        if (!set_of_condition(&axis, condition, &set))
            return refuse(work, REFUSAL_UNSUPPORTED, "a bound falls beside a change of the clock");
        box_restrict(&work->host, &selection->box, axis.index, set);
    }
    return true;
}

/* Adds an entry for every combination of buckets of the keys from `key` on. */
static bool add_entries(Work *work, Entry entry, List *const *buckets, int key)
{
    int key_count = list_length(work->lookup->keys);
    ListCell *cell;

    if (key == key_count) {
        Entry *copy = palloc(sizeof(Entry) + (sizeof(NullableDatum) + sizeof(ValueSet *)) * key_count);
        NullableDatum *keys = memcpy(copy + 1, entry.keys, sizeof(NullableDatum) * key_count);
        *copy = (Entry){entry.piece, list_length(work->entries), entry.group, keys,
                        memcpy(keys + key_count, (const void *)entry.sets, sizeof(ValueSet *) * key_count)};
        work->entries = lappend(work->entries, copy);
        return list_length(work->entries) <= MAX_RESULT_GROUPS;
    }
    const GroupKey *group_key = list_nth(work->lookup->keys, key);
    if (group_key->bucketing == NULL) {
        entry.keys[key] =
            group_value(entry.piece, entry.group,
                        column_position(entry.piece->stored->group_by, group_key->column->name));
        return add_entries(work, entry, buckets, key + 1);
    }
    foreach (cell, buckets[key]) {
        entry.keys[key] = ((Bucket *)lfirst(cell))->value;
        entry.sets[key] = &((Bucket *)lfirst(cell))->set;
        if (!add_entries(work, entry, buckets, key + 1))
            return false;
    }
    return true;
}

static bool split_piece(Work *work, const Piece *piece)
{
    int key_count = list_length(work->lookup->keys);
    Entry entry = {piece, 0, -1, palloc0(sizeof(NullableDatum) * key_count),
                   palloc0(sizeof(ValueSet *) * key_count)};
    List **buckets = palloc0(sizeof(List *) * key_count);
    ValueSet anything = {SPECIAL_BITS, finite_values.count, finite_values.ranges};
    bool by_group = false, fits = true;

    for (int k = 0; k < key_count; k++) {
        const GroupKey *key = list_nth(work->lookup->keys, k);
        by_group |= key->bucketing == NULL;
        if (key->bucketing == NULL)
            continue;
        Axis axis = axis_of(work, piece, key->column);
        const Box *box = &piece->shared.box;
        fits &= find_buckets(&axis, key->bucketing,
                             box->constrained & 1U << axis.index ? &box->sets[axis.index] : &anything,
                             MAX_RESULT_GROUPS, &buckets[k]);
    }
    if (!by_group)
        fits = fits && add_entries(work, entry, buckets, 0);
    for (entry.group = 0; by_group && fits && (size_t)entry.group < piece->decoded->synopsis.group_count;
         entry.group++)
        if (piece->shared.groups == NULL || piece->shared.groups[entry.group])
            fits = add_entries(work, entry, buckets, 0);
    return fits || refuse(work, REFUSAL_UNSUPPORTED,
                          psprintf("the query has more than %d groups", MAX_RESULT_GROUPS));
}

bool add_segment(Work *work, const Stored *stored, const Segment *segment, int table)
{
    Lookup *lookup = work->lookup;
    Piece *piece = palloc0(sizeof(Piece));
    ListCell *cell;

    piece->stored = stored;
    piece->decoded = cached_decode(stored, segment);
    piece->table = table;
    piece->of_output = palloc(sizeof(Selection *) * list_length(lookup->outputs));
    if (work->plain && lookup->keys != NIL && piece->decoded->synopsis.sampling.replicates > 0)
        return refuse(work, REFUSAL_TOO_WIDE, "a sample of blocks may have missed a group");
    if (!narrow(work, piece, lookup->conditions, &piece->shared))
        return false;
    foreach (cell, lookup->outputs) {
        const Output *output = lfirst(cell);
        Selection *own = output->conditions == NIL
                             ? &piece->shared
                             : memcpy(palloc(sizeof(Selection)), &piece->shared, sizeof(Selection));
        piece->of_output[foreach_current_index(cell)] = own;
        if (!narrow(work, piece, output->conditions, own))
            return false;
        if (output->column != NULL) {
            Coding coding =
                piece->decoded->synopsis.shape.codings[axis_of(work, piece, output->column).index];
            lookup->decimal_scale =
                coding.floating || lookup->decimal_scale < 0 ? -1 : Max(lookup->decimal_scale, coding.scale);
        }
    }
    return split_piece(work, piece);
}

int compare_keys(const Entry *one, const Entry *other, const List *keys)
{
    for (int k = 0; k < list_length(keys); k++) {
        int order = ApplySortComparator(one->keys[k].value, one->keys[k].isnull, other->keys[k].value,
                                        other->keys[k].isnull, &((GroupKey *)list_nth(keys, k))->order);
        if (order != 0)
            return order;
    }
    return 0;
}

static int compare_entries(const void *a, const void *b, void *keys)
{
    const Entry *one = lfirst((const ListCell *)a), *other = lfirst((const ListCell *)b);
    int order = compare_keys(one, other, keys);

    CHECK_FOR_INTERRUPTS();
    return order != 0 ? order : one->sequence - other->sequence;
}

void sort_entries(Work *work)
{
    if (work->entries != NIL)
        qsort_arg(work->entries->elements, list_length(work->entries), sizeof(ListCell), compare_entries,
                  work->lookup->keys);
}

void fill_part(const Work *work, const Entry *entry, const Selection *selection, const Column *column,
               Part *part)
{
    const Piece *piece = entry->piece;
    size_t first = Max(entry->group, 0),
           end = entry->group >= 0 ? first + 1 : piece->decoded->synopsis.group_count;

    *part = (Part){&piece->decoded->synopsis,
                   selection->box,
                   NULL,
                   0,
                   column != NULL ? axis_of(work, piece, column).index : NO_AXIS,
                   piece->table};
    for (int k = 0; k < list_length(work->lookup->keys); k++)
        if (entry->sets[k] != NULL)
            box_restrict(&work->host, &part->box,
                         axis_of(work, piece, ((GroupKey *)list_nth(work->lookup->keys, k))->column).index,
                         *entry->sets[k]);
    if (entry->group < 0 && selection->groups == NULL)
        return;
    uint32_t *groups = KDE_NEW(&work->host, uint32_t, end - first + 1);
    for (size_t g = first; g < end; g++)
        if (selection->groups == NULL || selection->groups[g])
            groups[part->group_count++] = (uint32_t)g;
    part->groups = groups;
}
