#include "planner/propagate_aggregate.h"

#include "access/transam.h"
#include "catalog/pg_aggregate.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "utils/fmgroids.h"

#include "pg/keys.h"
#include "pg/sql_values.h"
#include "query/request/calls.h"

/* How an aggregate of one argument is called, plainly or over a window. */
typedef struct AggregateUse {
    Oid function, result_type;
    List *arguments;
} AggregateUse;

/* Takes the call as it was written, and the followed argument, of a type that was `type`. */
static AggregateUse propagate_use(Oid function, Oid result_type, Node *value, Oid type,
                                  const QueryLevel *level)
{
    bool follows = is_estimate(level, value) && function < FirstGenbkiObjectId;
    const char *name = follows ? get_func_name(function) : "";

    if (strcmp(name, "count") == 0)
        return (AggregateUse){function, result_type, list_make1(null_or_value(value, type))};
    if (!is_among(name, "sum avg min max"))
        return (AggregateUse){function, result_type, list_make1(as_exact(level, value, type))};
    return (AggregateUse){operation_function(OPERATION_TOTAL), level->estimate_type,
                          list_make2(make_detail((int)function), value)};
}

static void propagate_only_argument(Aggref *aggregate, QueryLevel *level)
{
    Node *argument = (Node *)linitial_node(TargetEntry, aggregate->args)->expr;
    Oid type = exprType(argument);
    AggregateUse use =
        propagate_use(aggregate->aggfnoid, aggregate->aggtype, propagate_value(argument, level), type, level);
    ListCell *cell;

    aggregate->aggfnoid = use.function;
    aggregate->aggtype = use.result_type;
    aggregate->args = aggregate->aggargtypes = NIL;
    foreach (cell, use.arguments) {
        AttrNumber number = (AttrNumber)(foreach_current_index(cell) + 1);
        aggregate->args = lappend(aggregate->args, makeTargetEntry(lfirst(cell), number, NULL, false));
        aggregate->aggargtypes = lappend_oid(aggregate->aggargtypes, exprType(lfirst(cell)));
    }
}

/* The others are exact or refused. An extreme has an interval only where its spelling is in doubt. */
static bool can_be_estimated(const Aggref *aggregate)
{
    if (aggregate->aggfnoid >= FirstNormalObjectId || !is_number_type(aggregate->aggtype))
        return false;
    const Call *call = call_of_aggregate(aggregate);
    if (call == NULL || call->kind == CALL_MODE)
        return false;
    return call->kind != CALL_EXTREME || type_has_spellings(aggregate->aggtype);
}

/*
 * The planner takes an aggregate's type on trust, so the type alone can mark one that is to give an estimate.
 */
static Node *propagate_aggregate(Aggref *aggregate, QueryLevel *level)
{
    bool gives_estimates = level_above(level, aggregate->agglevelsup)->gives_estimates;

    aggregate->aggfilter = (Expr *)propagate_condition((Node *)aggregate->aggfilter, level);
    aggregate->aggdirectargs = (List *)propagate_to_exact((Node *)aggregate->aggdirectargs, level);
    if (gives_estimates || list_length(aggregate->args) != 1 || aggregate->aggorder != NIL ||
        aggregate->aggdistinct != NIL) {
        aggregate->args = (List *)propagate_to_exact((Node *)aggregate->args, level);
        if (gives_estimates && can_be_estimated(aggregate))
            aggregate->aggtype = level->estimate_type;
    } else {
        propagate_only_argument(aggregate, level);
    }
    return (Node *)aggregate;
}

Node *propagate_aggregate_of_rows(Aggref *aggregate, QueryLevel *level)
{
    bool outside = level->is_of_group;

    level->is_of_group = false;
    Node *followed = propagate_aggregate(aggregate, level);
    level->is_of_group = outside;
    return followed;
}

/* These give the value of another row, whatever its type. The third argument of lag and lead is a default. */
static bool picks_row(const WindowFunc *window)
{
    return !window->winagg && window->winfnoid < FirstGenbkiObjectId && is_number_type(window->wintype) &&
           is_among(get_func_name(window->winfnoid), "lag lead first_value last_value nth_value");
}

static void propagate_picked_value(WindowFunc *window, const Operands *operands)
{
    ListCell *value, *type;

    window->args = NIL;
    forboth (value, operands->values, type, operands->types) {
        bool is_offset = foreach_current_index(value) == 1;
        window->args =
            lappend(window->args, is_offset ? as_exact(operands->level, lfirst(value), lfirst_oid(type))
                                            : as_estimate(operands->level, lfirst(value)));
    }
    window->wintype = operands->level->estimate_type;
}

static void propagate_window_total(WindowFunc *window, const Operands *operands)
{
    AggregateUse use = propagate_use(window->winfnoid, window->wintype, linitial(operands->values),
                                     linitial_oid(operands->types), operands->level);

    window->winfnoid = use.function;
    window->wintype = use.result_type;
    window->args = use.arguments;
}

Node *propagate_window(WindowFunc *window, QueryLevel *level)
{
    Operands operands = propagate_operands(window->args, level);

    window->aggfilter = (Expr *)propagate_condition((Node *)window->aggfilter, level);
    if (operands.has_estimate && picks_row(window))
        propagate_picked_value(window, &operands);
    else if (operands.has_estimate && window->winagg && list_length(operands.values) == 1)
        propagate_window_total(window, &operands);
    else
        window->args = exact_operands(&operands);
    return (Node *)window;
}

Expr *estimated_row_count(const QueryLevel *level)
{
    Aggref *count = makeNode(Aggref);

    count->aggfnoid = F_COUNT_;
    count->aggtype = level->estimate_type;
    count->aggstar = true;
    count->aggkind = AGGKIND_NORMAL;
    count->aggsplit = AGGSPLIT_SIMPLE;
    count->aggno = count->aggtransno = count->location = -1;
    return (Expr *)count;
}
