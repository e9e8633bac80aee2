#include "pg/lookup.h"

#include "access/xact.h"
#include "utils/datum.h"
#include "utils/float.h"

#include "pg/bridge.h"
#include "pg/keys.h"
#include "pg/settings.h"

/* What some conditions select in one segment. */
typedef struct Selection {
    Box box;
    bool *groups; /* NULL for all */
} Selection;

typedef struct Piece {
    const Stored *stored;
    const Decoded *decoded;
    int table;
    Selection shared;
    Selection **of_output;
} Piece;

/* A piece's share of one result row: one group or all that are selected, and a bucket for each such key. */
typedef struct Entry {
    const Piece *piece;
    int sequence, group;
    NullableDatum *keys;
    const ValueSet **sets;
} Entry;

typedef struct Work {
    Lookup *lookup;
    MemoryContext caller;
    Host host;
    bool plain;
    List *entries;
} Work;

static bool refuse(Work *work, RefusalKind kind, const char *reason)
{
    work->lookup->refusal = (Refusal){kind, reason, NULL};
    return false;
}

static List *add_filters(List *filters, const List *conditions)
{
    for (int i = 0; i < list_length(conditions); i++)
        filters = lappend(filters, (void *)((const Condition *)list_nth(conditions, i))->operand.column);
    return filters;
}

Output output_on_column(Aggregate aggregate, const Column *column)
{
    if (aggregate == AGGREGATE_COUNT)
        return (Output){.aggregate = aggregate, .conditions = list_make1(condition_null_test(column, false))};
    if (aggregate != AGGREGATE_QUANTILE && !is_number_type(column->type))
        ereport(ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
                errmsg("column \"%s\" has type %s, which has no sum or average", column->name,
                       format_type_be(column->type)),
                errhint("Count it, or name a numeric column."));
    return (Output){.aggregate = aggregate, .column = column};
}

Needs lookup_needs(const Lookup *lookup)
{
    Needs needs = {.filters = add_filters(NIL, lookup->conditions)};
    ListCell *cell;

    foreach (cell, lookup->keys) {
        const GroupKey *key = lfirst(cell);
        List **list = key->bucketing != NULL ? &needs.ranges : &needs.groups;
        *list = lappend(*list, (void *)key->column);
    }
    foreach (cell, lookup->outputs) {
        const Output *output = lfirst(cell);
        needs.filters = add_filters(needs.filters, output->conditions);
        if (output->column != NULL)
            needs.ranges = lappend(needs.ranges, (void *)output->column);
    }
    return needs;
}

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

static bool add_segment(Work *work, const Stored *stored, const Segment *segment, int table)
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

static int compare_keys(const Entry *one, const Entry *other, const List *keys)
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

