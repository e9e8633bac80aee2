/* What one synopsis says about one box. */
#ifndef KDE_QUANTITY_H
#define KDE_QUANTITY_H

#include "synopsis/common/box.h"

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

static inline Quantity quantity_scaled(Quantity quantity, Real factor)
{
    Real one = factor == 0 ? 0 : quantity.least * factor, other = factor == 0 ? 0 : quantity.most * factor;

    return (Quantity){quantity.value * factor,  factor < 0 ? other : one,
                      factor < 0 ? one : other, quantity.variance * factor * factor,
                      quantity.bias * factor,   quantity.coherent * fabsl(factor)};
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
