/* The state of one aggregate in one result row: an exact part, and estimates of the rest. */
#ifndef KDE_ACCUMULATOR_H
#define KDE_ACCUMULATOR_H

#include "query/reading/read_segment.h"

#include "utils/sortsupport.h"

/* A value that may be picked or counted once. */
typedef struct Candidate {
    Datum value;
    bool certain;
    double fewest_rows, most_rows;
} Candidate;

typedef struct Accumulator {
    double count;
    Number sum;
    Real lowest, highest;
    /* The server's value for any row is within `rounding` times `largest` of the one that is counted here. */
    double rounding;
    Real largest;
    Real mean, scatter; /* for a variance */
    unsigned specials;
    Estimate *estimates; /* the unsampled rest, and then each replicate; NULL if there are none */
    bool has_replicates;
    bool skips_rows; /* some row of the group may be filtered out, or give NULL */
    NullableDatum best;
    bool best_has_twin; /* an equal number that is written otherwise, which the server may pick instead */
    List *candidates;
    /* For a quantile: its values, the most places that they need, and those that they show. */
    Distribution *distribution;
    int value_scale;
    Spelling spelling;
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
/* Made when first needed. */
Distribution *distribution_of(Accumulator *accumulator);
/* With the combination's classes loaded. These return false if they refuse the lookup. */
bool accumulate(Lookup *lookup, CallState *state, const Pass *pass, const Combination *combination,
                Accumulator *accumulator);
/* One row that is not the table's, with this value of the call's argument. */
bool accumulate_row(Lookup *lookup, CallState *state, Datum value, Accumulator *accumulator);
void accumulate_constant(Accumulator *accumulator, Number value, double rows);
/* The call's argument as the server computes it, for a row with this value of the measure. */
NullableDatum argument_at(Lookup *lookup, const BoundCall *bound, int measure, Datum value);

#endif
