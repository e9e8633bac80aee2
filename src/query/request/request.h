/* What a lookup is asked. */
#ifndef KDE_REQUEST_H
#define KDE_REQUEST_H

#include "pg/column.h"

#include "synopsis/estimates/answer.h"

#define MAX_RESULT_GROUPS 200000
/* Of every interval but kde_estimate's: those of max_error, of EXPLAIN and of the approx_ errors. */
#define STANDARD_CONFIDENCE 0.95

/*
 * In a request's expressions, a Var is a column of the table (TABLE_VARNO) or, in a call, one of its joined
 * values, and a Param of kind REQUEST_PARAM is one of the parameters: values that are the same for every row,
 * and known only when the plan runs.
 */
#define JOINED_VARNO 2
#define REQUEST_PARAM PARAM_SUBLINK

/* The first four are those that synopsis/estimates knows, under the same numbers. */
typedef enum {
    CALL_COUNT = AGGREGATE_COUNT,
    CALL_SUM = AGGREGATE_SUM,
    CALL_AVG = AGGREGATE_AVG,
    CALL_QUANTILE = AGGREGATE_QUANTILE,
    CALL_EXTREME, /* min, max, and any other aggregate that picks the first in a sort order */
    CALL_VARIANCE,
    CALL_MODE
} CallKind;

/* Whether it follows from a count and a sum. */
static inline bool needs_only_totals(CallKind kind)
{
    return kind == CALL_COUNT || kind == CALL_SUM || kind == CALL_AVG;
}

/* The other kinds are served only where every row that matters is known. */
static inline bool has_estimator(CallKind kind)
{
    return needs_only_totals(kind) || kind == CALL_QUANTILE;
}

/* One call of an aggregate. */
typedef struct Call {
    CallKind kind;
    Expr *argument, *filter; /* either may be NULL */
    Expr *fractions;         /* of a quantile: one, or an array */
    Oid result_type, sort_operator, collation;
    bool plain; /* not an approx_ call, so it must be within max_error */
    bool distinct, discrete, of_sample, square_root;
    bool gives_error;   /* its value is half its interval's width */
    bool with_interval; /* the statement follows its interval; any other plain call must be exact */
} Call;

/* Whether it needs a partial aggregate for each of its argument's values. */
static inline bool needs_each_value(const Call *call)
{
    return call->distinct || call->kind == CALL_MODE;
}

/* Whether it chooses among its argument's values, and so needs them as the server has them. */
static inline bool picks_values(const Call *call)
{
    return needs_each_value(call) || call->kind == CALL_EXTREME;
}

typedef struct Request {
    Oid relid;
    const List *const *leaves; /* the tables that pruning left, or NULL for all */
    List *clauses, *keys, *calls;
    List *sort_operators; /* of the keys */
    List *nulls_first;    /* the places of the keys that sort so */
    bool grouped;         /* a group with no rows gives no result row */
    /* The caller joins and groups partial aggregates itself, and the keys are all that it needs for that. */
    bool partial;
    bool absence_matters; /* a key with no rows changes the join, as on the nullable side of an outer one */
    int joined_count;     /* the most values that a call takes from the joined row */
    const NullableDatum *parameters; /* NULL while planning */
    double confidence;               /* 0 for estimates alone */
    double exact_cost;               /* of the plan to fall back on; 0 if there is none */
    bool describes;                  /* the reply names its synopsis */
    bool for_planner;                /* it must be quick, and a stale synopsis will not do */
    bool quiet;                      /* no word of staleness */
} Request;

/* Whether it stands for unchanged SQL, and so carries the promise of max_error. */
bool has_plain_call(const Request *request);
/* Whether the statement checks the count of each group before it shows or uses the group. */
bool follows_intervals(const Request *request);
/* The conditions, the keys, and the calls' arguments and filters, some of which are NULL. */
List *request_expressions(const Request *request);
/* The plain Columns of the table that the request uses. */
List *request_columns(const Request *request);

/* Rows that the synopsis does not know of could form a group, or join with anything. */
static inline bool needs_every_group(const Request *request)
{
    return request->grouped || request->partial;
}

#endif
