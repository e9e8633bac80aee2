/* What a lookup is asked, and what it gives back. */
#ifndef KDE_REQUEST_H
#define KDE_REQUEST_H

#include "pg/column.h"

#include "datatype/timestamp.h"

#include "synopsis/answering/answer.h"

#define MAX_RESULT_GROUPS 200000
#define MOST_JOINED_ROWS 2000000

/*
 * In a request's expressions, a Var is a column of the table or a value of a joined row, and a Param of kind
 * BOUND_PARAM is one of the bounds: values that are the same for every row, and known only when the plan
 * runs.
 */
#define TABLE_VARNO 1
#define JOINED_VARNO 2
#define BOUND_PARAM PARAM_SUBLINK

typedef enum {
    CALL_COUNT = AGGREGATE_COUNT,
    CALL_SUM = AGGREGATE_SUM,
    CALL_AVG = AGGREGATE_AVG,
    CALL_QUANTILE = AGGREGATE_QUANTILE,
    CALL_EXTREME, /* min, max, and any other aggregate that picks the first in a sort order */
    CALL_VARIANCE
} CallKind;

/* One aggregate. */
typedef struct Call {
    CallKind kind;
    Expr *argument, *filter; /* either may be NULL */
    Expr *fractions;         /* of a quantile: one, or an array */
    Oid result_type, sort_operator, collation;
    bool plain; /* not an approx_ call, so it must be within max_error */
    bool distinct, discrete, of_sample, square_root;
    bool gives_error; /* its value is half its interval's width */
} Call;

/* A row of the other tables that the rows of one group are joined with. */
typedef struct JoinedRow {
    int group;
    NullableDatum *values;
} JoinedRow;

/* Runs the statement's joins on groups in place of rows. `groups` holds each one's values of `columns`. It
 * stops just past MOST_JOINED_ROWS. */
typedef struct Joiner {
    List *columns; /* Vars */
    int value_count;
    List *(*run)(struct Joiner *joiner, NullableDatum *const *groups, int group_count);
    void *context;
} Joiner;

typedef struct Request {
    Oid relid;
    const List *const *leaves; /* the tables that pruning left, or NULL for all */
    List *clauses, *keys, *calls;
    List *sort_operators; /* of the keys */
    List *grouping_sets;  /* lists of places among the keys; NIL for the one set of all */
    Joiner *joiner;
    const NullableDatum *bounds; /* NULL while planning */
    double confidence;           /* 0 for estimates alone */
    double exact_cost;           /* of the plan to fall back on; 0 if there is none */
    bool describes;              /* the reply names its synopsis */
    bool for_planner;            /* it must be quick, and a stale synopsis will not do */
    bool quiet;                  /* no word of staleness */
} Request;

typedef enum {
    REFUSAL_NONE,
    REFUSAL_ACCESS,
    REFUSAL_NO_SYNOPSIS,
    REFUSAL_UNREADABLE,
    REFUSAL_UNSUPPORTED,
    REFUSAL_STALE,
    REFUSAL_TOO_WIDE
} RefusalKind;

typedef struct Refusal {
    RefusalKind kind;
    const char *reason, *hint;
    int code; /* a SQLSTATE, where the kind does not settle it */
} Refusal;

typedef struct Outcome {
    NullableDatum value;
    bool exact;
    int scale; /* the decimal places of a sum; -1 if it is floating */
    Answer answer;
} Outcome;

typedef struct ResultRow {
    NullableDatum *keys;
    Outcome *outcomes;
    int grouping_set;
    bool doubtful; /* the group may be empty */
    bool absent;   /* and is estimated to be */
} ResultRow;

typedef struct Reply {
    Refusal refusal;
    ResultRow *rows;
    int row_count;
    bool exact; /* every row and every value */
    /* Where it came from: */
    const char *synopsis;
    int tables;
    TimestampTz built_at; /* the oldest */
    int64 new_rows;
    double changed_rows; /* that could not be read, and are allowed for */
} Reply;

static inline bool has_plain_call(const Request *request)
{
    for (int i = 0; i < list_length(request->calls); i++)
        if (((const Call *)list_nth(request->calls, i))->plain)
            return true;
    return request->calls == NIL;
}

#endif
