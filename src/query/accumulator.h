/* The state of one aggregate in one result row: an exact part, and estimates of the rest. */
#ifndef KDE_ACCUMULATOR_H
#define KDE_ACCUMULATOR_H

#include "query/passes.h"

#include "utils/sortsupport.h"

/* A value that may be picked or counted once. */
typedef struct Candidate {
    Datum value;
    bool certain;
} Candidate;

typedef struct Accumulator {
    double count;
    Number sum;
    Real lowest, highest, magnitude;
    Real mean, scatter; /* for a variance */
    unsigned specials;
    Estimate *estimates; /* the unsampled rest, and then each replicate; NULL if there are none */
    bool has_replicates;
    NullableDatum best;
    bool may_be_beaten; /* for an extreme: rows that may not exist reach `lowest` and `highest` */
    List *candidates;
    Distribution *distribution;
} Accumulator;

/* What all rows of a call share. */
typedef struct CallState {
    const BoundCall *bound;
    SortSupportData order;
    int16 length, result_length;
    bool by_value, result_by_value;
} CallState;

void call_state_init(CallState *state, const BoundCall *bound);
Accumulator empty_accumulator(void);
/* With the combination's classes loaded. These return false if they refuse the lookup. */
bool accumulate(Lookup *lookup, CallState *state, const Pass *pass, const Combination *combination,
                Accumulator *accumulator);
/* outcome.c. The value is in the current memory context. */
bool find_outcome(Lookup *lookup, CallState *state, Accumulator *accumulator, Allowance allowance,
                  Outcome *outcome);

void accumulate_constant(Accumulator *accumulator, Number value, double rows);

#endif
