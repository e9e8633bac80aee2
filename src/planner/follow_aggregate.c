#include "planner/follow_aggregate.h"

#include "access/transam.h"
#include "catalog/pg_aggregate.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "utils/fmgroids.h"

#include "pg/keys.h"
#include "pg/sql_values.h"
#include "query/calls.h"

/* An aggregate or a window function, of one argument. */
typedef struct Totalling {
    Node *call;
    Oid function, argument_type, result_type;
} Totalling;

static Node *totalling_of(const Totalling *totalling, int part, Node *estimate)
{
    Node *call = copyObject(totalling->call), *argument = part_of(estimate, part, totalling->argument_type);
    Oid function = part == PART_IS_EXACT ? F_BOOL_AND : totalling->function;
    Oid type = part == PART_IS_EXACT ? BOOLOID : totalling->result_type;

    if (IsA(call, WindowFunc)) {
        WindowFunc *window = (WindowFunc *)call;
        window->winfnoid = function;
        window->wintype = type;
        window->args = list_make1(argument);
    } else {
        Aggref *aggregate = (Aggref *)call;
        aggregate->aggfnoid = function;
        aggregate->aggtype = type;
        aggregate->aggargtypes = list_make1_oid(exprType(argument));
        aggregate->args = list_make1(makeTargetEntry((Expr *)argument, 1, NULL, false));
    }
    return call;
}

/*
 * A sum, an average or an extreme never falls when one of its inputs rises. So the same aggregate of the low
 * ends is its low end, and likewise for the high ends. Returns NULL for any other aggregate.
 */
static Node *follow_totalling(const Totalling *totalling, Node *estimate, const Level *level)
{
    const char *name = totalling->function < FirstGenbkiObjectId ? get_func_name(totalling->function) : "";
    List *parts = NIL;

    if (strcmp(name, "count") == 0)
        return totalling_of(totalling, PART_VALUE, estimate);
    if (!is_among(name, "sum avg min max"))
        return NULL;
    for (int part = PART_VALUE; part <= PART_IS_EXACT; part++)
        parts = lappend(parts, totalling_of(totalling, part, estimate));
    return (Node *)make_operation(OPERATION_OF_PARTS, (int)totalling->result_type, level->estimate_type,
                                  parts);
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
static Node *follow_aggregate(Aggref *aggregate, Level *level)
{
    bool gives_estimates = level_above(level, aggregate->agglevelsup)->gives_estimates;

    aggregate->aggfilter = (Expr *)follow_condition((Node *)aggregate->aggfilter, level);
    aggregate->aggdirectargs = (List *)follow_exactly((Node *)aggregate->aggdirectargs, level);
    if (gives_estimates || list_length(aggregate->args) != 1 || aggregate->aggorder != NIL ||
        aggregate->aggdistinct != NIL) {
        aggregate->args = (List *)follow_exactly((Node *)aggregate->args, level);
        if (gives_estimates && can_be_estimated(aggregate))
            aggregate->aggtype = level->estimate_type;
        return (Node *)aggregate;
    }
    TargetEntry *argument = linitial(aggregate->args);
    Totalling totalling = {(Node *)aggregate, aggregate->aggfnoid, exprType((Node *)argument->expr),
                           aggregate->aggtype};
    Node *value = follow_value((Node *)argument->expr, level);
    argument->expr = (Expr *)as_exact(level, value, totalling.argument_type);
    Node *followed = is_estimate(level, value) ? follow_totalling(&totalling, value, level) : NULL;
    return followed != NULL ? followed : (Node *)aggregate;
}

Node *follow_aggregate_of_rows(Aggref *aggregate, Level *level)
{
    bool outside = level->is_of_group;

    level->is_of_group = false;
    Node *followed = follow_aggregate(aggregate, level);
    level->is_of_group = outside;
    return followed;
}

/* These give the value of another row, whatever its type. The third argument of lag and lead is a default. */
static bool picks_row(const WindowFunc *window)
{
    return !window->winagg && window->winfnoid < FirstGenbkiObjectId && is_number_type(window->wintype) &&
           is_among(get_func_name(window->winfnoid), "lag lead first_value last_value nth_value");
}

Node *follow_window(WindowFunc *window, Level *level)
{
    Operands operands = follow_operands(window->args, level);
    ListCell *cell;

    window->aggfilter = (Expr *)follow_condition((Node *)window->aggfilter, level);
    window->args = exact_operands(&operands);
    if (!operands.has_estimate)
        return (Node *)window;
    if (picks_row(window)) {
        foreach (cell, window->args)
            if (foreach_current_index(cell) != 1)
                lfirst(cell) = as_estimate(level, list_nth(operands.values, foreach_current_index(cell)));
        window->wintype = level->estimate_type;
        return (Node *)window;
    }
    if (!window->winagg || list_length(window->args) != 1)
        return (Node *)window;
    Totalling totalling = {(Node *)window, window->winfnoid, linitial_oid(operands.types), window->wintype};
    Node *followed = follow_totalling(&totalling, linitial(operands.values), level);
    return followed != NULL ? followed : (Node *)window;
}

Expr *estimated_row_count(const Level *level)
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
