/* Puts the cells of a count table in order. */
#ifndef KDE_GRID_SORT_H
#define KDE_GRID_SORT_H

#include "synopsis/grid/grid_counts.h"
#include "synopsis/grid/grid_groups.h"

/* A count table, with its cells in the order of their buckets. */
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

#endif
