#include "synopsis/grid/grid_counts.h"

#include <float.h>

#include "synopsis/common/hash_slots.h"

/* Enough for any ValueClass. */
#define CLASS_BITS 3

CountTable *find_count_table(const GridCounts *counts, int axis, unsigned group_mask)
{
    for (int t = 0; t < counts->table_count; t++)
        if (counts->tables[t].axis == axis && counts->tables[t].group_mask == group_mask)
            return (CountTable *)&counts->tables[t];
    return NULL;
}

/* Finds the representatives of the first label that has none yet. */
static void represent_next_label(const Host *host, GridCounts *counts)
{
    Representatives *found = &counts->representatives;
    int columns = counts->shape.group_columns;
    size_t label = found->label_count;
    Bytes rest = counts->labels.items[label];

    found->of_label =
        kde_grow(host, found->of_label, label, &found->label_capacity, sizeof(uint32_t) * columns);
    for (int c = 0; c < columns; c++) {
        size_t known = found->values[c].count;
        size_t value = labels_intern(host, &found->values[c], take_value(&rest));

        found->of_value[c] =
            kde_grow(host, found->of_value[c], known, &found->value_capacities[c], sizeof(uint32_t));
        if (value == known)
            found->of_value[c][value] = (uint32_t)label;
        found->of_label[label * columns + c] = found->of_value[c][value];
    }
    found->label_count++;
}

/* The label under which a table counts the rows of `group`. */
static inline uint32_t group_in_table(const Host *host, GridCounts *counts, const CountTable *table,
                                      uint32_t group)
{
    if (table->group_mask == 0)
        return 0;
    if (table->group_mask == every_group_column(&counts->shape))
        return group;

    while (counts->representatives.label_count <= group)
        represent_next_label(host, counts);

    int column = __builtin_ctz(table->group_mask);
    return counts->representatives.of_label[(size_t)group * counts->shape.group_columns + column];
}

/* The spare column lets the last cell's short columns be addressed as whole ones. */
char *allocate_cells(const Host *host, const GridCounts *counts, size_t count)
{
    return KDE_NEW(host, char, count * counts->cell_bytes + sizeof(ColumnCounts));
}

void cell_clear(const GridCounts *counts, CountCell *cell)
{
    memset(cell, 0, counts->cell_bytes);
    for (int c = 0; c < counts->shape.columns; c++) {
        cell_column(counts, cell, c)->low = INT64_MAX;
        cell_column(counts, cell, c)->high = INT64_MIN;
    }
}

void cell_merge(const GridCounts *counts, CountCell *cell, const CountCell *other)
{
    cell->rows += other->rows;
    for (int c = 0; c < counts->shape.columns; c++) {
        ColumnCounts *column = cell_column(counts, cell, c);
        const ColumnCounts *more = cell_column(counts, other, c);

        column->nulls += more->nulls;
        column->specials |= more->specials;
        column->low = KDE_MIN(column->low, more->low);
        column->high = KDE_MAX(column->high, more->high);

        if (!counts->shape.codings[c].summable)
            continue;
        if (counts->shape.codings[c].floating) {
            exact_sum_merge(&column->real.sum, more->real.sum);
            exact_sum_merge(&column->real.squares, more->real.squares);
        } else {
            column->whole.sum += more->whole.sum;
            column->whole.squares += more->whole.squares;
        }
    }
}

/* The slot of the cell that has this key, or else the empty slot where it belongs. */
static inline uint32_t *find_slot(const GridCounts *counts, const CountTable *table, CountCell key)
{
    size_t mask = table->slot_count - 1;
    size_t hash = random_at((uint64_t)key.bucket, ((uint64_t)key.group << CLASS_BITS) | key.class);

    for (size_t at = hash;; at++) {
        uint32_t *slot = &table->slots[at & mask];

        if (*slot == 0)
            return slot;

        const CountCell *cell = count_cell(counts, table, *slot - 1);
        if (cell->bucket == key.bucket && cell->group == key.group && cell->class == key.class)
            return slot;
    }
}

static void grow_slots(const Host *host, const GridCounts *counts, CountTable *table)
{
    table->slot_count = grown_slot_count(table->slot_count);
    table->slots = KDE_NEW(host, uint32_t, table->slot_count);
    for (size_t i = 0; i < table->count; i++)
        *find_slot(counts, table, *count_cell(counts, table, i)) = (uint32_t)i + 1;
}

