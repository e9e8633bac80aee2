/* The final function of percentiles: from the values that an accumulator has gathered to their quantiles. */
#ifndef KDE_FINISH_QUANTILE_H
#define KDE_FINISH_QUANTILE_H

#include "query/aggregates/outcome.h"

const Refusal *finish_quantile(const CallState *state, const Accumulator *accumulator,
                               const Uncertainty *uncertainty, Outcome *outcome);

#endif
