/*
 * How far the server's own result can lie from ours, where both have the same rows. It rounds each step of
 * each row's arithmetic, and adds floats one by one, in an order that its plan decides. We rearrange the
 * first and not the second.
 */
#ifndef KDE_ROUNDING_H
#define KDE_ROUNDING_H

#include "query/aggregates/accumulator.h"
#include "query/request/reply.h"

/* Whether the server's sum is free of rounding, so that only its rows can be in doubt. */
bool sums_exactly(const CallState *state, const Accumulator *accumulator, double rows);
/* For the sum of at most so many rows, with these estimated totals. */
Real slack_of_sum(const CallState *state, const Accumulator *accumulator, const Estimate *totals,
                  double rows);
/* For the accumulator's sum of squared deviations. */
Real slack_of_scatter(const CallState *state, const Accumulator *accumulator);
/* Whether the server could write the outcome's value, which is not NULL, in another way. */
bool may_be_misspelled(const CallState *state, const Outcome *outcome);
/* Whether a decimal with so many places is known to the last of them from its value as a Real. */
bool gives_back_key(Real value, int scale);
/* For a call that must give a value of some row, where a key no longer says which. */
Refusal *refuse_rounded_numerics(void);
/* The part of a sum's slack that is due to rows which have gone, and to folds. */
Real slack_of_wear(const Accumulator *accumulator);

#endif
