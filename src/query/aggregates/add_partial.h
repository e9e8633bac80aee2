/* The transition function of every call: it adds one partial aggregate to one group. */
#ifndef KDE_ADD_PARTIAL_H
#define KDE_ADD_PARTIAL_H

#include "query/aggregates/accumulator.h"

/* With the partial's classes loaded. The pass is the call's own. */
const Refusal *add_partial(CallState *state, const Pass *pass, const Partial *partial,
                           Accumulator *accumulator);
/* One row that is not the table's, with this value of the call's argument. */
void add_outside_row(CallState *state, NullableDatum value, Accumulator *accumulator);

#endif
