/* Lists the count tables, and limits their cells. */
#ifndef KDE_GRID_COUNTS_PLAN_H
#define KDE_GRID_COUNTS_PLAN_H

#include "synopsis/grid/grid_counts.h"

/* Limits the tables so that their cells fit in about `memory` bytes. */
void grid_counts_init(GridCounts *counts, const GridShape *shape, unsigned zoned, Zone zone, size_t memory);
/* Further limits the tables by all group columns to the cells that so many bytes could store. */
void grid_counts_limit_cells(GridCounts *counts, size_t bytes);

#endif
