/* Exact totals of one column over some rows, added up from grid cells or from the rows themselves. */
#ifndef KDE_TOTALS_H
#define KDE_TOTALS_H

#include "synopsis/common/value.h"

/* Reading a cell takes time for each of these, so a query asks only for those that it needs. */
typedef enum {
    WANT_SUM = 1,
    WANT_RANGE = 2,
    WANT_SQUARES = 4
} Wanted;

/* In raw units: before the decimal scale is applied. */
typedef struct Totals {
    double values;     /* that are not NULL */
    unsigned specials; /* the CLASS_BIT of each infinity or NaN among them */
    int64_t low, high; /* low > high without finite values */
    UInt128 sum, squares;
    Real real_sum, real_squares; /* for a floating coding */
} Totals;

static inline Totals no_totals(void)
{
    return (Totals){.low = INT64_MAX, .high = INT64_MIN};
}

/* The same value, so many times. */
void totals_add_value(Totals *totals, Coding coding, ValueClass class, int64_t key, uint64_t times);
Real totals_sum(const Totals *totals, Coding coding);
/* The sum of squared deviations from the mean. False if rounding or overflow has lost it. */
bool totals_scatter(const Totals *totals, Coding coding, Real *scatter);

#endif
