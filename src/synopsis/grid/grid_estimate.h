/* Estimates the part of a grid cell that lies within bounds which cut it. grid_estimate.c has the model. */
#ifndef KDE_GRID_ESTIMATE_H
#define KDE_GRID_ESTIMATE_H

#include "synopsis/estimates/estimate.h"
#include "synopsis/grid/grid.h"

/* What a finer grid says of some keys: their rows, and the mean of each column that is asked about. */
typedef struct Guide {
    KeyRange keys;
    double rows;
    Real means[MAX_GRID_COLUMNS];
} Guide;

/* `finer` has no groups. `columns` has a bit for each column whose mean is needed. */
Guide guide_of_keys(const Grid *finer, const GridShape *shape, uint32_t columns, KeyRange keys);

/* One cell, and the part of it that lies in a range of keys. */
typedef struct CellPart {
    double rows;        /* of the whole cell */
    double share;       /* of those, that is expected in the part */
    int ends;           /* how many of the cell's two extreme rows are certainly in the part */
    int other_ends;     /* and certainly not */
    const Guide *guide; /* of the range */
    const Guide *bucket_guide;
} CellPart;

Estimate estimate_part_rows(const CellPart *part);
/* `totals` are the whole cell's, with sums, squares and range. `is_axis` if the keys are this column's. */
Estimate estimate_part_column(const CellPart *part, const Totals *totals, Coding coding, int column,
                              bool is_axis);

#endif
