/*
 * An estimate is what is believed of one column over some rows: how many values there are and their sum,
 * each with a variance and certain bounds. Estimates of disjoint rows add up, whatever they came from.
 */
#ifndef KDE_ESTIMATE_H
#define KDE_ESTIMATE_H

#include "synopsis/estimates/quantity.h"
#include "synopsis/estimates/totals.h"

/* A count under this is reported as no rows. */
#define HALF_A_ROW 0.5

/* In the column's units. Where rows alone are counted, the sums are zero. */
typedef struct Estimate {
    Quantity rows, sum;
    /* The sum of value - centre, whose error is an average's, and its covariance with the rows. */
    Quantity deviation;
    Real centre, covariance;
    Real lowest, highest; /* no finite value lies outside these; lowest > highest if there is none */
    bool unbounded;       /* it rests on a sample, so the bounds do not hold */
    /* The CLASS_BIT of each infinity or NaN that is probably, certainly or possibly among the values. */
    unsigned likely, sure, possible;
} Estimate;

static inline Estimate no_estimate(void)
{
    return (Estimate){.lowest = HUGE_VALL, .highest = -HUGE_VALL};
}

Estimate estimate_exactly(double rows, Real sum, Real lowest, Real highest, unsigned specials);
Estimate estimate_of_totals(const Totals *totals, Coding coding);

void estimate_add(Estimate *total, Estimate part);
/* The result may be of fewer than no rows, as it must be to correct a sample. */
void estimate_subtract(Estimate *total, Estimate gone);
/* After that, where the rows that have gone were all among the estimate's own, and it has certain bounds. */
void estimate_settle(Estimate *estimate);
/* Of factor * value + offset. */
void estimate_transform(Estimate *estimate, Real factor, Real offset);
/* What infinities and NaN become when they are multiplied. */
unsigned transform_specials(unsigned specials, Real factor);
/* Each row stands for so many. */
void estimate_weigh(Estimate *estimate, Real weight);
/*
 * The total of MAX_REPLICATES block samples, for an interval with the normal deviate `z`. `missed` is the
 * number of rows that one run of alike rows in a sampled block stands for.
 */
Estimate estimate_of_replicates(const Estimate *replicates, Real missed, double z);

#endif
