/* Turns counted cells into the packed arrays of a grid. See docs/format.md. */
#ifndef KDE_GRID_PACK_H
#define KDE_GRID_PACK_H

#include "synopsis/grid/cell_fields.h"
#include "synopsis/grid/grid_counts.h"

/* A grid's cells before they are packed. The arena frees nothing, so one grid leaves the room to the next. */
typedef struct RollupScratch {
    size_t capacity;
    char *cells; /* each a CountCell, whose `bucket` is the least key in its bucket */
    CellFields fields;
} RollupScratch;

static inline CountCell *scratch_cell(const GridCounts *counts, const RollupScratch *scratch, size_t index)
{
    return (CountCell *)(scratch->cells + index * counts->cell_bytes);
}

/* Fills in the cells' groups, rows and totals. The rest of `grid` must be there. */
void pack_cells(const Host *host, const GridCounts *counts, const RollupScratch *scratch, Grid *grid);

#endif
