#include "planner/propagate_aggregate.h"

#include "access/transam.h"
#include "utils/fmgroids.h"

#include "pg/keys.h"
#include "pg/make_nodes.h"
#include "pg/name_lists.h"
#include "query/request/calls.h"

/* The others are exact or refused. An extreme has an interval only where its spelling may be unknown. */
static bool can_be_estimated(const Aggref *aggregate)
{
    if (aggregate->aggfnoid >= FirstNormalObjectId || !is_number_type(aggregate->aggtype))
        return false;
    const Call *call = call_of_aggregate(aggregate);
    if (call == NULL)
        return false;
    if (call->kind == CALL_EXTREME)
        return type_has_spellings(aggregate->aggtype);
    return has_estimator(call->kind) || call->kind == CALL_VARIANCE;
}

/* The planner takes an aggregate's type on trust, so the type alone can be the mark. */
void mark_to_give_estimate(const QueryLevel *level, Aggref *aggregate)
{
    if (can_be_estimated(aggregate))
        aggregate->aggtype = level->estimate_type;
}

Expr *estimated_row_count(const QueryLevel *level)
{
    Aggref *count = make_aggregate(F_COUNT_, level->estimate_type);

    count->aggstar = true;
    return (Expr *)count;
}

/* What an Aggref and a WindowFunc have in common. */
typedef struct AggregateUse {
    Oid function, result_type;
    List *arguments;
} AggregateUse;

/* count asks only whether a value is NULL. The monotone aggregates are run by intervals/total.c. */
static AggregateUse use_of_aggregate(const QueryLevel *level, Oid function, Oid result_type, Node *value,
                                     Oid type)
{
    if (is_estimate(level, value) && function < FirstGenbkiObjectId) {
        const char *name = get_func_name(function);

        if (strcmp(name, "count") == 0)
            return (AggregateUse){function, result_type, list_make1(as_null_test_operand(value, type))};
        if (is_among(name, "sum avg min max"))
            return (AggregateUse){operation_function(OPERATION_TOTAL), level->estimate_type,
                                  list_make2(make_detail((int)function), value)};
    }
    return (AggregateUse){function, result_type, list_make1(as_exact(level, value, type))};
}

void propagate_into_aggregate(const QueryLevel *level, Aggref *aggregate, Node *value, Oid type)
{
    AggregateUse use = use_of_aggregate(level, aggregate->aggfnoid, aggregate->aggtype, value, type);

    aggregate->aggfnoid = use.function;
    aggregate->aggtype = use.result_type;
    set_aggregate_arguments(aggregate, use.arguments);
}

/* These give the value of another row, whatever its type. */
static bool picks_row(const WindowFunc *window)
{
    return !window->winagg && window->winfnoid < FirstGenbkiObjectId && is_number_type(window->wintype) &&
           is_among(get_func_name(window->winfnoid), "lag lead first_value last_value nth_value");
}

/* The second argument is an offset. The third, of lag and lead, is a default for the first. */
static void pick_estimates(WindowFunc *window, const Operands *operands)
{
    const QueryLevel *level = operands->level;
    ListCell *value, *type;

    window->args = NIL;
    forboth (value, operands->values, type, operands->types) {
        bool is_offset = foreach_current_index(value) == 1;
        Node *argument =
            is_offset ? as_exact(level, lfirst(value), lfirst_oid(type)) : as_estimate(level, lfirst(value));
        window->args = lappend(window->args, argument);
    }
    window->wintype = level->estimate_type;
}

static void aggregate_over_window(WindowFunc *window, const Operands *operands)
{
    AggregateUse use = use_of_aggregate(operands->level, window->winfnoid, window->wintype,
                                        linitial(operands->values), linitial_oid(operands->types));

    window->winfnoid = use.function;
    window->wintype = use.result_type;
    window->args = use.arguments;
}

void propagate_into_window(WindowFunc *window, const Operands *operands)
{
    if (operands->has_estimate && picks_row(window))
        pick_estimates(window, operands);
    else if (operands->has_estimate && window->winagg && list_length(operands->values) == 1)
        aggregate_over_window(window, operands);
    else
        window->args = exact_operands(operands);
}
