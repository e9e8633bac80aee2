/* Answers aggregates over one table from its synopses. Every route to an estimate comes through here. */
#ifndef KDE_LOOKUP_H
#define KDE_LOOKUP_H

#include "query/source.h"
#include "query/value_sets.h"

#include "utils/sortsupport.h"

#include "synopsis/answering/answer.h"

#define MAX_RESULT_GROUPS 200000

typedef struct Output {
    Aggregate aggregate;
    const Column *column; /* NULL for COUNT */
    List *conditions;     /* of this output alone */
    bool takes_no_rows;
    double fraction; /* of a quantile */
    bool plain;      /* asked for as count, sum or avg, so it must be within max_error */
} Output;

typedef struct GroupKey {
    const Column *column;
    Bucketing *bucketing; /* NULL for a group column */
    SortSupportData order;
} GroupKey;

typedef struct ResultRow {
    NullableDatum *keys;
    Answer *answers;
} ResultRow;

typedef struct Lookup {
    Oid relid;
    const List *const *leaves;
    List *conditions, *keys, *outputs;
    double confidence; /* 0 for estimates alone */
    bool quiet;        /* no warning when stale */
    /* Results, in the caller's memory context: */
    Refusal refusal;
    List *rows;
    int decimal_scale; /* the most that any summed column has; -1 if one is floating */
} Lookup;

/* COUNT of a column counts its values that are not NULL. Refuses to sum a column that is no number. */
Output output_on_column(Aggregate aggregate, const Column *column);
Needs lookup_needs(const Lookup *lookup);
void lookup_run(Lookup *lookup);
/* For callers that have nothing to fall back on. */
void raise_refusal(Oid relid, const Needs *needs, Refusal refusal);
/* The answer of a lookup with one output and no keys; raises any refusal. */
Answer lookup_one(Oid relid, List *conditions, Output output, double confidence, bool quiet);
/* As double precision, with SQL's error if a finite sum is too large for it. */
Datum float8_of_estimate(Real estimate);

#endif
