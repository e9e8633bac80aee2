/*
 * Offers a measure's least and greatest values to min or max. An argument with one measure never falls, or
 * never rises, as the measure does, whatever it rounds. So its extremes are its values at the measure's, and
 * the server computes those itself.
 */
#ifndef KDE_ADD_EXTREMES_H
#define KDE_ADD_EXTREMES_H

#include "query/aggregates/measure.h"

const Refusal *add_known_extremes(CallState *state, const Measure *measure, Accumulator *accumulator);
/* Rows that may not be there reach the ends of the estimate's range. */
const Refusal *add_possible_extremes(CallState *state, const Measure *measure, const Estimate *estimate,
                                     Accumulator *accumulator);
/* The argument where every measure of the pass is NULL, and so wherever it depends on none. */
Datum argument_without_measures(const CallState *state, const Pass *pass);

#endif
