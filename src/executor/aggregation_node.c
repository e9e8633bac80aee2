#include "executor/aggregation_node.h"

#include "access/table.h"
#include "nodes/nodeFuncs.h"
#include "utils/datum.h"

#include "catalog/cache.h"
#include "catalog/usage.h"
#include "executor/scan_rows.h"
#include "intervals/combine.h"
#include "intervals/fallback.h"
#include "pg/attempt.h"
#include "pg/expression.h"
#include "query/lookup.h"

typedef struct AggregationState {
    CustomScanState scan;
    int flags;
    Aggregation aggregation;
    Request request;
    bool plain;
    List *tables;     /* held open, so that DDL sees that they are in use */
    List *parameters; /* ExprStates */
    LookupStats own_stats, *stats;
    /* The reply holds until the parameters change. */
    MemoryContext reply_memory;
    Reply reply;
    bool has_reply;
    /* The rows hold until any parameter changes. */
    bool has_rows;
    Refusal refusal;
    int next_row;
    /* For partial aggregates: */
    PlanState *combining;
    PartialSource source;
    MemoryContext round_memory;
    Tuplestorestate *combined;
    TupleTableSlot *combined_row;
    /* For approx_ calls: */
    PlanState *exact;
    const char *first_refusal;
    bool counted;
} AggregationState;

static Serving *serving;

Serving *begin_serving(Serving *next)
{
    Serving *before = serving;

    serving = next;
    return before;
}

static CustomScan *plan_of(const AggregationState *state)
{
    return (CustomScan *)state->scan.ss.ps.plan;
}

static void observe_outcome(void *observer, int call, const Outcome *outcome)
{
    AggregationState *state = observer;

    record_outcome(state->stats, &state->request, call, outcome);
}

static void begin_combining_plan(AggregationState *state, EState *estate)
{
    state->source = (PartialSource){.observe = observe_outcome, .observer = state};
    state->combining = ExecInitNode(linitial(plan_of(state)->custom_plans), estate, state->flags);
    state->scan.custom_ps = list_make1(state->combining);
    state->round_memory =
        AllocSetContextCreate(CurrentMemoryContext, "kdeaqp combining", ALLOCSET_DEFAULT_SIZES);
    state->combined = tuplestore_begin_heap(false, false, work_mem);
    state->combined_row =
        ExecInitExtraTupleSlot(estate, ExecGetResultType(state->combining), &TTSOpsMinimalTuple);
}

static void join_serving(AggregationState *state)
{
    state->stats = serving->stats;
    serving->nodes = lappend(serving->nodes, state);
    if (serving->statement->cost_limit > 0)
        state->request.exact_cost = Min(state->request.exact_cost, serving->statement->cost_limit);
}

static void begin_aggregation(CustomScanState *node, EState *estate, int flags)
{
    AggregationState *state = (AggregationState *)node;
    ListCell *cell;

    prepare_usage();
    state->flags = flags & ~(EXEC_FLAG_BACKWARD | EXEC_FLAG_MARK);
    state->aggregation = unpack_aggregation(plan_of(state)->custom_private);
    state->request = request_of(&state->aggregation);
    state->plain = has_plain_call(&state->request);
    state->own_stats = new_lookup_stats(estate->es_instrument != 0);
    state->stats = &state->own_stats;
    if (state->plain && serving != NULL)
        join_serving(state);
    state->request.describes = state->stats->describes;
    if (state->request.describes)
        state->request.confidence = STANDARD_CONFIDENCE;
    state->parameters = ExecInitExprList(plan_of(state)->custom_exprs, &node->ss.ps);
    state->reply_memory = AllocSetContextCreate(CurrentMemoryContext, "kdeaqp reply", ALLOCSET_DEFAULT_SIZES);
    state->tables = list_make1(table_open(state->aggregation.relid, NoLock));
    foreach (cell, state->aggregation.leaves)
        state->tables = lappend(state->tables, table_open(lfirst_oid(cell), AccessShareLock));
    if (state->aggregation.partial)
        begin_combining_plan(state, estate);
}

typedef struct Parameters {
    AggregationState *state;
    NullableDatum *values;
    bool changed;
} Parameters;

/* A value that has changed is copied only once the old reply's memory has been reset. */
static void evaluate_parameters(void *argument)
{
    Parameters *parameters = argument;
    const NullableDatum *before = parameters->state->has_reply ? parameters->state->request.parameters : NULL;
    ListCell *cell;

    parameters->changed = before == NULL;
    foreach (cell, parameters->state->parameters) {
        ExprState *parameter = lfirst(cell);
        NullableDatum *value = &parameters->values[foreach_current_index(cell)];
        value->value = ExecEvalExpr(parameter, parameters->state->scan.ss.ps.ps_ExprContext, &value->isnull);
        if (parameters->changed)
            continue;
        const NullableDatum *old = &before[foreach_current_index(cell)];
        int16 length;
        bool by_value;
        get_typlenbyval(exprType((Node *)parameter->expr), &length, &by_value);
        parameters->changed = old->isnull != value->isnull ||
                              (!old->isnull && !datum_image_eq(old->value, value->value, by_value, length));
    }
}

