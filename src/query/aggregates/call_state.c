#include "query/aggregates/call_state.h"

#include "query/conditions/spelling_use.h"

static void start_call(const Aggregating *aggregating, const BoundCall *bound, uint32 unspelled,
                       CallState *state)
{
    const Call *call = bound->call;

    *state = (CallState){.bound = bound,
                         .call = call,
                         .analysis = aggregating->analysis,
                         .evaluator = aggregating->evaluator,
                         .z = aggregating->z,
                         .effort = aggregating->effort};
    if (unspelled != 0)
        state->misspelled = spelling_use((Node *)bound->argument, unspelled) != SPELLING_IGNORED;
    get_typlenbyval(call->result_type, &state->result_length, &state->result_by_value);
    if (!OidIsValid(call->sort_operator))
        return;

    get_typlenbyval(bound->type, &state->length, &state->by_value);
    state->order.ssup_cxt = CurrentMemoryContext;
    state->order.ssup_collation = call->collation;
    PrepareSortSupportFromOrderingOp(call->sort_operator, &state->order);
}

CallState *start_calls(const Aggregating *aggregating, uint32 unspelled)
{
    const List *calls = aggregating->analysis->calls;
    CallState *states = palloc(sizeof(CallState) * list_length(calls));

    for (int c = 0; c < list_length(calls); c++)
        start_call(aggregating, list_nth(calls, c), unspelled, &states[c]);
    return states;
}
