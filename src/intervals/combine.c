/*
 * A refusal here stops a plain aggregate's statement at once. An approx_ call may be where no error can be
 * caught, so it leaves the refusal in the PartialSource, and its node throws the rows away.
 */
#include "intervals/combine.h"

#include "nodes/execnodes.h"

#include "intervals/fallback.h"
#include "intervals/operations.h"
#include "pg/attempt.h"

/* One call of the transition or the final function. */
typedef struct Step {
    PartialSource *source;
    int call;
    bool asks_existence;
    Combined *combined;
    const NullableDatum *arguments;
    int argument_count;
    Outcome outcome;
    const Refusal *refusal;
} Step;

/* The state of a group that is known to exist, for which nothing more need be counted. */
static Combined surely_exists;

NullableDatum datum_of_exact_value(const Call *call, NullableDatum value)
{
    if (call->with_interval && !value.isnull)
        value.value = pack_exact(call->result_type, value.value);
    return value;
}

NullableDatum datum_of_outcome(const Call *call, const Outcome *outcome)
{
    if (outcome->exact)
        return datum_of_exact_value(call, outcome->value);
    if (call->with_interval)
        return (NullableDatum){.value = pack_outcome(call->result_type, outcome)};
    if (call->plain)
        fall_back(NEEDS_EXACT_VALUE);
    return outcome->value;
}

static const Const *constant_argument(const Aggref *aggregate, CombineArgument place)
{
    const Expr *argument = list_length(aggregate->args) > (int)place
                               ? list_nth_node(TargetEntry, aggregate->args, place)->expr
                               : NULL;

    if (argument == NULL || !IsA(argument, Const) || ((const Const *)argument)->consttype != INT4OID)
        return NULL;
    return (const Const *)argument;
}

/* The first parameter has type internal, so an integer there shows that the planner made the call. */
static Step *first_step(FunctionCallInfo fcinfo)
{
    const Aggref *aggregate = AggGetAggref(fcinfo);
    const Const *call = aggregate != NULL ? constant_argument(aggregate, COMBINE_CALL) : NULL;

    if (call == NULL)
        refuse_call_from_sql(fcinfo);
    const EState *estate = castNode(AggState, fcinfo->context)->ss.ps.state;
    int param = DatumGetInt32(constant_argument(aggregate, COMBINE_PARAM)->constvalue);
    Step *step = MemoryContextAllocZero(fcinfo->flinfo->fn_mcxt, sizeof(Step));

    step->source = (PartialSource *)DatumGetPointer(estate->es_param_exec_vals[param].value);
    step->call = DatumGetInt32(call->constvalue);
    step->asks_existence = step->call == EXISTENCE_CALL;
    return step;
}

static const Aggregating *aggregating_of(const Step *step)
{
    return &step->source->combiner.partials->aggregating;
}

static Step *begin_step(FunctionCallInfo fcinfo)
{
    if (fcinfo->flinfo->fn_extra == NULL)
        fcinfo->flinfo->fn_extra = first_step(fcinfo);
    Step *step = fcinfo->flinfo->fn_extra;

    step->combined = PG_ARGISNULL(0) ? NULL : (Combined *)PG_GETARG_POINTER(0);
    if (step->asks_existence)
        step->call = aggregating_of(step)->analysis->row_count_call;
    return step;
}

/* A hash table is kept over a rescan unless a parameter has changed, and only then should the bounds have. */
static bool is_left_over(const Step *step)
{
    uint32 generation = step->source->generation;

    if (step->combined->generation != generation)
        return true;
    return step->arguments != NULL && !step->arguments[COMBINE_HANDLE].isnull &&
           generation_of_handle(step->arguments[COMBINE_HANDLE].value) != generation;
}

/* The work leaves its refusal in the step. */
static const Refusal *attempt_step(void (*work)(void *), Step *step)
{
    if (is_left_over(step))
        return refuse(REFUSAL_UNSUPPORTED, "a stable function has changed its value");
    if (attempt_arithmetic(work, step, &aggregating_of(step)->evaluator->harmless) != NULL)
        return refuse_failed_expression();
    return step->refusal;
}

/* False once the round has been refused. */
static bool run_step(void (*work)(void *), Step *step)
{
    PartialSource *source = step->source;

    if (source->refusal.kind != REFUSAL_NONE)
        return false;
    if (step->combined == NULL) {
        step->combined = new_combined(&source->combiner);
        step->combined->generation = source->generation;
    }

    const Refusal *refusal = attempt_step(work, step);
    if (refusal == NULL)
        return true;

    /* The current context is one group's, and will not last. */
    source->refusal = copy_refusal(refusal, source->combiner.host.arena);
    if (aggregating_of(step)->analysis->plain)
        fall_back(source->refusal.reason);
    return false;
}

static void add_row(void *argument)
{
    Step *step = argument;
    Combiner *combiner = &step->source->combiner;
    NullableDatum handle = step->arguments[COMBINE_HANDLE];

    step->refusal = NULL;
    if (handle.isnull)
        combine_row(combiner, step->call, step->arguments[COMBINE_EXTENDED], step->combined);
    else
        step->refusal = combine_partial(combiner, step->call, partial_of_handle(handle.value),
                                        step->arguments + COMBINE_JOINED,
                                        step->argument_count - COMBINE_JOINED, step->combined);
}

static bool shows_existence(const Step *step)
{
    NullableDatum handle = step->arguments[COMBINE_HANDLE];

    if (step->combined == &surely_exists || handle.isnull)
        return true;
    return generation_of_handle(handle.value) == step->source->generation &&
           has_certain_row(&step->source->combiner, partial_of_handle(handle.value));
}

KDE_SQL_FUNCTION(kde_combine_step)
{
    Step *step = begin_step(fcinfo);
    MemoryContext group_memory;

    step->arguments = fcinfo->args + 1;
    step->argument_count = PG_NARGS() - 1;
    if (step->asks_existence && shows_existence(step))
        PG_RETURN_POINTER(&surely_exists);
    (void)AggCheckCallContext(fcinfo, &group_memory);
    MemoryContext caller = MemoryContextSwitchTo(group_memory);
    (void)run_step(add_row, step);
    MemoryContextSwitchTo(caller);
    fcinfo->isnull = step->combined == NULL;
    PG_RETURN_POINTER(step->combined);
}

static void finish(void *argument)
{
    Step *step = argument;

    step->refusal = finish_combined(&step->source->combiner, step->call, step->combined, &step->outcome);
}

/* Only unchanged SQL can be refused here. */
static bool group_exists(const Step *step)
{
    bool exists;
    const Refusal *refusal =
        find_whether_group_exists(aggregating_of(step)->analysis, &step->outcome, &exists);

    if (refusal != NULL)
        fall_back(refusal->reason);
    return exists;
}

/* After a refusal the statement's own expressions still run on the results, so NULL is the harmless one. */
KDE_SQL_FUNCTION(kde_combine_result)
{
    Step *step = begin_step(fcinfo);
    const KeyedPartials *partials = step->source->combiner.partials;

    if (step->combined == &surely_exists)
        PG_RETURN_BOOL(true);
    if (!run_step(finish, step))
        PG_RETURN_NULL();
    if (step->asks_existence)
        PG_RETURN_BOOL(group_exists(step));
    step->source->observe(step->source->observer, step->call, &step->outcome);
    NullableDatum result = datum_of_outcome(partials->calls[step->call].call, &step->outcome);
    fcinfo->isnull = result.isnull;
    return result.value;
}
