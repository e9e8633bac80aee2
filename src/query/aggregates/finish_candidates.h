/*
 * The final functions that choose among values. Each refuses if a row that is only estimated could change its
 * result.
 */
#ifndef KDE_FINISH_CANDIDATES_H
#define KDE_FINISH_CANDIDATES_H

#include "query/aggregates/outcome.h"

const Refusal *finish_extreme(CallState *state, const Accumulator *accumulator, Outcome *outcome);
const Refusal *finish_mode(CallState *state, const Accumulator *accumulator, Outcome *outcome);
/* For DISTINCT: adds each distinct value once, after which the call is finished as any other. */
const Refusal *accumulate_distinct(CallState *state, Accumulator *accumulator);

#endif
