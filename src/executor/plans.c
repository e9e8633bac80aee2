#include "executor/plans.h"

#include "nodes/makefuncs.h"

#include "query/request/calls.h"

/* An integer list holds it, so it is rounded up. */
static int packed_cost(double cost)
{
    return (int)Min(ceil(cost), PG_INT32_MAX);
}

/* unpack_aggregation finds each member by its place in these lists. */
List *pack_aggregation(const Aggregation *aggregation)
{
    List *flags = list_make4_int(aggregation->pruned, aggregation->grouped, aggregation->partial,
                                 aggregation->absence_matters);
    List *numbers = list_make4_int((int)aggregation->relid, aggregation->joined_count,
                                   aggregation->source_param, packed_cost(aggregation->exact_cost));

    return list_concat(
        list_make5(flags, numbers, aggregation->leaves, aggregation->clauses, aggregation->keys),
        list_make5(aggregation->sort_operators, aggregation->aggregates, aggregation->with_interval,
                   aggregation->scanned_keys, aggregation->nulls_first));
}

Aggregation unpack_aggregation(const List *packed)
{
    const List *flags = linitial(packed);
    const List *numbers = lsecond(packed);

    return (Aggregation){.pruned = list_nth_int(flags, 0),
                         .grouped = list_nth_int(flags, 1),
                         .partial = list_nth_int(flags, 2),
                         .absence_matters = list_nth_int(flags, 3),
                         .relid = (Oid)list_nth_int(numbers, 0),
                         .joined_count = list_nth_int(numbers, 1),
                         .source_param = list_nth_int(numbers, 2),
                         .exact_cost = list_nth_int(numbers, 3),
                         .leaves = list_nth(packed, 2),
                         .clauses = list_nth(packed, 3),
                         .keys = list_nth(packed, 4),
                         .sort_operators = list_nth(packed, 5),
                         .aggregates = list_nth(packed, 6),
                         .with_interval = list_nth(packed, 7),
                         .scanned_keys = list_nth(packed, 8),
                         .nulls_first = list_nth(packed, 9)};
}

/* With one result row, a filter that all calls have is a condition, so the other rows need not be read. */
static void hoist_shared_filter(Request *request)
{
    ListCell *cell;

    if (needs_every_group(request) || request->calls == NIL)
        return;
    Expr *shared = ((Call *)linitial(request->calls))->filter;
    if (shared == NULL)
        return;
    foreach (cell, request->calls)
        if (!equal(shared, ((Call *)lfirst(cell))->filter))
            return;

    request->clauses = list_concat_copy(request->clauses, make_ands_implicit(shared));
    foreach (cell, request->calls)
        ((Call *)lfirst(cell))->filter = NULL;
}

Request request_of(const Aggregation *aggregation)
{
    Request request = {.relid = aggregation->relid,
                       .leaves = aggregation->pruned ? (const List *const *)&aggregation->leaves : NULL,
                       .clauses = aggregation->clauses,
                       .keys = aggregation->keys,
                       .sort_operators = aggregation->sort_operators,
                       .nulls_first = aggregation->nulls_first,
                       .grouped = aggregation->grouped,
                       .partial = aggregation->partial,
                       .absence_matters = aggregation->absence_matters,
                       .joined_count = aggregation->joined_count,
                       .exact_cost = Max(aggregation->exact_cost, 1)};
    ListCell *cell;

    foreach (cell, aggregation->aggregates) {
        Call *call = call_of_aggregate(lfirst(cell));
        call->with_interval = list_member_int(aggregation->with_interval, foreach_current_index(cell));
        request.calls = lappend(request.calls, call);
        if (call->gives_error)
            request.confidence = STANDARD_CONFIDENCE;
    }
    hoist_shared_filter(&request);
    return request;
}

List *pack_statement(const Statement *statement)
{
    List *numbers =
        list_make5_int(statement->cursor_options, statement->is_costly, packed_cost(statement->cost_limit),
                       statement->has_presence, statement->row_limit);

    return list_make4(statement->served, statement->untouched, statement->aggregations, numbers);
}

bool is_packed_statement(const List *packed)
{
    return IsA(linitial(packed), PlannedStmt);
}

Statement unpack_statement(const List *packed)
{
    const List *numbers = lfourth(packed);

    return (Statement){.served = linitial(packed),
                       .untouched = lsecond(packed),
                       .aggregations = lthird(packed),
                       .cursor_options = list_nth_int(numbers, 0),
                       .is_costly = list_nth_int(numbers, 1),
                       .cost_limit = list_nth_int(numbers, 2),
                       .has_presence = list_nth_int(numbers, 3),
                       .row_limit = list_nth_int(numbers, 4)};
}