static const NullableDatum *copy_parameters(const Parameters *parameters)
{
    NullableDatum *copy = palloc(sizeof(NullableDatum) * list_length(parameters->state->parameters));
    ListCell *cell;

    foreach (cell, parameters->state->parameters) {
        int place = foreach_current_index(cell);
        int16 length;
        bool by_value;
        copy[place] = parameters->values[place];
        get_typlenbyval(exprType((Node *)((ExprState *)lfirst(cell))->expr), &length, &by_value);
        if (!copy[place].isnull)
            copy[place].value = copy_value(copy[place].value, length, by_value);
    }
    return copy;
}

/* NULL, or why there are no parameters. The exact plan might never reach one that fails. */
static const char *find_parameters(Parameters *parameters)
{
    Node *expressions = (Node *)plan_of(parameters->state)->custom_exprs;
    bool harmless = only_built_in(expressions) && !may_run_a_plan(expressions);
    ExprContext *context = parameters->state->scan.ss.ps.ps_ExprContext;

    if (cache_in_use())
        return "the query runs inside another lookup";
    if (!OidIsValid(catalog_relid()))
        return "the extension has been dropped";
    ResetExprContext(context);
    MemoryContext caller = MemoryContextSwitchTo(context->ecxt_per_tuple_memory);
    parameters->values = palloc(sizeof(NullableDatum) * list_length(parameters->state->parameters));
    bool failed = attempt_arithmetic(evaluate_parameters, parameters, &harmless) != NULL;
    MemoryContextSwitchTo(caller);
    return failed ? "a bound cannot be computed" : NULL;
}

static Refusal look_up(AggregationState *state)
{
    Parameters parameters = {.state = state};
    const char *obstacle = find_parameters(&parameters);

    if (obstacle != NULL)
        return (Refusal){.kind = REFUSAL_UNSUPPORTED, .reason = obstacle};
    if (!parameters.changed)
        return state->reply.refusal;
    state->has_reply = false;
    MemoryContextReset(state->reply_memory);
    MemoryContext caller = MemoryContextSwitchTo(state->reply_memory);
    state->request.parameters = copy_parameters(&parameters);
    state->reply = lookup_run(&state->request);
    MemoryContextSwitchTo(caller);
    state->has_reply = true;
    state->source.generation++;
    record_reply(state->stats, &state->request, &state->reply);
    return state->reply.refusal;
}

static void look_up_or_give_up(AggregationState *state)
{
    if (serving == NULL)
        elog(ERROR, "plain aggregates are looked up outside a served plan");
    Refusal refusal = look_up(state);

    if (refusal.kind != REFUSAL_NONE)
        fall_back(refusal.reason);
    if (serving->statement->is_costly && !state->reply.rows_known &&
        (state->aggregation.partial || !state->reply.exact))
        fall_back("the rest of the statement costs too much to be tried with estimates");
}

void look_up_in_advance(const Serving *own)
{
    ListCell *cell;

    foreach (cell, own->nodes)
        look_up_or_give_up(lfirst(cell));
}

/* Combining can refuse at any group, so no row is given before the last is made. */
static Refusal combine_all(AggregationState *state)
{
    PartialSource *source = &state->source;
    ParamExecData *parameters = state->scan.ss.ps.state->es_param_exec_vals;

    /* Each recheck of an UPDATE overwrites the parameters with those of the statement's own nodes. */
    parameters[state->aggregation.source_param].value = PointerGetDatum(source);
    MemoryContextReset(state->round_memory);
    source->combiner = start_combiner(state->reply.partials, state->round_memory);
    source->refusal = (Refusal){REFUSAL_NONE};
    tuplestore_clear(state->combined);
    while (source->refusal.kind == REFUSAL_NONE) {
        TupleTableSlot *row = ExecProcNode(state->combining);
        if (TupIsNull(row))
            break;
        tuplestore_puttupleslot(state->combined, row);
    }
    state->stats->estimated |= !source->combiner.exact;
    return source->refusal;
}

/* It is started once, but only now: that spares a lookup the cost of starting a scan of every partition. */
static void begin_exact_plan(AggregationState *state)
{
    EState *estate = state->scan.ss.ps.state;
    MemoryContext caller = MemoryContextSwitchTo(estate->es_query_cxt);

    notice_exact_scan(state->refusal);
    state->first_refusal = pstrdup(state->refusal.reason);
    state->exact = ExecInitNode(llast(plan_of(state)->custom_plans), estate, state->flags);
    state->scan.custom_ps = lappend(state->scan.custom_ps, state->exact);
    MemoryContextSwitchTo(caller);
}

