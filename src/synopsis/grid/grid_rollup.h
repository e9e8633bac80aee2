/* Turns a count table into grids: at its own step or a coarser one, by all its group columns or fewer. */
#ifndef KDE_GRID_ROLLUP_H
#define KDE_GRID_ROLLUP_H

#include "synopsis/grid/grid_pack.h"
#include "synopsis/grid/grid_sort.h"

size_t count_rollup_cells(const Host *host, const SortedTable *sorted, const Projection *projection,
                          int level);
Grid roll_up(const Host *host, const SortedTable *sorted, const Projection *projection, int level,
             RollupScratch *scratch);

#endif
