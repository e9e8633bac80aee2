/*
 * The final function of every call: from an accumulator to the aggregate's value, in its own type, with its
 * interval.
 */
#ifndef KDE_FINISH_CALL_H
#define KDE_FINISH_CALL_H

#include "query/aggregates/outcome.h"

/* The value is in the current memory context. The accumulator can be finished again, as a rescan may do. */
const Refusal *finish_call(CallState *state, const Accumulator *accumulator, const Uncertainty *uncertainty,
                           Outcome *outcome);

#endif
