/*
 * Finds the keys that a condition or a histogram's bucket stands for. It bisects with the server's own
 * operators and casts, so a bound means exactly what it means to a scan.
 */
#ifndef KDE_VALUE_SETS_H
#define KDE_VALUE_SETS_H

#include "query/condition.h"

#include "synopsis/answering/walk.h"

#define MAX_BUCKET_ARGUMENTS 4

typedef struct Axis {
    const Host *host;
    const Synopsis *synopsis;
    int index;
    Oid type;
} Axis;

/* False where a clock change makes the condition something other than ranges. */
bool set_of_condition(const Axis *axis, Condition *condition, ValueSet *set);

/* A function of a column that never decreases, or never increases. */
typedef struct Bucketing {
    Operand operand;
    FmgrInfo function;
    int argument_count;
    NullableDatum *arguments[MAX_BUCKET_ARGUMENTS]; /* NULL in the operand's place */
    Oid result_type;
} Bucketing;

typedef struct Bucket {
    NullableDatum value;
    ValueSet set;
} Bucket;

Bucketing *match_bucketing(Matcher *matcher, Expr *expression);
/* Appends the Buckets that may hold values of `within`; false if there are more than `most`. */
bool find_buckets(const Axis *axis, Bucketing *bucketing, const ValueSet *within, int most, List **buckets);

#endif
