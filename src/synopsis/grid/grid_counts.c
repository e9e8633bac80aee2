#include "synopsis/grid/grid_counts.h"

#include <float.h>

/* With no groups: a year of hours with their edges, or the values of most integer measures. */
#define MOST_TIME_CELLS 20000
#define MOST_NUMBER_CELLS 4096
/* Time axes get this many times the memory of number axes, since dashboards slice by time first. */
#define TIME_WEIGHT 4
#define MOST_CELLS_A_WEIGHT 65536
#define FEWEST_BYTES_A_COLUMN 5
#define FEWEST_BYTES_A_FLOAT 20

static size_t column_bytes(Coding coding)
{
    return !coding.summable  ? offsetof(ColumnCensus, whole)
           : coding.floating ? sizeof(ColumnCensus)
                             : offsetof(ColumnCensus, whole) + 2 * sizeof(UInt128);
}

void census_init(Census *census, const GridShape *shape, unsigned zoned, Zone zone, size_t memory)
{
    unsigned all = (1U << shape->group_columns) - 1;
    size_t weights = 0;
    int singles = 0;

    *census = (Census){.shape = *shape, .zoned = zoned, .zone = zone, .cell_bytes = sizeof(CensusCell)};
    for (int c = 0; c < shape->columns; c++) {
        census->offsets[c] = census->cell_bytes;
        census->cell_bytes += column_bytes(shape->codings[c]);
    }
    /* Limits are weights at first. */
    census->tables[census->table_count++] = (CensusTable){.axis = NO_AXIS, .group_mask = all};
    for (int a = 0; a < shape->axes; a++) {
        bool time = !shape->codings[a].summable;
        census->tables[census->table_count++] = (CensusTable){.axis = a, .limit = time ? TIME_WEIGHT : 1};
        if (all != 0)
            census->tables[census->table_count++] =
                (CensusTable){.axis = a, .group_mask = all, .limit = time ? TIME_WEIGHT : 1};
        for (int c = 0;
             shape->group_columns > 1 && c < shape->group_columns && singles++ < MOST_SINGLE_TABLES; c++)
            census->tables[census->table_count++] =
                (CensusTable){.axis = a, .group_mask = 1U << c, .limit = time ? TIME_WEIGHT : 1};
    }
    /* Tables by one column seldom fill, so they are counted at a quarter. */
    for (const CensusTable *table = census->tables; table < census->tables + census->table_count; table++)
        weights += table->group_mask == all ? 4 * table->limit : table->group_mask != 0 ? table->limit : 0;
    size_t share =
        KDE_CLAMP(4 * memory / census->cell_bytes / KDE_MAX(weights, 1), FEWEST_CELLS, MOST_CELLS_A_WEIGHT);
    for (CensusTable *table = census->tables; table < census->tables + census->table_count; table++) {
        size_t alone = table->limit == TIME_WEIGHT ? MOST_TIME_CELLS : MOST_NUMBER_CELLS;
        table->limit = table->axis == NO_AXIS
                           ? MAX_CENSUS_CELLS
                           : KDE_MIN(table->limit * share, table->group_mask == 0 ? alone : SIZE_MAX);
    }
}

void census_limit_cells(Census *census, size_t bytes)
{
    const GridShape *shape = &census->shape;
    size_t cell_bytes = FEWEST_BYTES_A_COLUMN;

    for (int c = 0; c < shape->columns; c++)
        cell_bytes += shape->codings[c].floating ? FEWEST_BYTES_A_FLOAT : FEWEST_BYTES_A_COLUMN;
    /* No axis gets more of the bytes than one of time among numbers does. */
    size_t most = KDE_MAX(bytes / cell_bytes * TIME_WEIGHT / KDE_MAX(shape->axes, TIME_WEIGHT), FEWEST_CELLS);
    for (CensusTable *table = census->tables; table < census->tables + census->table_count; table++)
        if (table->axis != NO_AXIS && (table->group_mask != 0 || shape->group_columns == 0))
            table->limit = KDE_MIN(table->limit, most);
}

Bytes take_value(Bytes *label)
{
    const uint8_t *end = label->size > 0 ? memchr(label->data, 0, label->size) : NULL;
    Bytes value = {label->data, end != NULL ? (size_t)(end - label->data) + 1 : 0};

    if (end != NULL)
        *label = (Bytes){end + 1, label->size - value.size};
    return value;
}

