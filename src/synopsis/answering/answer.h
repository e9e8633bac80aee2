/* COUNT, SUM, AVG and quantiles, with SQL's meaning, from the synopses of a table's parts. */
#ifndef KDE_ANSWER_H
#define KDE_ANSWER_H

#include "synopsis/answering/walk.h"

typedef enum {
    AGGREGATE_COUNT,
    AGGREGATE_SUM,
    AGGREGATE_AVG,
    AGGREGATE_QUANTILE
} Aggregate;

typedef struct Part {
    const Synopsis *synopsis;
    Box box;
    const uint32_t *groups; /* NULL for all */
    size_t group_count;
    int axis;  /* of the aggregate's argument; unused for COUNT */
    int table; /* the replicates of one table are together, and share this */
} Part;

/* A NULL estimate can still have an interval, when the box may not be empty. */
typedef struct Answer {
    bool is_null, has_interval, has_bounds;
    bool may_be_empty;
    Real estimate, low, high, at_least, at_most;
} Answer;

/* A confidence of 0 asks for the estimate alone. */
KdeStatus answer_aggregate(const Host *host, const Part *parts, size_t count, Aggregate aggregate,
                           double confidence, Answer *answer);

/* Where a quantile lies among sorted rows, counting from zero. */
static inline double quantile_place(double fraction, double rows, bool discrete)
{
    return discrete ? fmax(ceil(fraction * rows) - 1, 0) : fraction * (rows - 1);
}

/* Numbers interpolate as percentile_cont does. Columns that cannot be summed give a raw value that occurs. */
KdeStatus answer_quantile(const Host *host, const Part *parts, size_t count, double fraction, Answer *answer);

/* For quantile.c: the rows that also have a value in `set` on the parts' axes. */
KdeStatus count_within(const Host *host, const Part *parts, size_t count, ValueSet set, Quantity *rows);

#endif
