/*
 * The SQL functions that work on estimates. Only the planner makes calls of them. Each takes a constant
 * first, its detail, in a parameter of type internal, for which SQL has no value.
 */
#ifndef KDE_OPERATIONS_H
#define KDE_OPERATIONS_H

#include "intervals/interval_estimate.h"

/* Each with its detail, and its other arguments. */
typedef enum {
    OPERATION_AS_ESTIMATE, /* the type; a number */
    OPERATION_EXACT_VALUE, /* none; an estimate */
    OPERATION_VALUE,       /* none; an estimate that is surely not NULL */
    OPERATION_APPLY,       /* a function that can_propagate_interval accepts; its arguments, as estimates */
    OPERATION_COALESCE,    /* none; estimates */
    OPERATION_EXTREME,     /* a MinMaxOp; estimates */
    OPERATION_NULLIF,      /* none; two estimates */
    OPERATION_COMPARE,     /* WHEN_ bits; two estimates */
    OPERATION_IN_LIST,     /* WHEN_ bits; an estimate, and the estimates to compare it with */
    OPERATION_DISTINCT,    /* none; two estimates, for IS DISTINCT FROM */
    OPERATION_SORT_KEY,    /* a SortMode; an estimate */
    OPERATION_PRESENCE,    /* none; a group's count */
    OPERATION_REQUIRE_PRESENT, /* none; a Presence */
    OPERATION_CHECK_ROW,       /* none; a Presence, and the row's sort keys */
    OPERATION_SUBPLAN,         /* none; an address. It is gone before the plan is made */
    OPERATION_TOTAL,           /* the server's aggregate that this aggregate runs; an estimate */
    OPERATION_COMBINE          /* the aggregate of combine.h */
} Operation;

/* The detail of a comparison has a bit for each order of its arguments in which it is true. */
#define WHEN_LESS 1
#define WHEN_EQUAL 2
#define WHEN_GREATER 4
/* Added to those where the result is a condition, for which NULL is as good as false. */
#define NULL_IS_FALSE 8
/* Added to those where all of a list must compare so, and not just one member. */
#define FOR_ALL 16
/* Added to a SortMode. */
#define NULLS_COME_FIRST 4

/* Whether a row exists. That of a joined row is the least of its parts'. */
typedef enum {
    PRESENCE_UNLIKELY,
    PRESENCE_LIKELY,
    PRESENCE_CERTAIN
} Presence;

/* InvalidOid before ALTER EXTENSION UPDATE has made it. Until then the functions are missing too. */
Oid estimate_type(void);
Oid operation_function(Operation operation);
/* `detail` is 0 for an operation that has none. */
Expr *make_operation(Operation operation, int detail, Oid result_type, List *arguments);
Const *make_detail(int detail);
/* Raises an error unless the planner made the call. */
int operation_detail(FunctionCallInfo fcinfo);
void refuse_call_from_sql(FunctionCallInfo fcinfo) __attribute__((noreturn));

#endif
