/*
 * The transition state of one call in one group: an exact part, and estimates of the rest. The add_ files
 * put partial aggregates into it, and the finish_ files make the aggregate's value of it. What it allocates
 * is in the current memory context.
 */
#ifndef KDE_ACCUMULATOR_H
#define KDE_ACCUMULATOR_H

#include "pg/number.h"
#include "query/aggregates/call_state.h"
#include "query/reading/partials.h"
#include "query/request/refusal.h"

/* A value that may be picked, or counted once. */
typedef struct Candidate {
    Datum value;
    bool certain; /* to be some row's */
    double fewest_rows, most_rows;
} Candidate;

typedef struct Accumulator {
    /* Over the rows that are known, and whose argument is not NULL: */
    double count;
    Number sum;
    Real lowest, highest;
    Real mean, scatter; /* the latter is the sum of squared deviations */
    unsigned specials;  /* the CLASS_BIT of each infinity or NaN */

    /* The server's value for any row is within `rounding` times `largest` of the one that is counted here. */
    double rounding;
    Real largest;
    double wear; /* as in Totals */

    Estimate *estimated;  /* the rest that was not sampled; NULL only if there are no replicates either */
    Estimate *replicates; /* MAX_REPLICATES of them, or NULL */
    bool skips_rows;      /* some row of the group may be filtered out, or give NULL */

    /* For an extreme, the best value that is certain. The others, a mode's and DISTINCT's are candidates. */
    NullableDatum best;
    bool best_has_twin; /* an equal number that is written otherwise, which the server may pick instead */
    List *candidates;

    /* For a quantile: its values, the most places that they need, and those that they show. */
    Distribution *distribution;
    int value_scale;
    Spelling spelling;
} Accumulator;

Accumulator empty_accumulator(void);

/* So many known rows with one value. */
void accumulate_value(Accumulator *accumulator, Number value, double rows);
/* Of further rows. Call it before they are counted. */
void accumulate_scatter(Accumulator *accumulator, double rows, Real mean, Real scatter);
void accumulate_estimate(Accumulator *accumulator, const Origin *origin, Estimate estimate);
/* The value is copied if it is kept. */
void accumulate_candidate(CallState *state, Accumulator *accumulator, Candidate candidate);
/* Whether the call's order puts the value before the best so far. */
bool beats_best(CallState *state, const Accumulator *accumulator, Datum value);

/* Made when first needed. */
Distribution *distribution_of(Accumulator *accumulator);
void note_quantile_digits(Accumulator *accumulator, int scale, Spelling spelling);

/* For an aggregate, or a part of its argument, that no estimate can stand in for. */
Refusal *refuse_estimate(void);

static inline void widen_range(Accumulator *accumulator, Real one, Real other)
{
    accumulator->lowest = Min(accumulator->lowest, Min(one, other));
    accumulator->highest = Max(accumulator->highest, Max(one, other));
}

/* A sum shows the most decimal places that any of its terms has, even if that one is only estimated. */
static inline void widen_scale(Accumulator *accumulator, Number term)
{
    accumulator->sum = number_add(accumulator->sum, number_multiply(term, whole_number(0)));
}

#endif
