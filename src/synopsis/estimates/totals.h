/* Exact totals of one column over some rows, added up from grid cells or from the rows themselves. */
#ifndef KDE_TOTALS_H
#define KDE_TOTALS_H

#include "synopsis/common/value.h"

/* Reading a cell takes time for each of these, so a query asks only for those that it needs. */
typedef enum {
    WANT_SUM = 1,
    WANT_RANGE = 2,
    WANT_SQUARES = 4,
    WANT_ENDS = 8 /* the rows at the ends of the range; it needs WANT_RANGE too */
} Wanted;

/*
 * In raw units: before the decimal scale is applied. Counts and integer sums subtract exactly. The rest does
 * not, so the last fields say what rows that are gone may have left behind.
 */
typedef struct Totals {
    UInt128 sum, squares;
    Real real_sum, real_squares; /* for a floating coding */
    double values;               /* that are not NULL */
    int64_t low, high;           /* low > high without finite values */
    unsigned specials;           /* the CLASS_BIT of each infinity or NaN among them */
    bool doubts_specials;        /* some of those may no longer be among the values */
    double at_low, at_high;      /* rows that are known to have that key; with none, it is only a bound */
    double wear;                 /* the floating sums have been rounded as if they had so many more values */
} Totals;

static inline Totals no_totals(void)
{
    return (Totals){.low = INT64_MAX, .high = INT64_MIN};
}

static inline bool has_finite_range(const Totals *totals)
{
    return totals->low <= totals->high;
}

static inline void totals_reach_low(Totals *totals, int64_t key, double rows)
{
    if (key > totals->low)
        return;
    totals->at_low = key == totals->low ? totals->at_low + rows : rows;
    totals->low = key;
}

static inline void totals_reach_high(Totals *totals, int64_t key, double rows)
{
    if (key < totals->high)
        return;
    totals->at_high = key == totals->high ? totals->at_high + rows : rows;
    totals->high = key;
}

/* The same value, so many times. */
void totals_add_value(Totals *totals, Coding coding, ValueClass class, int64_t key, uint64_t times);
/* `gone` is of some of its rows, and knows all that are at its own ends. */
void totals_subtract(Totals *totals, Coding coding, const Totals *gone);
Real totals_sum(const Totals *totals, Coding coding);
/* The sum of squared deviations from the mean. False if rounding or overflow has lost it. */
bool totals_scatter(const Totals *totals, Coding coding, Real *scatter);

#endif