static CountCell *append_cell(const Host *host, const GridCounts *counts, CountTable *table, CountCell key)
{
    if (table->count == table->chunk_count * CHUNK_CELLS) {
        table->chunks = (char **)kde_grow(host, (void *)table->chunks, table->chunk_count,
                                          &table->chunk_capacity, sizeof(char *));
        table->chunks[table->chunk_count++] = allocate_cells(host, counts, CHUNK_CELLS);
    }

    CountCell *cell = count_cell(counts, table, table->count);
    table->count++;
    cell_clear(counts, cell);
    *cell = key;
    return cell;
}

static inline CountCell *find_or_add_cell(const Host *host, const GridCounts *counts, CountTable *table,
                                          CountCell key)
{
    if (needs_more_slots(table->count, table->slot_count))
        grow_slots(host, counts, table);

    uint32_t *slot = find_slot(counts, table, key);
    if (*slot != 0)
        return count_cell(counts, table, *slot - 1);

    *slot = (uint32_t)table->count + 1;
    return append_cell(host, counts, table, key);
}

/* The table's bucket for a cell of its level or a finer one. All of the cell's keys lie in that bucket. */
static int64_t bucket_of_cell(const GridCounts *counts, const CountTable *table, const CountCell *cell)
{
    if (table->axis == NO_AXIS || cell->class != CLASS_FINITE)
        return 0;

    Bucketing bucketing = axis_bucketing(counts, table->axis);
    return bucket_start(&bucketing, table->level, cell_column(counts, cell, table->axis)->low);
}

/* Merges in place: a cell moves only to a place that has been read. */
static void coarsen(const GridCounts *counts, CountTable *table, int level)
{
    size_t finer_count = table->count;

    table->level = level;
    table->has_last = false;
    table->count = 0;
    if (finer_count == 0 || table_given_up(counts, table))
        return;

    memset(table->slots, 0, sizeof(uint32_t) * table->slot_count);
    for (size_t i = 0; i < finer_count; i++) {
        CountCell *cell = count_cell(counts, table, i);

        cell->bucket = bucket_of_cell(counts, table, cell);

        uint32_t *slot = find_slot(counts, table, *cell);
        if (*slot != 0) {
            cell_merge(counts, count_cell(counts, table, *slot - 1), cell);
            continue;
        }
        if (table->count < i)
            memcpy(count_cell(counts, table, table->count), cell, counts->cell_bytes);
        table->count++;
        *slot = (uint32_t)table->count;
    }
}

static inline void keep_within_limit(const GridCounts *counts, CountTable *table)
{
    if (table->axis == NO_AXIS)
        return;
    while (table->count > table->limit)
        coarsen(counts, table, table->level + 1);
}

static inline void lattice_add(Lattice *lattice, int64_t key)
{
    if (!lattice->started)
        *lattice = (Lattice){.started = true, .origin = key};
    if (lattice->step == 1)
        return;

    uint64_t distance = key_distance(KDE_MIN(key, lattice->origin), KDE_MAX(key, lattice->origin));
    lattice->step = common_divisor(distance, lattice->step);
}

/* The other's keys are its origin plus multiples of its step, so a step that suits both suits them all. */
static void lattice_merge(Lattice *lattice, const Lattice *other)
{
    if (!other->started)
        return;
    lattice_add(lattice, other->origin);
    lattice->step = common_divisor(lattice->step, other->step);
}

/* A floating value and its square are cut into digits once, for all the tables. */
typedef struct Digits {
    ExactSum value, square;
} Digits;

static inline void cut_into_digits(const GridShape *shape, const GridRow *row, Digits *digits)
{
    for (int c = 0; c < shape->columns; c++) {
        if (!shape->codings[c].floating || row->classes[c] != CLASS_FINITE)
            continue;

        double value = double_of_key(row->keys[c]);
        double square = value * value;

        digits[c] = (Digits){0};
        exact_sum_add_double(&digits[c].value, value);
        exact_sum_add_double(&digits[c].square, KDE_MIN(square, DBL_MAX));
    }
}

static inline void add_to_cell(const GridCounts *counts, CountCell *cell, const GridRow *row,
                               const Digits *digits)
{
    cell->rows++;
    for (int c = 0; c < counts->shape.columns; c++) {
        ColumnCounts *column = cell_column(counts, cell, c);
        Coding coding = counts->shape.codings[c];
        int64_t key = row->keys[c];

        if (row->classes[c] != CLASS_FINITE) {
            if (row->classes[c] == CLASS_NULL)
                column->nulls++;
            else
                column->specials |= CLASS_BIT(row->classes[c]);
            continue;
        }

        column->low = KDE_MIN(column->low, key);
        column->high = KDE_MAX(column->high, key);
        if (coding.summable && coding.floating) {
            exact_sum_merge(&column->real.sum, digits[c].value);
            exact_sum_merge(&column->real.squares, digits[c].square);
        } else if (coding.summable) {
            column->whole.sum += (UInt128)(Int128)key;
            column->whole.squares += (UInt128)((Int128)key * key);
        }
    }
}

