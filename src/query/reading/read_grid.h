/* A pass over a grid: each cell is added whole to its partial, or shared out if a bound cuts it. */
#ifndef KDE_READ_GRID_H
#define KDE_READ_GRID_H

#include "query/reading/grid_search.h"

const Refusal *read_grid(const SegmentView *view, const GridChoice *choice, PartialTable *table);

#endif
