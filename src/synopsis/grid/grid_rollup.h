/*
 * Turns a sorted count table into a grid: at its own level or a coarser one, by all its group columns or
 * fewer. A coarser bucket is a series of whole finer ones, so one pass over the cells merges them.
 */
#ifndef KDE_GRID_ROLLUP_H
#define KDE_GRID_ROLLUP_H

#include "synopsis/grid/grid_pack.h"
#include "synopsis/grid/grid_sort.h"

/* How many cells roll_up would make. */
size_t count_rollup_cells(const Host *host, const SortedTable *sorted, const Projection *projection,
                          int level);
Grid roll_up(const Host *host, const SortedTable *sorted, const Projection *projection, int level,
             RollupScratch *scratch);

#endif
