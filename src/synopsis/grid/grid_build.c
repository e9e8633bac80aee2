#include "synopsis/grid/grid_build.h"

#include <float.h>

#include "synopsis/common/box.h"
#include "synopsis/common/sorting.h"
#include "synopsis/grid/grid_format.h"

KdeStatus dictionaries_of_labels(const Host *host, int columns, const Bytes *some, size_t some_count,
                                 const Labels *others, Dictionaries *dictionaries)
{
    Labels seen[MAX_GROUP_COLUMNS] = {0};

    *dictionaries = (Dictionaries){.columns = columns};
    for (size_t g = 0; g < some_count + others->count; g++) {
        Bytes label = g < some_count ? some[g] : others->items[g - some_count];
        for (int c = 0; c < columns; c++) {
            Bytes value = take_value(&label);
            if (value.size < 2)
                return KDE_DAMAGED;
            labels_intern(host, &seen[c], value);
        }
    }
    for (int c = 0; c < columns; c++) {
        const uint32_t *order = labels_order(host, &seen[c]);
        for (size_t i = 0; i < seen[c].count; i++)
            labels_intern(host, &dictionaries->values[c], seen[c].items[order[i]]);
    }
    return kde_poll(host);
}

GroupTable groups_of_labels(const Host *host, Dictionaries *dictionaries, const Bytes *labels, size_t count)
{
    uint64_t *ids = KDE_NEW(host, uint64_t, count * dictionaries->columns);
    GroupTable groups = {.count = count};

    for (size_t g = 0; g < count; g++) {
        Bytes label = labels[g];
        for (int c = 0; c < dictionaries->columns; c++)
            ids[c * count + g] = labels_intern(host, &dictionaries->values[c], take_value(&label));
    }
    for (int c = 0; c < dictionaries->columns; c++)
        groups.ids[c] = pack(host, ids + c * count, count);
    return groups;
}

Projection project_groups(const Host *host, const GroupTable *all, const uint32_t *label_order, unsigned mask)
{
    Projection projection = {mask, KDE_NEW(host, uint32_t, all->count + 1), {0}};
    uint32_t *first_label = KDE_NEW(host, uint32_t, all->count);
    Labels distinct = {0};

    for (size_t i = 0; i < all->count; i++) {
        uint32_t label = label_order[i], ids[MAX_GROUP_COLUMNS] = {0};
        size_t width = 0, known = distinct.count;
        EACH_AXIS (c, mask)
            ids[width++] = (uint32_t)packed_at(&all->ids[c], label);
        projection.group_of_label[label] =
            (uint32_t)labels_intern(host, &distinct, (Bytes){(const uint8_t *)ids, width * sizeof *ids});
        if (distinct.count > known)
            first_label[known] = label;
    }
    uint64_t *ids = KDE_NEW(host, uint64_t, projection.groups.count = distinct.count);
    EACH_AXIS (c, mask) {
        for (size_t g = 0; g < distinct.count; g++)
            ids[g] = packed_at(&all->ids[c], first_label[g]);
        projection.groups.ids[c] = pack(host, ids, distinct.count);
    }
    return projection;
}

/* Orders by class, then by the lowest key, then by group, with three stable sorts from the last to the first.
 */
static KdeStatus order_cells(const Host *host, const SortedTable *sorted, const uint32_t *rank)
{
    const GridCounts *counts = sorted->counts;
    const CountTable *table = sorted->table;
    Keyed *items = KDE_NEW(host, Keyed, table->count), *spare = KDE_NEW(host, Keyed, table->count);

    for (int pass = 0; pass < 3; pass++) {
        for (uint32_t i = 0; i < table->count; i++) {
            uint32_t index = pass == 0 ? i : items[i].index;
            const CountCell *cell = count_cell(counts, table, index);
            int64_t low = table->axis != NO_AXIS ? cell_column(counts, cell, table->axis)->low : 0;
            items[i] = (Keyed){pass == 0 ? rank[cell->group] : pass == 1 ? low : cell->class, index};
        }
        KDE_TRY(sort_keyed(host, items, spare, table->count));
    }
    for (size_t i = 0; i < table->count; i++)
        sorted->cells[i] = count_cell(counts, table, items[i].index);
    return KDE_OK;
}

