/*
 * Comparisons of estimates. One is decided only if it comes out the same over the whole of both safe
 * intervals, and so for the true values. Otherwise the statement falls back to its exact plan.
 */
#ifndef KDE_COMPARISON_H
#define KDE_COMPARISON_H

#include "intervals/interval_estimate.h"

int compare_parts(const IntervalEstimate *one, int part, const IntervalEstimate *other, int other_part);
/* The WHEN_ bit of each way in which the true values may compare, by the intervals that begin at `low`. */
int possible_orders(const IntervalEstimate *one, const IntervalEstimate *other, int low);

#endif
