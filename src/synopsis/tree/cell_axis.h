/*
 * One axis of a joint cell. The bins' counts are exact; inside a bin, rows are taken to follow the
 * column's own distribution, given that the bin has a row at each of its ends.
 */
#ifndef KDE_CELL_AXIS_H
#define KDE_CELL_AXIS_H

#include "backend/kernels.h"
#include "synopsis/histogram/histogram.h"

#define CELL_BINS 8

/* One axis of a joint cell: a histogram over buckets, and the kernels' places. */
typedef struct CellAxis {
    uint32_t first[CELL_BINS], end[CELL_BINS]; /* each bin's buckets; empty bins come last, and have none */
    uint8_t kernel_strata[CELL_POINTS];
    int8_t width_level; /* twice log2 of the bandwidth over the cell's width */
    double before[CELL_BINS + 1];
    double specials[SPECIAL_CLASSES];
    Real sum;
    /* Derived when a box first cuts the cell, which sets a dispersion of one or more: */
    double means[CELL_BINS];            /* of each bin, tied to the exact sum */
    float stratum_offsets[CELL_POINTS]; /* each stratum's mean less the cell's, in widths of the cell */
    float spread;                       /* the values' deviation, in widths of the cell */
    float bin_spread;                   /* the part of that which is inside bins */
    float dispersion;                   /* the bins' variance about the histogram's shape, over chance's */
    bool counts_ends;                   /* unless the synopsis predates that */
} CellAxis;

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
