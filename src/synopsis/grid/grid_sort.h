/*
 * Puts the cells of a count table in the order of a grid's, and finds the least and greatest key of each
 * bucket. The order depends only on what the cells hold, and not on the order in which they were made.
 */
#ifndef KDE_GRID_SORT_H
#define KDE_GRID_SORT_H

#include "synopsis/grid/grid_counts.h"
#include "synopsis/grid/grid_groups.h"

/* A count table, with its cells in runs. */
typedef struct SortedTable {
    const GridCounts *counts;
    const CountTable *table;
    const CountCell **cells;
    Buckets buckets;
    uint32_t *first_cell; /* as in a Grid */
} SortedTable;

/* `own` projects onto the table's group columns. */
KdeStatus sort_table(const Host *host, const GridCounts *counts, const CountTable *table,
                     const Projection *own, SortedTable *sorted);

/* No buckets yet, and room for `most`. */
static inline Buckets reserve_buckets(const Host *host, size_t most, uint64_t lattice)
{
    return (Buckets){
        .low = KDE_NEW(host, int64_t, most), .high = KDE_NEW(host, int64_t, most), .lattice = lattice};
}

/*
 * Notes that a run's cells so far end before cell `end`. Runs are filled in order. A special class may have
 * no cells, so the later classes are made to start and end there too.
 */
static inline void note_run_end(uint32_t *first_cell, size_t run, uint32_t end)
{
    first_cell[run + 1] = end;
    for (size_t later = run + 2; later <= SPECIAL_CLASSES; later++)
        first_cell[later] = end;
}

#endif
