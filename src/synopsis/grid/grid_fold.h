/*
 * Folds changed rows into a stored grid, at the level that it has. Its cells then hold the totals of the
 * table as it is now, so a query reads no more of them than it did before.
 *
 * Buckets and cells are added for the rows that need them, and a cell whose rows have all gone is dropped. A
 * bucket never shrinks, so that a coarser grid's buckets keep their ends in common with a finer one's.
 */
#ifndef KDE_GRID_FOLD_H
#define KDE_GRID_FOLD_H

#include "synopsis/common/sorting.h"
#include "synopsis/grid/cell_fields.h"
#include "synopsis/grid/changed_rows.h"

/* What the grids of one segment share. */
typedef struct GridFold {
    const Host *host;
    const GridShape *shape;
    Bucketing bucketings[KDE_MAX_DIMS];
    const ChangedRows *rows;
    GroupTable groups; /* of the rows, with every group column */
    /* These start zeroed: */
    Keyed *sorted[KDE_MAX_DIMS]; /* the rows that have a finite key, by axis */
    size_t sorted_counts[KDE_MAX_DIMS];
    CellFields fields;
} GridFold;

/* KDE_DAMAGED if some row that has gone cannot have been in the grid. */
KdeStatus fold_into_grid(GridFold *fold, const Grid *grid, int level, Grid *folded);

#endif