/* A table by one column files a row under the first label that has its value in that column. */
static inline uint32_t group_in_table(const Host *host, Census *census, const CensusTable *table,
                                      uint32_t group)
{
    int columns = census->shape.group_columns;

    if (table->group_mask == 0 || table->group_mask == (1U << columns) - 1)
        return table->group_mask == 0 ? 0 : group;
    for (size_t g = census->stand_in_count; g <= group; g = ++census->stand_in_count) {
        Bytes label = census->labels.items[g];
        census->stand_ins =
            kde_grow(host, census->stand_ins, g, &census->stand_in_capacity, sizeof(uint32_t) * columns);
        for (int c = 0; c < columns; c++) {
            size_t known = census->values[c].count,
                   value = labels_intern(host, &census->values[c], take_value(&label));
            census->first_with_value[c] = kde_grow(host, census->first_with_value[c], known,
                                                   &census->value_capacities[c], sizeof(uint32_t));
            if (value == known)
                census->first_with_value[c][value] = (uint32_t)g;
            census->stand_ins[g * columns + c] = census->first_with_value[c][value];
        }
    }
    return census->stand_ins[(size_t)group * columns + __builtin_ctz(table->group_mask)];
}

void cell_clear(const Census *census, CensusCell *cell)
{
    memset(cell, 0, census->cell_bytes);
    for (int c = 0; c < census->shape.columns; c++) {
        cell_column(census, cell, c)->low = INT64_MAX;
        cell_column(census, cell, c)->high = INT64_MIN;
    }
}

void cell_merge(const Census *census, CensusCell *cell, const CensusCell *other)
{
    cell->rows += other->rows;
    for (int c = 0; c < census->shape.columns; c++) {
        ColumnCensus *column = cell_column(census, cell, c);
        const ColumnCensus *more = cell_column(census, other, c);
        column->nulls += more->nulls;
        column->specials |= more->specials;
        column->low = KDE_MIN(column->low, more->low);
        column->high = KDE_MAX(column->high, more->high);
        if (!census->shape.codings[c].summable)
            continue;
        if (census->shape.codings[c].floating) {
            total_merge(&column->real.sum, more->real.sum);
            total_merge(&column->real.squares, more->real.squares);
        } else {
            column->whole.sum += more->whole.sum;
            column->whole.squares += more->whole.squares;
        }
    }
}

static inline uint32_t *find_place(const Census *census, const CensusTable *table, CensusCell wanted)
{
    size_t mask = table->index_size - 1;

    for (size_t at = random_at((uint64_t)wanted.slot, (uint64_t)wanted.group << 3 | wanted.class);; at++) {
        uint32_t *place = &table->index[at & mask];
        if (*place == 0)
            return place;
        const CensusCell *cell = census_cell(census, table, *place - 1);
        if (cell->slot == wanted.slot && cell->group == wanted.group && cell->class == wanted.class)
            return place;
    }
}

static inline CensusCell *find_cell(const Host *host, const Census *census, CensusTable *table,
                                    CensusCell wanted)
{
    if (2 * table->count >= table->index_size) {
        table->index_size = KDE_MAX(4 * table->index_size, 64);
        table->index = KDE_NEW(host, uint32_t, table->index_size);
        for (size_t i = 0; i < table->count; i++)
            *find_place(census, table, *census_cell(census, table, i)) = (uint32_t)i + 1;
    }
    uint32_t *place = find_place(census, table, wanted);
    if (*place != 0)
        return census_cell(census, table, *place - 1);
    if (table->count == table->chunk_count * CHUNK_CELLS) {
        table->chunks = (char **)kde_grow(host, (void *)table->chunks, table->chunk_count,
                                          &table->chunk_capacity, sizeof(char *));
        /* The spare column lets the last cell's short columns be addressed as whole ones. */
        table->chunks[table->chunk_count++] =
            KDE_NEW(host, char, CHUNK_CELLS * census->cell_bytes + sizeof(ColumnCensus));
    }
    CensusCell *cell = census_cell(census, table, table->count);
    *place = (uint32_t)++table->count;
    cell_clear(census, cell);
    *cell = wanted;
    return cell;
}

static CensusCell place_of_cell(const Census *census, const CensusTable *table, const CensusCell *cell,
                                uint32_t group)
{
    CensusCell place = {0, group, cell->class, 0};

    if (table->axis != NO_AXIS && cell->class == CLASS_FINITE) {
        Ladder ladder = census_ladder(census, table->axis);
        place.slot = slot_start(&ladder, table->level, cell_column(census, cell, table->axis)->low);
    }
    return place;
}

/* Merges in place: a cell moves only to a place that has been read. */
static void coarsen(const Census *census, CensusTable *table, int level)
{
    size_t count = table->count;

    table->level = level;
    table->has_last = false;
    table->count = 0;
    if (count == 0 || table_given_up(census, table))
        return;
    memset(table->index, 0, sizeof(uint32_t) * table->index_size);
    for (size_t i = 0; i < count; i++) {
        CensusCell *cell = census_cell(census, table, i);
        cell->slot = place_of_cell(census, table, cell, cell->group).slot;
        uint32_t *place = find_place(census, table, *cell);
        if (*place != 0) {
            cell_merge(census, census_cell(census, table, *place - 1), cell);
            continue;
        }
        if (table->count < i)
            memcpy(census_cell(census, table, table->count), cell, census->cell_bytes);
        *place = (uint32_t)++table->count;
    }
}

