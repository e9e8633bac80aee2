/* The final function of count, sum and avg. */
#ifndef KDE_FINISH_TOTALS_H
#define KDE_FINISH_TOTALS_H

#include "query/aggregates/outcome.h"

void finish_totals(const CallState *state, const Accumulator *accumulator, const Uncertainty *uncertainty,
                   Outcome *outcome);

#endif
