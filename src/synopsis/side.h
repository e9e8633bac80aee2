/*
 * One axis of a joint cell. The bins' counts are exact; inside a bin, rows are taken to follow the
 * column's own distribution.
 */
#ifndef KDE_SIDE_H
#define KDE_SIDE_H

#include "synopsis/marginal.h"

/* What a set of values takes from a cell, on one axis alone. */
typedef struct SideShare {
    double rows, least, most, variance;
    Real sum;
} SideShare;

typedef struct AxisQuestion {
    const Marginal *marginal;
    const ValueSet *set;
    const Cut *cuts;
} AxisQuestion;

void side_derive(Side *side, const Marginal *marginal, Coding coding);
/* With `slots`, also gives the share of each of the cell's CELL_POINTS slots that is taken. */
SideShare side_share(const Side *side, double cell_rows, const AxisQuestion *axis, const Extent *extent,
                     bool with_sum, double *slots);

#endif