static inline void keep_within_limit(const Census *census, CensusTable *table)
{
    while (table->count > table->limit && table->axis != NO_AXIS)
        coarsen(census, table, table->level + 1);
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
    Total value, square;
} Digits;

static inline void cut_into_digits(const GridShape *shape, const CensusRow *row, Digits *digits)
{
    for (int c = 0; c < shape->columns; c++)
        if (shape->codings[c].floating && row->classes[c] == CLASS_FINITE) {
            double value = double_of_key(row->keys[c]), square = value * value;
            digits[c] = (Digits){0};
            total_add_double(&digits[c].value, value);
            total_add_double(&digits[c].square, KDE_MIN(square, DBL_MAX));
        }
}

static inline void add_to_cell(const Census *census, CensusCell *cell, const CensusRow *row,
                               const Digits *digits)
{
    cell->rows++;
    for (int c = 0; c < census->shape.columns; c++) {
        ColumnCensus *column = cell_column(census, cell, c);
        Coding coding = census->shape.codings[c];
        int64_t key = row->keys[c];
        if (row->classes[c] != CLASS_FINITE) {
            column->nulls += row->classes[c] == CLASS_NULL;
            column->specials |= CLASS_BIT(row->classes[c]) & ~CLASS_BIT(CLASS_NULL);
            continue;
        }
        column->low = KDE_MIN(column->low, key);
        column->high = KDE_MAX(column->high, key);
        if (coding.summable && coding.floating) {
            total_merge(&column->real.sum, digits[c].value);
            total_merge(&column->real.squares, digits[c].square);
        } else if (coding.summable) {
            column->whole.sum += (UInt128)(Int128)key;
            column->whole.squares += (UInt128)((Int128)key * key);
        }
    }
}

void census_add(const Host *host, Census *census, const CensusRow *row)
{
    Digits digits[MAX_GRID_COLUMNS];

    cut_into_digits(&census->shape, row, digits);
    for (int a = 0; a < census->shape.axes; a++)
        if (row->classes[a] == CLASS_FINITE)
            lattice_add(&census->lattices[a], row->keys[a]);
    if (census->pairs.axes > 0)
        pairs_add(host, &census->pairs, row->classes, row->keys);
    for (CensusTable *table = census->tables; table < census->tables + census->table_count; table++) {
        CensusCell wanted = {0, group_in_table(host, census, table, row->group), CLASS_FINITE, 0};
        if (table_given_up(census, table))
            continue;
        if (table->axis != NO_AXIS && (wanted.class = row->classes[table->axis]) == CLASS_FINITE) {
            int64_t key = row->keys[table->axis];
            if (!table->has_last || key != table->last_key) {
                Ladder ladder = census_ladder(census, table->axis);
                table->last_slot = slot_start(&ladder, table->level, table->last_key = key);
                table->has_last = true;
            }
            wanted.slot = table->last_slot;
        }
        add_to_cell(census, find_cell(host, census, table, wanted), row, digits);
        keep_within_limit(census, table);
    }
}

void census_add_cell(const Host *host, Census *census, CensusTable *table, const CensusCell *cell,
                     uint32_t group)
{
    if (table_given_up(census, table))
        return;
    cell_merge(census,
               find_cell(host, census, table,
                         place_of_cell(census, table, cell, group_in_table(host, census, table, group))),
               cell);
    keep_within_limit(census, table);
}

KdeStatus census_merge(const Host *host, Census *census, const Census *other)
{
    uint32_t *own_group = KDE_NEW(host, uint32_t, other->labels.count + 1);

    if (memcmp(&census->shape, &other->shape, sizeof(GridShape)) != 0)
        return KDE_DAMAGED;
    KDE_TRY(pairs_merge(&census->pairs, &other->pairs));
    for (size_t g = 0; g < other->labels.count; g++)
        own_group[g] = (uint32_t)labels_intern(host, &census->labels, other->labels.items[g]);
    for (int c = 0; c < census->shape.columns; c++) {
        census->needed_scales[c] = KDE_MAX(census->needed_scales[c], other->needed_scales[c]);
        census->spellings[c] = spelling_merge(census->spellings[c], other->spellings[c]);
    }
    for (int a = 0; a < census->shape.axes; a++)
        if (other->lattices[a].started) {
            lattice_add(&census->lattices[a], other->lattices[a].origin);
            census->lattices[a].step = common_divisor(census->lattices[a].step, other->lattices[a].step);
        }
    for (int t = 0; t < census->table_count; t++) {
        CensusTable *table = &census->tables[t];
        const CensusTable *more = &other->tables[t];
        if (more->level > table->level)
            coarsen(census, table, more->level);
        for (size_t i = 0; i < more->count; i++) {
            const CensusCell *cell = census_cell(other, more, i);
            census_add_cell(host, census, table, cell, own_group[cell->group]);
        }
        KDE_TRY(kde_poll(host));
    }
    return KDE_OK;
}