KdeStatus sort_table(const Host *host, const GridCounts *counts, const CountTable *table,
                     const Projection *own, SortedTable *sorted)
{
    size_t count = table->count;
    Buckets *buckets = &sorted->buckets;

    *sorted = (SortedTable){counts,
                            table,
                            KDE_NEW(host, const CountCell *, count),
                            {0, KDE_NEW(host, int64_t, count), KDE_NEW(host, int64_t, count), 1},
                            KDE_NEW(host, uint32_t, SPECIAL_CLASSES + count + 1)};
    KDE_TRY(order_cells(host, sorted, own->group_of_label));
    if (table->axis != NO_AXIS)
        buckets->lattice = KDE_MAX(counts->lattices[table->axis].step, 1);
    for (uint32_t i = 0; i < count; i++) {
        const CountCell *cell = sorted->cells[i];
        if (cell->class != CLASS_FINITE) {
            for (uint32_t run = cell->class + 1; run <= SPECIAL_CLASSES; run++)
                sorted->first_cell[run] = i + 1;
            continue;
        }
        ColumnCounts none = {0},
                     *axis = table->axis != NO_AXIS ? cell_column(counts, cell, table->axis) : &none;
        /* Where a clock goes back across midnight, two days interleave, and become one bucket. */
        if (buckets->count == 0 ||
            (cell->bucket != sorted->cells[i - 1]->bucket && axis->low > buckets->high[buckets->count - 1])) {
            buckets->low[buckets->count] = buckets->high[buckets->count] = axis->low;
            buckets->count++;
        }
        buckets->high[buckets->count - 1] = KDE_MAX(buckets->high[buckets->count - 1], axis->high);
        sorted->first_cell[SPECIAL_CLASSES + buckets->count] = i + 1;
    }
    return KDE_OK;
}

/* Follows the sorted cells into their runs: a special class, or a bucket at this level. */
typedef struct Runs {
    const SortedTable *sorted;
    int level;
    size_t fine, coarse; /* the runs that the last cell was in */
    int64_t start;
} Runs;

/* Cells are asked for in order. */
static inline size_t run_of_cell(Runs *runs, size_t cell)
{
    const SortedTable *sorted = runs->sorted;

    while (cell >= sorted->first_cell[runs->fine + 1]) {
        size_t fine = ++runs->fine;
        if (fine < SPECIAL_CLASSES || sorted->table->axis == NO_AXIS) {
            runs->coarse = fine;
            continue;
        }
        Bucketing bucketing = axis_bucketing(sorted->counts, sorted->table->axis);
        int64_t start = bucket_start(&bucketing, runs->level, sorted->buckets.low[fine - SPECIAL_CLASSES]);
        runs->coarse += fine == SPECIAL_CLASSES || start != runs->start;
        runs->start = start;
    }
    return runs->coarse;
}

size_t count_rollup_cells(const Host *host, const SortedTable *sorted, const Projection *projection,
                          int level)
{
    uint32_t *last_run = KDE_NEW(host, uint32_t, projection->groups.count + 1);
    Runs runs = {.sorted = sorted, .level = level};
    size_t count = 0;

    for (size_t i = 0; i < sorted->table->count; i++) {
        uint32_t run = (uint32_t)run_of_cell(&runs, i) + 1,
                 *last = &last_run[projection->group_of_label[sorted->cells[i]->group]];
        count += *last != run;
        *last = run;
    }
    return count;
}

static uint64_t floating_field(const ColumnCounts *column, TotalField field)
{
    Real total = exact_sum_value(field < TOTAL_SQUARES ? &column->real.sum : &column->real.squares);
    bool large = fabsl(total) > DBL_MAX;

    if (field == TOTAL_SUM_HIGH || field == TOTAL_SQUARES_HIGH)
        return large;
    return (uint64_t)key_of_double(
        (double)KDE_CLAMP(large ? total * SUM_SHRINKAGE : total, -DBL_MAX, DBL_MAX));
}

/* Integer sums are taken about the cell's least value, which makes them small, and zero for a single value.
 */
static uint64_t whole_field(const ColumnCounts *column, uint64_t values, TotalField field)
{
    UInt128 low = (UInt128)(Int128)column->low, sum = column->whole.sum;
    UInt128 total = field < TOTAL_SQUARES ? sum - values * low
                                          : column->whole.squares - 2 * low * sum + values * low * low;

    return (uint64_t)(field == TOTAL_SUM || field == TOTAL_SQUARES ? total : total >> 64);
}

