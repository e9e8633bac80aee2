/*
 * One axis of a cell: a small histogram, whose bins are runs of the column's buckets. The bins' counts are
 * exact. Inside a bin, rows are taken to follow the column's own distribution, given that the bin has a row
 * at each of its ends.
 *
 * In order on the axis, the cell's rows are also cut into CELL_POINTS equal strata, each with one kernel.
 * That order is NULL, -Infinity, the finite values, Infinity, NaN.
 */
#ifndef KDE_CELL_AXIS_H
#define KDE_CELL_AXIS_H

#include "backend/kernels.h"
#include "synopsis/histogram/histogram_read.h"

#define CELL_BINS 8

typedef struct CellAxis {
    uint32_t first[CELL_BINS], end[CELL_BINS]; /* each bin's buckets; empty bins come last, and have none */
    uint8_t kernel_strata[CELL_POINTS];
    int8_t width_level;           /* twice log2 of the bandwidth over the cell's width */
    double before[CELL_BINS + 1]; /* rows in earlier bins; the last entry is all the finite ones */
    double specials[SPECIAL_CLASSES];
    Real sum;
    /* Derived when a box first cuts the cell: */
    double means[CELL_BINS];            /* of each bin, tied to the exact sum */
    float stratum_offsets[CELL_POINTS]; /* each stratum's mean less the cell's, in widths of the cell */
    float spread;                       /* the values' deviation, in widths of the cell */
    float bin_spread;                   /* the part of that which is inside bins */
    float dispersion;                   /* the bins' variance about the histogram's shape, over chance's */
    bool counts_ends;                   /* bins have a row at each end, unless the tree predates that */
} CellAxis;

/* What a set of values takes from a cell, on one axis alone. */
typedef struct AxisShare {
    double rows, least, most, variance;
    Real sum;
} AxisShare;

/* A box on one axis, which is the same for every cell. */
typedef struct AxisQuestion {
    const Histogram *histogram;
    const ValueSet *set;
    const Cut *cuts; /* from histogram_cuts */
} AxisQuestion;

void cell_axis_derive(CellAxis *cell_axis, const Histogram *histogram, Coding coding, bool counts_ends);
/*
 * The axis has been derived, and `extent` is the cell's on it. Unless `strata` is NULL, the share that is
 * taken of each stratum is added to it.
 */
AxisShare cell_axis_share(const CellAxis *cell_axis, double cell_rows, const AxisQuestion *axis,
                          const Extent *extent, bool with_sum, double *strata);

/* A derived dispersion is at least one. */
static inline bool cell_axis_is_derived(const CellAxis *cell_axis)
{
    return cell_axis->dispersion != 0;
}

/* In raw units, for a cell that has finite values on the axis. */
static inline Real cell_axis_width(const CellAxis *cell_axis, const Histogram *histogram, Coding coding)
{
    return raw_distance(coding, histogram->low[cell_axis->first[0]],
                        histogram->high[cell_axis->end[CELL_BINS - 1] - 1]);
}

#endif