static inline int64_t bucket_of_key(const GridCounts *counts, CountTable *table, int64_t key)
{
    if (!table->has_last || key != table->last_key) {
        Bucketing bucketing = axis_bucketing(counts, table->axis);

        table->last_key = key;
        table->last_bucket = bucket_start(&bucketing, table->level, key);
        table->has_last = true;
    }
    return table->last_bucket;
}

/* The key of the cell in which a table counts this row. */
static inline CountCell key_of_row(const Host *host, GridCounts *counts, CountTable *table,
                                   const GridRow *row)
{
    CountCell key = {.group = group_in_table(host, counts, table, row->group), .class = CLASS_FINITE};

    if (table->axis == NO_AXIS)
        return key;
    key.class = row->classes[table->axis];
    if (key.class == CLASS_FINITE)
        key.bucket = bucket_of_key(counts, table, row->keys[table->axis]);
    return key;
}

void grid_counts_add(const Host *host, GridCounts *counts, const GridRow *row)
{
    Digits digits[MAX_GRID_COLUMNS];

    cut_into_digits(&counts->shape, row, digits);
    for (int a = 0; a < counts->shape.axes; a++)
        if (row->classes[a] == CLASS_FINITE)
            lattice_add(&counts->lattices[a], row->keys[a]);
    if (counts->pairs.axes > 0)
        pairs_add(host, &counts->pairs, row->classes, row->keys);

    for (CountTable *table = counts->tables; table < counts->tables + counts->table_count; table++) {
        if (table_given_up(counts, table))
            continue;

        CountCell key = key_of_row(host, counts, table, row);
        add_to_cell(counts, find_or_add_cell(host, counts, table, key), row, digits);
        keep_within_limit(counts, table);
    }
}

void grid_counts_add_cell(const Host *host, GridCounts *counts, CountTable *table, const CountCell *cell,
                          uint32_t group)
{
    if (table_given_up(counts, table))
        return;

    CountCell key = {.bucket = bucket_of_cell(counts, table, cell),
                     .group = group_in_table(host, counts, table, group),
                     .class = cell->class};
    cell_merge(counts, find_or_add_cell(host, counts, table, key), cell);
    keep_within_limit(counts, table);
}

/* Cells cannot be split, so the table takes the coarser level. `own_group` translates the other's labels. */
static void merge_table(const Host *host, GridCounts *counts, const GridCounts *other, int index,
                        const uint32_t *own_group)
{
    CountTable *table = &counts->tables[index];
    const CountTable *more = &other->tables[index];

    if (more->level > table->level)
        coarsen(counts, table, more->level);
    for (size_t i = 0; i < more->count; i++) {
        const CountCell *cell = count_cell(other, more, i);

        grid_counts_add_cell(host, counts, table, cell, own_group[cell->group]);
    }
}

KdeStatus grid_counts_merge(const Host *host, GridCounts *counts, const GridCounts *other)
{
    uint32_t *own_group = KDE_NEW(host, uint32_t, other->labels.count + 1);

    if (memcmp(&counts->shape, &other->shape, sizeof(GridShape)) != 0)
        return KDE_DAMAGED;
    KDE_TRY(pairs_merge(&counts->pairs, &other->pairs));

    for (size_t g = 0; g < other->labels.count; g++)
        own_group[g] = (uint32_t)labels_intern(host, &counts->labels, other->labels.items[g]);
    for (int c = 0; c < counts->shape.columns; c++) {
        counts->needed_scales[c] = KDE_MAX(counts->needed_scales[c], other->needed_scales[c]);
        counts->spellings[c] = spelling_merge(counts->spellings[c], other->spellings[c]);
    }
    for (int a = 0; a < counts->shape.axes; a++)
        lattice_merge(&counts->lattices[a], &other->lattices[a]);

    for (int t = 0; t < counts->table_count; t++) {
        merge_table(host, counts, other, t, own_group);
        KDE_TRY(kde_poll(host));
    }
    return KDE_OK;
}
