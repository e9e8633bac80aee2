/* An estimated count or sum, with its errors and its certain bounds. */
#ifndef KDE_QUANTITY_H
#define KDE_QUANTITY_H

#include "synopsis/common/box.h"

/*
 * Every field adds up over disjoint rows. Independent errors add as variances, and those that may all go the
 * same way add as standard deviations. Sums and their squares outgrow a double long before the values do.
 */
typedef struct Quantity {
    Real value;
    Real least, most; /* certain bounds */
    Real variance;    /* of the independent errors */
    Real bias;        /* of the textbook estimator, as far as its sample shows it */
    Real coherent;    /* the standard deviation of the errors that may all go the same way */
} Quantity;

/* What a tree or a histogram says of one box. */
typedef struct Tally {
    Quantity count;
    Quantity sum;         /* of value - centre */
    Real lowest, highest; /* no value in the box lies outside these */
} Tally;

static inline Tally empty_tally(void)
{
    return (Tally){.lowest = HUGE_VALL, .highest = -HUGE_VALL};
}

/* The two kinds of error are independent of each other. */
static inline Real quantity_total_variance(const Quantity *quantity)
{
    return quantity->variance + quantity->coherent * quantity->coherent;
}

static inline void quantity_add_exact(Quantity *total, Real value)
{
    total->value += value;
    total->least += value;
    total->most += value;
}

/* Widens the range of values to take in these. */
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

static inline Quantity quantity_scaled(Quantity quantity, Real factor)
{
    /* A bound may be infinite, and zero times that would be NaN. */
    Real of_least = factor == 0 ? 0 : quantity.least * factor;
    Real of_most = factor == 0 ? 0 : quantity.most * factor;

    return (Quantity){.value = quantity.value * factor,
                      .least = factor < 0 ? of_most : of_least,
                      .most = factor < 0 ? of_least : of_most,
                      .variance = quantity.variance * factor * factor,
                      .bias = quantity.bias * factor,
                      .coherent = quantity.coherent * fabsl(factor)};
}

static inline void quantity_add(Quantity *total, Quantity part)
{
    total->value += part.value;
    total->least += part.least;
    total->most += part.most;
    total->variance += part.variance;
    total->bias += part.bias;
    total->coherent += part.coherent;
}

#endif
