/*
 * Adds a partial aggregate whose rows all give the call's argument one value, so that only their count
 * matters.
 */
#ifndef KDE_ADD_CONSTANT_H
#define KDE_ADD_CONSTANT_H

#include "query/aggregates/accumulator.h"

/* The value is not NULL. An extreme, a mode and DISTINCT need its datum, and a quantile of times does. */
typedef struct Constant {
    Number number; /* zero if the type is no number */
    const Datum *datum;
} Constant;

void add_known_constant(CallState *state, double rows, Constant value, Accumulator *accumulator);
const Refusal *add_constant(CallState *state, const Partial *partial, Constant value,
                            Accumulator *accumulator);

#endif
