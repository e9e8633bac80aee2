#include "synopsis/grid/grid_rollup.h"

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
