/*
 * Adds a partial aggregate whose argument is linear in its measures. Over n values x, the sum of a x + b is
 * a sum(x) + b n, and the scatter is a^2 times that of x, so the stored totals are enough.
 */
#ifndef KDE_ADD_MEASURES_H
#define KDE_ADD_MEASURES_H

#include "query/aggregates/measure.h"

/* The Linear has one term or more. */
const Refusal *add_measures(CallState *state, const Pass *pass, const Partial *partial, const Linear *linear,
                            Accumulator *accumulator);
/* For the rounding: the argument's terms are at most this large together, beside its constants. */
void note_size(Accumulator *accumulator, const Linear *linear, Real terms_size);

#endif
