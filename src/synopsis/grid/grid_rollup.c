#include "synopsis/grid/grid_rollup.h"

/* Follows the sorted cells from their own runs into those of a coarser level. */
typedef struct RunCursor {
    const SortedTable *sorted;
    int level;
    size_t fine, coarse; /* the runs that the last cell was in */
    int64_t start;       /* of that coarse run's bucket */
} RunCursor;

static inline void enter_next_run(RunCursor *cursor)
{
    const SortedTable *sorted = cursor->sorted;

    cursor->fine++;
    if (cursor->fine < SPECIAL_CLASSES || sorted->table->axis == NO_AXIS) {
        cursor->coarse = cursor->fine;
        return;
    }

    size_t bucket = cursor->fine - SPECIAL_CLASSES;
    Bucketing bucketing = axis_bucketing(sorted->counts, sorted->table->axis);
    int64_t start = bucket_start(&bucketing, cursor->level, sorted->buckets.low[bucket]);

    if (bucket == 0 || start != cursor->start)
        cursor->coarse++;
    cursor->start = start;
}

/* The coarse run of a cell. Cells must be asked for in order. */
static inline size_t run_of_cell(RunCursor *cursor, size_t cell)
{
    while (cell >= cursor->sorted->first_cell[cursor->fine + 1])
        enter_next_run(cursor);
    return cursor->coarse;
}

size_t count_rollup_cells(const Host *host, const SortedTable *sorted, const Projection *projection,
                          int level)
{
    /* For each group, one more than the last run that it was seen in. */
    uint32_t *last_run = KDE_NEW(host, uint32_t, projection->groups.count + 1);
    RunCursor cursor = {.sorted = sorted, .level = level};
    size_t count = 0;

    for (size_t i = 0; i < sorted->table->count; i++) {
        uint32_t run = (uint32_t)run_of_cell(&cursor, i) + 1;
        uint32_t group = projection->group_of_label[sorted->cells[i]->group];

        /* With no branch, since this runs for every level that is tried. */
        count += last_run[group] != run;
        last_run[group] = run;
    }
    return count;
}

/* Leaves a quarter to spare, so that a slightly larger grid needs no new room. */
static void reserve_scratch(const Host *host, const GridCounts *counts, RollupScratch *scratch, size_t cells)
{
    reserve_cell_fields(host, &scratch->fields, cells);
    if (cells < scratch->capacity)
        return;
    scratch->capacity = cells + cells / 4 + 1;
    scratch->cells = allocate_cells(host, counts, scratch->capacity);
}

/* Makes the cursor's coarse bucket reach to the end of its fine one. Returns the coarse one's least key. */
static int64_t extend_bucket(Buckets *buckets, const RunCursor *cursor)
{
    const Buckets *finer = &cursor->sorted->buckets;
    size_t fine = cursor->fine - SPECIAL_CLASSES;
    size_t coarse = cursor->coarse - SPECIAL_CLASSES;

    if (coarse == buckets->count)
        buckets->low[buckets->count++] = finer->low[fine];
    buckets->high[coarse] = finer->high[fine];
    return buckets->low[coarse];
}

/* Merges the sorted cells into the scratch, one for each run and group, and fills in the grid's runs. */
static void merge_cells(const Host *host, const SortedTable *sorted, const Projection *projection, int level,
                        const RollupScratch *scratch, Grid *grid)
{
    const GridCounts *counts = sorted->counts;
    /* For each group, one more than the index of its last cell. */
    uint32_t *last_cell = KDE_NEW(host, uint32_t, projection->groups.count + 1);
    RunCursor cursor = {.sorted = sorted, .level = level};
    uint32_t count = 0;

    for (size_t i = 0; i < sorted->table->count; i++) {
        size_t run = run_of_cell(&cursor, i);
        uint32_t group = projection->group_of_label[sorted->cells[i]->group];
        int64_t bucket_low = 0;

        if (run >= SPECIAL_CLASSES)
            bucket_low = extend_bucket(&grid->buckets, &cursor);

        /* The group's last cell, if it has one, is in an earlier run. */
        if (last_cell[group] <= grid->first_cell[run]) {
            CountCell *added = scratch_cell(counts, scratch, count);

            cell_clear(counts, added);
            *added = (CountCell){.bucket = bucket_low, .group = group};
            count++;
            last_cell[group] = count;
        }
        cell_merge(counts, scratch_cell(counts, scratch, last_cell[group] - 1), sorted->cells[i]);
        note_run_end(grid->first_cell, run, count);
    }
}

Grid roll_up(const Host *host, const SortedTable *sorted, const Projection *projection, int level,
             RollupScratch *scratch)
{
    size_t cells = count_rollup_cells(host, sorted, projection, level);
    size_t most_buckets = KDE_MIN(cells, sorted->buckets.count);
    Grid grid = {.axis = sorted->table->axis,
                 .group_mask = projection->mask,
                 .groups = projection->groups,
                 .buckets = reserve_buckets(host, most_buckets, sorted->buckets.lattice),
                 .first_cell = KDE_NEW(host, uint32_t, SPECIAL_CLASSES + most_buckets + 1)};

    reserve_scratch(host, sorted->counts, scratch, cells);
    merge_cells(host, sorted, projection, level, scratch, &grid);
    pack_cells(host, sorted->counts, scratch, &grid);
    return grid;
}
