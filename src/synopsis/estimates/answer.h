/* COUNT, SUM, AVG and quantiles with SQL's meaning, each with an interval and certain bounds. */
#ifndef KDE_ANSWER_H
#define KDE_ANSWER_H

#include "synopsis/estimates/estimate.h"

typedef enum {
    AGGREGATE_COUNT,
    AGGREGATE_SUM,
    AGGREGATE_AVG,
    AGGREGATE_QUANTILE
} Aggregate;

/*
 * A value may be a little off one time in twenty, but a row may not be wrong that often. So whatever decides
 * rows rests on a safe interval, which reaches this many times as far, or to the certain bounds.
 */
#define SAFETY_FACTOR 3

/* A NULL estimate can still have an interval, when the box may not be empty. */
typedef struct Answer {
    bool is_null, has_interval, has_bounds;
    bool may_be_empty; /* unless a row is certain, or with no bounds all but certain */
    Real estimate;
    Real low, high;         /* the confidence interval */
    Real at_least, at_most; /* the certain bounds */
    Real safe_low, safe_high;
} Answer;

/* Changes that cannot be read: up to so many rows are gone, and so many have come, with values in a range. */
typedef struct Allowance {
    double removed, added;
    Real least_value, most_value;
} Allowance;

/* The normal deviate of an interval with this confidence. */
double deviate_of(double confidence);
/* For COUNT, SUM or AVG. `z` is the normal deviate of the interval. */
Answer answer_estimate(const Estimate *estimate, Aggregate aggregate, double z, const Allowance *allowance);

/* Where a quantile lies among sorted rows, counting from zero. */
static inline double quantile_place(double fraction, double rows, bool discrete)
{
    return discrete ? fmax(ceil(fraction * rows) - 1, 0) : fraction * (rows - 1);
}

#endif