/* A cell with no finite value repeats the field before it, which costs no bits. */
static void fill_field(const GridCounts *counts, const RollupScratch *scratch, const Grid *grid, int c,
                       TotalField field)
{
    Coding coding = counts->shape.codings[c];
    size_t count = grid_cell_count(grid), blank = 0;

    for (size_t i = 0; i < count; i++) {
        const CountCell *cell = (const CountCell *)(scratch->cells + i * counts->cell_bytes);
        const ColumnCounts *column = cell_column(counts, cell, c);
        bool finite = column->low <= column->high;
        uint64_t *value = &scratch->values[i];
        if (field <= TOTAL_SPECIALS) {
            *value = field == TOTAL_NULLS
                         ? column->nulls
                         : column->specials | (!finite && column->specials ? ONLY_SPECIALS : 0);
            continue;
        }
        if (!finite) {
            *value = i > blank ? value[-1] : 0;
            blank += i == blank;
            continue;
        }
        if (field == TOTAL_LOW)
            *value = key_distance(c == grid->axis ? cell->bucket : 0, column->low);
        else if (field == TOTAL_SPAN)
            *value = key_distance(column->low, column->high);
        else
            *value = !coding.summable  ? 0
                     : coding.floating ? floating_field(column, field)
                                       : whole_field(column, cell->rows - column->nulls, field);
    }
    for (size_t i = 0; i < blank && blank < count; i++)
        scratch->values[i] = scratch->values[blank];
}

static void pack_cells(const Host *host, const GridCounts *counts, const RollupScratch *scratch, Grid *grid)
{
    size_t count = grid_cell_count(grid);

    for (int rows = 0; rows < 2; rows++) {
        for (size_t i = 0; i < count; i++) {
            const CountCell *cell = (const CountCell *)(scratch->cells + i * counts->cell_bytes);
            scratch->values[i] = rows ? cell->rows : cell->group;
        }
        *(rows ? &grid->cell_rows : &grid->cell_group) = pack(host, scratch->values, count);
    }
    grid->totals = host->allocate(host->arena, sizeof *grid->totals * (counts->shape.columns + 1));
    for (int c = 0; c < counts->shape.columns; c++)
        for (int field = 0; field < TOTAL_FIELDS; field++) {
            fill_field(counts, scratch, grid, c, field);
            grid->totals[c][field] = pack(host, scratch->values, count);
        }
}

Grid roll_up(const Host *host, const SortedTable *sorted, const Projection *projection, int level,
             RollupScratch *scratch)
{
    const GridCounts *counts = sorted->counts;
    size_t cells = count_rollup_cells(host, sorted, projection, level), count = 0,
           most_buckets = KDE_MIN(cells, sorted->buckets.count);
    uint32_t *place = KDE_NEW(host, uint32_t, projection->groups.count + 1); /* of a group's last cell, + 1 */
    Runs runs = {.sorted = sorted, .level = level};
    Grid grid = {.axis = sorted->table->axis,
                 .group_mask = projection->mask,
                 .groups = projection->groups,
                 .buckets = {0, KDE_NEW(host, int64_t, most_buckets), KDE_NEW(host, int64_t, most_buckets),
                             sorted->buckets.lattice},
                 .first_cell = KDE_NEW(host, uint32_t, SPECIAL_CLASSES + most_buckets + 1)};

    if (cells >= scratch->capacity) {
        scratch->capacity = cells + cells / 4 + 1;
        scratch->cells = KDE_NEW(host, char, scratch->capacity * counts->cell_bytes + sizeof(ColumnCounts));
        scratch->values = KDE_NEW(host, uint64_t, scratch->capacity);
    }
    for (size_t i = 0; i < sorted->table->count; i++) {
        size_t run = run_of_cell(&runs, i);
        uint32_t group = projection->group_of_label[sorted->cells[i]->group];
        if (run == SPECIAL_CLASSES + grid.buckets.count)
            grid.buckets.low[grid.buckets.count++] = sorted->buckets.low[runs.fine - SPECIAL_CLASSES];
        if (run >= SPECIAL_CLASSES)
            grid.buckets.high[grid.buckets.count - 1] = sorted->buckets.high[runs.fine - SPECIAL_CLASSES];
        bool fresh = place[group] <= grid.first_cell[run];
        place[group] = fresh ? (uint32_t)++count : place[group];
        CountCell *cell = (CountCell *)(scratch->cells + (place[group] - 1) * counts->cell_bytes);
        if (fresh) {
            cell_clear(counts, cell);
            *cell = (CountCell){run >= SPECIAL_CLASSES ? grid.buckets.low[grid.buckets.count - 1] : 0, group,
                                0, 0};
        }
        cell_merge(counts, cell, sorted->cells[i]);
        for (size_t later = run + 1; later <= KDE_MAX(run + 1, SPECIAL_CLASSES); later++)
            grid.first_cell[later] = (uint32_t)count;
    }
    pack_cells(host, counts, scratch, &grid);
    return grid;
}
