/*
 * Finds where expressions of one axis are constant. Equal values at two keys prove nothing for a periodic
 * function, or across a change of the clock. So each expression is taken apart into probes: functions of the
 * axis that keep or reverse its order. Where every probe is the same at two keys, so is the expression
 * between.
 */
#ifndef KDE_PROBES_H
#define KDE_PROBES_H

#include "query/conditions/evaluation.h"

#define SIGNATURE_BYTES 120

/* The probes' values at one key. */
typedef struct Signature {
    int size; /* past SIGNATURE_BYTES, it equals no other */
    uint8 bytes[SIGNATURE_BYTES];
} Signature;

/* Where a comparison of the bare column with a number turns: at the bound, or just above it. */
typedef struct Threshold {
    Real bound;
    bool above;
} Threshold;

typedef struct Probes {
    List *probes, *thresholds;
} Probes;

/* For a list of Formulas whose only input is the axis, and whose bounds are known. */
Probes find_probes(const List *formulas);
/* With the axis's input set. */
void read_probes(Evaluator *evaluator, const Probes *probes, Signature *signature);
/* Where the formula is itself a probe, its value is in the signature, and need not be computed again. */
bool value_in_signature(const Probes *probes, const Signature *signature, const Formula *formula,
                        Datum *value);
/*
 * Whether the two differ in the outcome of one inequality, so that no value between them can differ from
 * both.
 */
bool differ_in_one_comparison(const Probes *probes, const Signature *one, const Signature *other);

static inline bool same_signature(const Signature *one, const Signature *other)
{
    return one->size == other->size && one->size <= SIGNATURE_BYTES &&
           memcmp(one->bytes, other->bytes, one->size) == 0;
}

#endif
