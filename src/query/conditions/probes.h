/*
 * Finds where expressions of one axis are constant. Equal values at two keys prove nothing for a periodic
 * function, or across a change of the clock. So each expression is taken apart into probes: functions of the
 * axis that keep or reverse its order. Where every probe is the same at two keys, so is the expression
 * between.
 */
#ifndef KDE_PROBES_H
#define KDE_PROBES_H

#include "query/conditions/evaluation.h"

#include "pgtime.h"

/* Room for fifteen probes of eight bytes. With more, the search goes on to every key. */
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

typedef enum {
    PROBE_VALUE,
    PROBE_RANK,       /* the value's place among some bounds */
    PROBE_TRUNCATED,  /* the time, cut to a unit */
    PROBE_CLOCK,      /* which of a zone's offsets is in force at a moment */
    PROBE_LOCAL_CLOCK /* the same, for a local time */
} ProbeKind;

typedef struct Probe {
    ProbeKind kind;
    Formula *formula;
    Oid type; /* of the formula */
    /* For a rank: */
    FmgrInfo compare;
    Datum *bounds; /* ascending */
    int bound_count;
    /* For a time: */
    Datum unit;
    const pg_tz *zone;
    int days; /* added to a timestamptz's local time, for its local clock */
} Probe;

typedef struct Probes {
    List *probes;
    List *thresholds; /* for the textbook estimator, which integrates up to the very bound */
} Probes;

/* These add probes of an expression that keeps the axis's order. */
Probe *add_probe(Probes *probes, ProbeKind kind, Node *expression);
/* Adds none if there is no zone, or it has only one offset. */
void add_clock_probe(Probes *probes, ProbeKind kind, Node *time, const pg_tz *zone, int days);
void add_unit_probe(Probes *probes, Node *time, const char *unit);
/* Adds what comparing the expression with a bound of this type needs, beside the comparison itself. */
void add_comparison_probe(Probes *probes, Node *compared, Oid bound_type);
/* Adds none unless the axis itself, or a cast of it, is compared with a number. */
void add_threshold(Probes *probes, Node *compared, Oid bound_type, Datum bound, bool above);

/* With the axis's input set. */
void read_probes(Evaluator *evaluator, const Probes *probes, Signature *signature);
/* Where the formula is itself a probe, its value is in the signature, and need not be computed again. */
bool value_in_signature(const Probes *probes, const Signature *signature, const Formula *formula,
                        Datum *value);
/* Whether they differ in the outcome of one inequality, so that no value between can differ from both. */
bool differ_in_one_comparison(const Probes *probes, const Signature *one, const Signature *other);

static inline bool same_signature(const Signature *one, const Signature *other)
{
    return one->size == other->size && one->size <= SIGNATURE_BYTES &&
           memcmp(one->bytes, other->bytes, one->size) == 0;
}

#endif