static void find_rows(AggregationState *state)
{
    if (state->plain)
        look_up_or_give_up(state);
    else
        state->refusal = look_up(state);
    if (state->refusal.kind == REFUSAL_NONE && state->aggregation.partial)
        state->refusal = combine_all(state);
    state->has_rows = true;
    if (state->plain)
        return;
    if (!state->counted)
        count_usage(state->aggregation.relid, state->refusal.reason);
    state->counted = true;
    if (state->refusal.kind != REFUSAL_NONE && state->exact == NULL)
        begin_exact_plan(state);
}

static bool fill_result_row(CustomScanState *node, TupleTableSlot *slot)
{
    AggregationState *state = (AggregationState *)node;
    int column = 0;
    ListCell *cell;

    if (state->next_row == state->reply.row_count)
        return false;
    const ResultRow *row = &state->reply.rows[state->next_row++];
    foreach (cell, state->aggregation.scanned_keys) {
        slot->tts_values[column] = row->keys[lfirst_int(cell)].value;
        slot->tts_isnull[column] = row->keys[lfirst_int(cell)].isnull;
        column++;
    }
    foreach (cell, state->request.calls) {
        int call = foreach_current_index(cell);
        NullableDatum value = row->outcomes != NULL ? datum_of_outcome(lfirst(cell), &row->outcomes[call])
                                                    : datum_of_exact_value(lfirst(cell), row->values[call]);
        slot->tts_values[column] = value.value;
        slot->tts_isnull[column] = value.isnull;
        column++;
    }
    /* The rest are there for the planner's sake, and are never read. */
    for (; column < slot->tts_tupleDescriptor->natts; column++)
        slot->tts_isnull[column] = true;
    return true;
}

/* Both kinds of child have applied HAVING, and give the node's own target list. */
static TupleTableSlot *execute_aggregation(CustomScanState *node)
{
    AggregationState *state = (AggregationState *)node;

    if (!state->has_rows)
        find_rows(state);
    if (state->refusal.kind != REFUSAL_NONE)
        return pass_row_on(node, ExecProcNode(state->exact));
    if (!state->aggregation.partial)
        return next_scanned_row(node, fill_result_row);
    (void)tuplestore_gettupleslot(state->combined, true, false, state->combined_row);
    return pass_row_on(node, state->combined_row);
}

static void rescan_child(const CustomScanState *node, PlanState *child)
{
    if (child == NULL)
        return;
    if (node->ss.ps.chgParam != NULL)
        UpdateChangedParamSet(child, node->ss.ps.chgParam);
    if (child->chgParam == NULL)
        ExecReScan(child);
}

static void rescan_aggregation(CustomScanState *node)
{
    AggregationState *state = (AggregationState *)node;

    state->next_row = 0;
    rescan_child(node, state->exact);
    if (node->ss.ps.chgParam != NULL) {
        state->has_rows = false;
        rescan_child(node, state->combining);
    } else if (state->combined != NULL) {
        tuplestore_rescan(state->combined);
    }
}

static void end_aggregation(CustomScanState *node)
{
    AggregationState *state = (AggregationState *)node;
    ListCell *cell;

    ExecEndNode(state->exact);
    ExecEndNode(state->combining);
    if (state->combined != NULL)
        tuplestore_end(state->combined);
    foreach (cell, state->tables)
        table_close(lfirst(cell), NoLock);
}

/* A statement's node speaks for all its plain aggregations. */
static void explain_approx(CustomScanState *node, List *ancestors, ExplainState *output)
{
    AggregationState *state = (AggregationState *)node;

    if (state->stats->synopses == NIL && OidIsValid(catalog_relid()))
        record_foreseen(state->stats, &state->aggregation);
    explain_lookup_stats(state->stats, output->analyze && state->counted, state->first_refusal, output);
}

Node *create_aggregation_state(CustomScan *plan)
{
#define SHARED_METHODS                                                           \
    .BeginCustomScan = begin_aggregation, .ExecCustomScan = execute_aggregation, \
    .EndCustomScan = end_aggregation, .ReScanCustomScan = rescan_aggregation
    static const CustomExecMethods totals = {.CustomName = "kdeaqp totals", SHARED_METHODS};
    static const CustomExecMethods approx = {
        .CustomName = "kdeaqp", SHARED_METHODS, .ExplainCustomScan = explain_approx};
    AggregationState *state = (AggregationState *)newNode(sizeof(AggregationState), T_CustomScanState);

    state->scan.methods = plan->methods == &totals_methods ? &totals : &approx;
    return (Node *)state;
}

const CustomScanMethods totals_methods = {"kdeaqp totals", create_aggregation_state};
