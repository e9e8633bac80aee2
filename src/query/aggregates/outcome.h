/*
 * From an accumulator to the aggregate's value, in its own type, with its interval. A value is exact only if
 * it is bit for bit, and digit for digit, what the server would compute.
 */
#ifndef KDE_OUTCOME_H
#define KDE_OUTCOME_H

#include "query/aggregates/accumulator.h"

/* The value is in the current memory context. False if it refuses the lookup. */
bool find_outcome(Lookup *lookup, CallState *state, Accumulator *accumulator, Allowance allowance,
                  Outcome *outcome);

#endif
