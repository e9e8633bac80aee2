/*
 * The final function of the variances and standard deviations. Every row is known, so only rounding is
 * unsure.
 */
#ifndef KDE_FINISH_VARIANCE_H
#define KDE_FINISH_VARIANCE_H

#include "query/aggregates/outcome.h"

void finish_variance(const CallState *state, const Accumulator *accumulator, Outcome *outcome);

#endif