static void fill_part(const Work *work, const Entry *entry, const Selection *selection, const Column *column,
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

/* An index of -1 counts the rows that the shared conditions select. */
static Answer answer_output(const Work *work, int first, int end, int index)
{
    const Output *output = index >= 0 ? list_nth(work->lookup->outputs, index)
                                      : &(Output){.aggregate = AGGREGATE_COUNT, .plain = work->plain};
    Part *parts = MemoryContextAlloc(work->host.arena, sizeof(Part) * (end - first));
    double confidence = output->plain ? 0.95 : work->lookup->confidence;
    Answer answer;

    end = output->takes_no_rows ? first : end;
    for (int e = first; e < end; e++) {
        const Entry *entry = list_nth(work->entries, e);
        fill_part(work, entry, index >= 0 ? entry->piece->of_output[index] : &entry->piece->shared,
                  output->column, &parts[e - first]);
    }
    check_status(
        output->aggregate == AGGREGATE_QUANTILE
            ? answer_quantile(&work->host, parts, end - first, output->fraction, &answer)
            : answer_aggregate(&work->host, parts, end - first, output->aggregate, confidence, &answer),
        "a synopsis");
    MemoryContextReset(work->host.arena);
    return answer;
}

static bool within_max_error(const Answer *answer)
{
    if (answer->is_null || !answer->has_interval)
        return answer->is_null && !answer->may_be_empty && !answer->has_interval;
    Real allowed = settings.max_error * fabsl(answer->estimate);
    return !isfinite(answer->estimate) ||
           (answer->high - answer->estimate <= allowed && answer->estimate - answer->low <= allowed);
}

static void keep_row(Work *work, const Entry *entry, const Answer *answers)
{
    MemoryContext scratch = MemoryContextSwitchTo(work->caller);
    Lookup *lookup = work->lookup;
    size_t answer_bytes = sizeof(Answer) * list_length(lookup->outputs);
    ResultRow *row = palloc(sizeof(ResultRow));

    *row = (ResultRow){palloc(sizeof(NullableDatum) * list_length(lookup->keys)),
                       memcpy(palloc(answer_bytes), answers, answer_bytes)};
    for (int k = 0; k < list_length(lookup->keys); k++) {
        const GroupKey *key = list_nth(lookup->keys, k);
        int16 length;
        bool by_value;
        row->keys[k] = entry->keys[k];
        get_typlenbyval(key->bucketing != NULL ? key->bucketing->result_type : key->column->type, &length,
                        &by_value);
        if (!row->keys[k].isnull)
            row->keys[k].value = datumCopy(row->keys[k].value, by_value, length);
    }
    lookup->rows = lappend(lookup->rows, row);
    MemoryContextSwitchTo(scratch);
}

static bool answer_row(Work *work, int first, int end, Answer *answers)
{
    static const char *const too_wide = "an interval is wider than kdeaqp.max_error";
    bool grouped = work->lookup->keys != NIL;
    Answer rows = grouped ? answer_output(work, first, end, -1) : (Answer){0};
    ListCell *cell;

    if (grouped && work->plain && rows.may_be_empty && (!rows.has_bounds || rows.at_most > 0))
        return refuse(work, REFUSAL_TOO_WIDE, "a group may be empty");
    if (grouped && rows.estimate < 0.5)
        return true;
    foreach (cell, work->lookup->outputs) {
        const Output *output = lfirst(cell);
        Answer *answer = &answers[foreach_current_index(cell)];
        bool counted = grouped && output->aggregate == AGGREGATE_COUNT && output->conditions == NIL &&
                       !output->takes_no_rows && work->lookup->confidence == 0;
        *answer = counted ? rows : answer_output(work, first, end, foreach_current_index(cell));
        if (output->plain &&
            (!within_max_error(answer) || (output->aggregate != AGGREGATE_COUNT && answer->may_be_empty)))
            return refuse(work, REFUSAL_TOO_WIDE, too_wide);
    }
    keep_row(work, grouped ? list_nth(work->entries, first) : NULL, answers);
    return true;
}

static bool answer_rows(Work *work)
{
    Answer *answers = palloc(sizeof(Answer) * list_length(work->lookup->outputs));
    List *keys = work->lookup->keys;
    int count = list_length(work->entries);

    work->host.arena = AllocSetContextCreate(CurrentMemoryContext, "kdeaqp answer", ALLOCSET_DEFAULT_SIZES);
    if (keys == NIL)
        return answer_row(work, 0, count, answers);
    if (count > 1)
        qsort_arg(work->entries->elements, count, sizeof(ListCell), compare_entries, keys);
    for (int first = 0, end = 1; first < count; first = end++) {
        while (end < count &&
               compare_keys(list_nth(work->entries, first), list_nth(work->entries, end), keys) == 0)
            end++;
        if (!answer_row(work, first, end, answers))
            return false;
    }
    return true;
}

static void prepare_all(const List *conditions)
{
    for (int i = 0; i < list_length(conditions); i++)
        condition_prepare(list_nth(conditions, i));
}

/* One statement may look up thousands of boxes. A client's command can hold several, with writes between. */
static bool first_warning(Oid relid)
{
    static struct {
        TimestampTz statement;
        CommandId command;
        Oid relid;
    } last, now;

    now = (__typeof__(now)){GetCurrentStatementStartTimestamp(), GetCurrentCommandId(false), relid};
    bool first = memcmp(&now, &last, sizeof now) != 0;
    last = now;
    return first;
}

static bool answer_from(Work *work, const Source *source)
{
    Lookup *lookup = work->lookup;
    bool stale = source->stale_fraction > settings.max_staleness;
    ListCell *cell, *segment;

    prepare_all(lookup->conditions);
    foreach (cell, lookup->outputs) {
        prepare_all(((Output *)lfirst(cell))->conditions);
        work->plain |= ((Output *)lfirst(cell))->plain;
    }
    if (work->plain && (stale || source->staleness_unknown))
        return refuse(work, REFUSAL_STALE,
                      stale ? "the synopsis is stale" : "changes to a foreign table cannot be seen");
    foreach (cell, source->synopses)
        foreach (segment, ((const Stored *)lfirst(cell))->segments)
            if (!add_segment(work, lfirst(cell), lfirst(segment), foreach_current_index(cell)))
                return false;
    if (!answer_rows(work))
        return false;
    if (stale && !lookup->quiet && first_warning(lookup->relid))
        ereport(WARNING,
                errmsg("the synopsis of table %s is stale: about %.0f%% of its rows have changed",
                       table_label(lookup->relid), 100 * source->stale_fraction),
                errhint("Run SELECT kde_refresh(%s).", quote_literal_cstr(table_label(lookup->relid))));
    return true;
}

static void run_in_cache(void *argument)
{
    Work *work = argument;
    Refusal *refusal = &work->lookup->refusal;
    Needs needs = lookup_needs(work->lookup);
    Source source;

    work->host = host_in(CurrentMemoryContext);
    *refusal = source_choose(work->lookup->relid, work->lookup->leaves, &needs, &source);
    if (refusal->kind != REFUSAL_NONE || !answer_from(work, &source))
        *refusal = copy_refusal(*refusal, work->caller);
}

void lookup_run(Lookup *lookup)
{
    lookup->rows = NIL;
    lookup->decimal_scale = 0;
    with_cache(run_in_cache, &(Work){.lookup = lookup, .caller = CurrentMemoryContext});
}

void raise_refusal(Oid relid, const Needs *needs, Refusal refusal)
{
    if (refusal.kind == REFUSAL_NONE)
        return;
    require_access(relid, needed_columns(needs));
    ereport(ERROR,
            errcode(refusal.kind == REFUSAL_NO_SYNOPSIS ? ERRCODE_UNDEFINED_OBJECT
                                                        : ERRCODE_FEATURE_NOT_SUPPORTED),
            errmsg("%s", refusal.reason),
            errhint("%s",
                    refusal.hint != NULL ? refusal.hint : "The approx_ aggregates can fall back on a scan."));
}

Answer lookup_one(Oid relid, List *conditions, Output output, double confidence, bool quiet)
{
    Lookup lookup = {.relid = relid,
                     .conditions = conditions,
                     .outputs = list_make1(&output),
                     .confidence = confidence,
                     .quiet = quiet};
    Needs needs = lookup_needs(&lookup);

    lookup_run(&lookup);
    raise_refusal(relid, &needs, lookup.refusal);
    return ((ResultRow *)linitial(lookup.rows))->answers[0];
}

Datum float8_of_estimate(Real estimate)
{
    if (isfinite(estimate) && isinf((double)estimate))
        float_overflow_error();
    return Float8GetDatum((double)estimate);
}
