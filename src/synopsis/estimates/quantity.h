/* What one synopsis says about one box. */
#ifndef KDE_QUANTITY_H
#define KDE_QUANTITY_H

#include "synopsis/common/box.h"
#include "synopsis/tree/tree.h"

/* Sums and their squares outgrow a double long before the values do. */
typedef struct Quantity {
    Real value, least, most, variance;
    Real bias;     /* of the textbook estimator, as far as its sample shows it */
    Real coherent; /* a further deviation, from errors that may all go the same way */
} Quantity;

typedef struct Tally {
    Quantity count;
    Quantity sum;         /* of value - centre */
    Real lowest, highest; /* no value in the box lies outside these */
} Tally;

typedef struct Question {
    const Box *box;
    const uint32_t *groups; /* NULL for all */
    size_t group_count;
    int sum_axis;  /* or NO_AXIS; the box admits only finite values on it */
    Real centre;   /* in raw units, as the tally is */
    bool cautious; /* see below */
} Question;

/*
 * The error of a count or a sum comes from the cut cells alone. Let cell c have n_c rows, and let v_c be the
 * variance of one row's contribution that the cell's histograms leave unexplained (walk.c). Three models
 * bracket how those contributions add up:
 *
 *     chance    = sum n_c v_c + the histograms' own variance    every row falls independently
 *     clustered = sum n_c^2 v_c                                 the rows of a cell fall together
 *     coherent  = sum n_c sqrt(v_c)                             all cells err in the same direction
 *
 * The variance is  scale * (chance + a * clustered + b * coherent^2).  Here a is the correlation between
 * rows of a cell, as in the design effect of a cluster sample, and b is that between cells. tuning.c fits
 * a, b and the scale to boxes whose exact counts are known.
 *
 * That covers 95% of boxes, but one that meets a dependence between two axes can be off by many times its
 * interval. So a cautious question also gets the deviation  d * coherent,  with d the worst that any two of
 * its axes have shown (dependence.c).
 */
typedef struct ErrorTerms {
    Real chance, clustered, coherent;
} ErrorTerms;

static inline Real error_variance(const ErrorTerms *terms, const Tuning *tuning)
{
    return tuning->variance_scale * (terms->chance + tuning->clustered_share * terms->clustered +
                                     tuning->coherent_share * terms->coherent * terms->coherent);
}

static inline Tally empty_tally(void)
{
    return (Tally){.lowest = HUGE_VALL, .highest = -HUGE_VALL};
}

static inline void quantity_add_exact(Quantity *measure, Real value)
{
    measure->value += value;
    measure->least += value;
    measure->most += value;
}

static inline void tally_reach(Tally *tally, Real low, Real high)
{
    tally->lowest = KDE_MIN(tally->lowest, low);
    tally->highest = KDE_MAX(tally->highest, high);
}

/* Adds the certain bounds on a sum of between `least` and `most` terms, each from `low` to `high`. */
static inline void quantity_add_bounds(Quantity *sum, double least, double most, Real low, Real high)
{
    sum->least += low * (low < 0 ? most : least);
    sum->most += high * (high > 0 ? most : least);
}

#endif
