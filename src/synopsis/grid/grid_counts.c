#include "synopsis/grid/grid_counts.h"

#include <float.h>

/* A table by one column files a row under the first label that has its value in that column. */
static inline uint32_t group_in_table(const Host *host, GridCounts *counts, const CountTable *table,
                                      uint32_t group)
{
    int columns = counts->shape.group_columns;

    if (table->group_mask == 0 || table->group_mask == (1U << columns) - 1)
        return table->group_mask == 0 ? 0 : group;
    for (size_t g = counts->stand_in_count; g <= group; g = ++counts->stand_in_count) {
        Bytes label = counts->labels.items[g];
        counts->stand_ins =
            kde_grow(host, counts->stand_ins, g, &counts->stand_in_capacity, sizeof(uint32_t) * columns);
        for (int c = 0; c < columns; c++) {
            size_t known = counts->values[c].count,
                   value = labels_intern(host, &counts->values[c], take_value(&label));
            counts->first_with_value[c] = kde_grow(host, counts->first_with_value[c], known,
                                                   &counts->value_capacities[c], sizeof(uint32_t));
            if (value == known)
                counts->first_with_value[c][value] = (uint32_t)g;
            counts->stand_ins[g * columns + c] = counts->first_with_value[c][value];
        }
    }
    return counts->stand_ins[(size_t)group * columns + __builtin_ctz(table->group_mask)];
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

static inline uint32_t *find_place(const GridCounts *counts, const CountTable *table, CountCell wanted)
{
    size_t mask = table->index_size - 1;

    for (size_t at = random_at((uint64_t)wanted.bucket, (uint64_t)wanted.group << 3 | wanted.class);; at++) {
        uint32_t *place = &table->index[at & mask];
        if (*place == 0)
            return place;
        const CountCell *cell = count_cell(counts, table, *place - 1);
        if (cell->bucket == wanted.bucket && cell->group == wanted.group && cell->class == wanted.class)
            return place;
    }
}

static inline CountCell *find_cell(const Host *host, const GridCounts *counts, CountTable *table,
                                   CountCell wanted)
{
    if (2 * table->count >= table->index_size) {
        table->index_size = KDE_MAX(4 * table->index_size, 64);
        table->index = KDE_NEW(host, uint32_t, table->index_size);
        for (size_t i = 0; i < table->count; i++)
            *find_place(counts, table, *count_cell(counts, table, i)) = (uint32_t)i + 1;
    }
    uint32_t *place = find_place(counts, table, wanted);
    if (*place != 0)
        return count_cell(counts, table, *place - 1);
    if (table->count == table->chunk_count * CHUNK_CELLS) {
        table->chunks = (char **)kde_grow(host, (void *)table->chunks, table->chunk_count,
                                          &table->chunk_capacity, sizeof(char *));
        /* The spare column lets the last cell's short columns be addressed as whole ones. */
        table->chunks[table->chunk_count++] =
            KDE_NEW(host, char, CHUNK_CELLS * counts->cell_bytes + sizeof(ColumnCounts));
    }
    CountCell *cell = count_cell(counts, table, table->count);
    *place = (uint32_t)++table->count;
    cell_clear(counts, cell);
    *cell = wanted;
    return cell;
}

static CountCell place_of_cell(const GridCounts *counts, const CountTable *table, const CountCell *cell,
                               uint32_t group)
{
    CountCell place = {0, group, cell->class, 0};

    if (table->axis != NO_AXIS && cell->class == CLASS_FINITE) {
        Bucketing bucketing = axis_bucketing(counts, table->axis);
        place.bucket = bucket_start(&bucketing, table->level, cell_column(counts, cell, table->axis)->low);
    }
    return place;
}

/* Merges in place: a cell moves only to a place that has been read. */
static void coarsen(const GridCounts *counts, CountTable *table, int level)
{
    size_t count = table->count;

    table->level = level;
    table->has_last = false;
    table->count = 0;
    if (count == 0 || table_given_up(counts, table))
        return;
    memset(table->index, 0, sizeof(uint32_t) * table->index_size);
    for (size_t i = 0; i < count; i++) {
        CountCell *cell = count_cell(counts, table, i);
        cell->bucket = place_of_cell(counts, table, cell, cell->group).bucket;
        uint32_t *place = find_place(counts, table, *cell);
        if (*place != 0) {
            cell_merge(counts, count_cell(counts, table, *place - 1), cell);
            continue;
        }
        if (table->count < i)
            memcpy(count_cell(counts, table, table->count), cell, counts->cell_bytes);
        *place = (uint32_t)++table->count;
    }
}

static inline void keep_within_limit(const GridCounts *counts, CountTable *table)
{
    while (table->count > table->limit && table->axis != NO_AXIS)
        coarsen(counts, table, table->level + 1);
}

static inline void lattice_add(Lattice *lattice, int64_t key)
{
    if (!lattice->started)
        *lattice = (Lattice){true, key, 0};
    if (lattice->step != 1)
        lattice->step = common_divisor(
            key_distance(KDE_MIN(key, lattice->origin), KDE_MAX(key, lattice->origin)), lattice->step);
}

/* A floating value and its square are cut into digits once, for all the tables. */
typedef struct Digits {
    ExactSum value, square;
} Digits;

static inline void cut_into_digits(const GridShape *shape, const GridRow *row, Digits *digits)
{
    for (int c = 0; c < shape->columns; c++)
        if (shape->codings[c].floating && row->classes[c] == CLASS_FINITE) {
            double value = double_of_key(row->keys[c]), square = value * value;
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
            column->nulls += row->classes[c] == CLASS_NULL;
            column->specials |= CLASS_BIT(row->classes[c]) & ~CLASS_BIT(CLASS_NULL);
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
        CountCell wanted = {0, group_in_table(host, counts, table, row->group), CLASS_FINITE, 0};
        if (table_given_up(counts, table))
            continue;
        if (table->axis != NO_AXIS && (wanted.class = row->classes[table->axis]) == CLASS_FINITE) {
            int64_t key = row->keys[table->axis];
            if (!table->has_last || key != table->last_key) {
                Bucketing bucketing = axis_bucketing(counts, table->axis);
                table->last_bucket = bucket_start(&bucketing, table->level, table->last_key = key);
                table->has_last = true;
            }
            wanted.bucket = table->last_bucket;
        }
        add_to_cell(counts, find_cell(host, counts, table, wanted), row, digits);
        keep_within_limit(counts, table);
    }
}

void grid_counts_add_cell(const Host *host, GridCounts *counts, CountTable *table, const CountCell *cell,
                          uint32_t group)
{
    if (table_given_up(counts, table))
        return;
    cell_merge(counts,
               find_cell(host, counts, table,
                         place_of_cell(counts, table, cell, group_in_table(host, counts, table, group))),
               cell);
    keep_within_limit(counts, table);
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
        if (other->lattices[a].started) {
            lattice_add(&counts->lattices[a], other->lattices[a].origin);
            counts->lattices[a].step = common_divisor(counts->lattices[a].step, other->lattices[a].step);
        }
    for (int t = 0; t < counts->table_count; t++) {
        CountTable *table = &counts->tables[t];
        const CountTable *more = &other->tables[t];
        if (more->level > table->level)
            coarsen(counts, table, more->level);
        for (size_t i = 0; i < more->count; i++) {
            const CountCell *cell = count_cell(other, more, i);
            grid_counts_add_cell(host, counts, table, cell, own_group[cell->group]);
        }
        KDE_TRY(kde_poll(host));
    }
    return KDE_OK;
}
