/*
 * One axis of a joint cell. The bins' counts are exact; inside a bin, rows are taken to follow the
 * column's own distribution, given that the bin has a row at each of its ends.
 */
#ifndef KDE_CELL_AXIS_H
#define KDE_CELL_AXIS_H

#include "synopsis/histogram/histogram.h"

/* What a set of values takes from a cell, on one axis alone. */
typedef struct AxisShare {
    double rows, least, most, variance;
    Real sum;
} AxisShare;

typedef struct AxisQuestion {
    const Histogram *histogram;
    const ValueSet *set;
    const Cut *cuts;
} AxisQuestion;

void cell_axis_derive(CellAxis *cell_axis, const Histogram *histogram, Coding coding, bool counts_ends);
/* With `strata`, also gives the share of each of the cell's CELL_POINTS strata that is taken. */
AxisShare cell_axis_share(const CellAxis *cell_axis, double cell_rows, const AxisQuestion *axis,
                          const Extent *extent, bool with_sum, double *strata);

#endif
