/*
 * Lists the count tables that a shape has, and limits the cells of each. The list depends on the shape alone,
 * so workers and shards agree on it.
 */
#ifndef KDE_GRID_COUNTS_PLAN_H
#define KDE_GRID_COUNTS_PLAN_H

#include "synopsis/grid/grid_counts.h"

/* Makes empty counts, whose tables are limited so that their cells fit in about `memory` bytes. */
void grid_counts_init(GridCounts *counts, const GridShape *shape, unsigned zoned, Zone zone, size_t memory);
/*
 * Further limits the tables of each axis to the cells that so many bytes could store. Where there are group
 * columns, the tables without them keep their limits.
 */
void grid_counts_limit_cells(GridCounts *counts, size_t bytes);

#endif
