/* Packs the cells of a grid. */
#ifndef KDE_GRID_PACK_H
#define KDE_GRID_PACK_H

#include "synopsis/grid/grid_counts.h"

/* Room that one rollup leaves for the next. */
typedef struct RollupScratch {
    size_t capacity;
    char *cells;
    uint64_t *values;
} RollupScratch;

void pack_cells(const Host *host, const GridCounts *counts, const RollupScratch *scratch, Grid *grid);

#endif
