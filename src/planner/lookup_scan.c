/* The executor's node. It looks up every result row at once, or else starts the exact plan. */
#include "planner/hooks.h"

#include "executor/executor.h"
#include "utils/float.h"
#include "utils/numeric.h"
#include "utils/timestamp.h"

#include "pg/keys.h"
#include "pg/settings.h"
#include "pg/sql_values.h"
#include "planner/match.h"
#include "planner/statement.h"
#include "query/quantiles.h"

typedef struct LookupState {
    CustomScanState scan;
    int flags;
    Aggregation aggregation;
    Match match;
    List *bounds; /* ExprStates */
    Fractions *fractions;
    ExprContext *per_lookup;
    PlanState *exact;
    bool started, noticed;
    int next_row;
    int64 exact_runs;
} LookupState;

static void begin_lookup(CustomScanState *node, EState *estate, int flags)
{
    LookupState *state = (LookupState *)node;
    CustomScan *plan = (CustomScan *)node->ss.ps.plan;

    state->flags = flags & ~(EXEC_FLAG_BACKWARD | EXEC_FLAG_MARK);
    state->aggregation = aggregation_unpack(plan->custom_private);
    const char *obstacle = match_aggregation(&state->aggregation, &state->match);
    if (obstacle != NULL || list_length(state->match.matcher.slots) != list_length(plan->custom_exprs))
        elog(ERROR, "the plan no longer matches its query: %s",
             obstacle != NULL ? obstacle : "its bounds differ");
    state->bounds = ExecInitExprList(plan->custom_exprs, &node->ss.ps);
    state->fractions = palloc0(sizeof(Fractions) * list_length(state->match.aggregates));
    state->per_lookup = CreateExprContext(estate);
    state->match.lookup.confidence = estate->es_instrument != 0 ? 0.95 : 0;
}

/* A quantile with an array of fractions is several outputs. */
static List *expand_outputs(LookupState *state)
{
    List *outputs = NIL;
    ListCell *cell;

    foreach (cell, state->match.aggregates) {
        MatchedAggregate *aggregate = lfirst(cell);
        Fractions *fractions = &state->fractions[foreach_current_index(cell)];
        *fractions = aggregate->fractions != NULL
                         ? read_fractions(*aggregate->fractions, aggregate->many_fractions)
                         : (Fractions){.count = 1};
        for (int i = 0; i < fractions->count; i++) {
            Output *output = memcpy(palloc(sizeof(Output)), &aggregate->output, sizeof(Output));
            output->fraction =
                fractions->values != NULL && !fractions->nulls[i] ? DatumGetFloat8(fractions->values[i]) : 0;
            outputs = lappend(outputs, output);
        }
    }
    return outputs;
}

static void start_exact_plan(LookupState *state)
{
    EState *estate = state->scan.ss.ps.state;
    Refusal refusal = state->match.lookup.refusal;
    MemoryContext caller = MemoryContextSwitchTo(estate->es_query_cxt);

    if (!state->match.has_plain && !state->noticed)
        notice_exact_scan(refusal);
    state->noticed = true;
    state->exact_runs++;
    /* Starting it only now spares a lookup the cost of opening every partition. */
    if (state->exact == NULL) {
        state->exact = ExecInitNode(linitial(((CustomScan *)state->scan.ss.ps.plan)->custom_plans), estate,
                                    state->flags);
        state->scan.custom_ps = list_make1(state->exact);
    }
    MemoryContextSwitchTo(caller);
}

static void start_lookup(LookupState *state)
{
    Lookup *lookup = &state->match.lookup;
    ListCell *bound, *slot;

    ResetExprContext(state->per_lookup);
    MemoryContext caller = MemoryContextSwitchTo(state->per_lookup->ecxt_per_tuple_memory);
    forboth (bound, state->bounds, slot, state->match.matcher.slots) {
        NullableDatum *value = lfirst(slot);
        value->value = ExecEvalExpr(lfirst(bound), state->per_lookup, &value->isnull);
    }
    lookup->outputs = expand_outputs(state);
    if (state->match.has_plain && !(settings.approximate && result_goes_to_client()))
        lookup->refusal = (Refusal){REFUSAL_UNSUPPORTED, "the result could be stored", NULL};
    else
        lookup_run(lookup);
    MemoryContextSwitchTo(caller);
    if (lookup->refusal.kind != REFUSAL_NONE)
        start_exact_plan(state);
    state->started = true;
    state->next_row = 0;
}

static Datum numeric_of_estimate(Real estimate, int scale)
{
    Real scaled = scale >= 0 ? estimate * raw_per_unit(coding_with_scale(scale)) : HUGE_VALL;

    if (fabsl(scaled) < 0x1p63L)
        return NumericGetDatum(int64_div_fast_to_numeric(llroundl(scaled), scale));
    return numeric_of_double(DatumGetFloat8(float8_of_estimate(estimate)));
}

static Datum typed_estimate(const MatchedAggregate *aggregate, Real estimate, int scale)
{
    if (aggregate->result_type == NUMERICOID)
        return numeric_of_estimate(estimate, aggregate->output.aggregate == AGGREGATE_SUM ? scale : -1);
    if (aggregate->result_type == INT8OID)
        return DirectFunctionCall1(numeric_int8, numeric_of_estimate(estimate, 0));
    if (aggregate->result_type == FLOAT4OID)
        return DirectFunctionCall1(dtof, float8_of_estimate(estimate));
    return float8_of_estimate(estimate);
}

static void fill_slot(LookupState *state, const ResultRow *row, TupleTableSlot *slot)
{
    const Answer *answer = row->answers;
    int column = 0;
    ListCell *cell;

    for (; column < list_length(state->match.lookup.keys); column++) {
        slot->tts_values[column] = row->keys[column].value;
        slot->tts_isnull[column] = row->keys[column].isnull;
    }
    foreach (cell, state->match.aggregates) {
        const MatchedAggregate *aggregate = lfirst(cell);
        const Fractions *fractions = &state->fractions[foreach_current_index(cell)];
        NullableDatum result = {.isnull = fractions->count > 0 && answer->is_null};
        if (!result.isnull && aggregate->fractions != NULL) {
            Real *values = palloc0(sizeof(Real) * (fractions->count + 1));
            for (int i = 0; i < fractions->count; i++)
                values[i] = answer[i].estimate;
            result = quantile_result(fractions, values, aggregate->output.column->type);
        } else if (!result.isnull) {
            result.value =
                aggregate->output.aggregate == AGGREGATE_COUNT
                    ? Int64GetDatum(llroundl(answer->estimate))
                    : typed_estimate(aggregate, answer->estimate, state->match.lookup.decimal_scale);
        }
        slot->tts_values[column] = result.value;
        slot->tts_isnull[column++] = result.isnull;
        answer += fractions->count;
    }
}

static TupleTableSlot *next_row(ScanState *node)
{
    LookupState *state = (LookupState *)node;
    TupleTableSlot *slot = ExecClearTuple(node->ss_ScanTupleSlot);

    if (!state->started)
        start_lookup(state);
    if (state->match.lookup.refusal.kind != REFUSAL_NONE) {
        TupleTableSlot *exact = ExecProcNode(state->exact);
        return TupIsNull(exact) ? slot : ExecCopySlot(slot, exact);
    }
    if (state->next_row == list_length(state->match.lookup.rows))
        return slot;
    MemoryContext caller = MemoryContextSwitchTo(node->ps.ps_ExprContext->ecxt_per_tuple_memory);
    fill_slot(state, list_nth(state->match.lookup.rows, state->next_row++), slot);
    MemoryContextSwitchTo(caller);
    return ExecStoreVirtualTuple(slot);
}

/*
 * Not ExecScan, which under an UPDATE's recheck would look for a row of a table that this node never
 * reads.
 */
static TupleTableSlot *execute_lookup(CustomScanState *node)
{
    ExprContext *context = node->ss.ps.ps_ExprContext;

    for (;;) {
        CHECK_FOR_INTERRUPTS();
        ResetExprContext(context);
        TupleTableSlot *slot = context->ecxt_scantuple = next_row(&node->ss);
        if (TupIsNull(slot))
            return NULL;
        if (ExecQual(node->ss.ps.qual, context))
            return node->ss.ps.ps_ProjInfo != NULL ? ExecProject(node->ss.ps.ps_ProjInfo) : slot;
        InstrCountFiltered1(node, 1);
    }
}

static void rescan_lookup(CustomScanState *node)
{
    LookupState *state = (LookupState *)node;

    state->started = false;
    if (state->exact == NULL)
        return;
    if (node->ss.ps.chgParam != NULL)
        UpdateChangedParamSet(state->exact, node->ss.ps.chgParam);
    if (state->exact->chgParam == NULL)
        ExecReScan(state->exact);
}

static void end_lookup(CustomScanState *node)
{
    ExecEndNode(((LookupState *)node)->exact);
}

typedef struct Explanation {
    LookupState *state;
    ExplainState *output;
} Explanation;

static void explain_source(void *argument)
{
    Explanation *explanation = argument;
    const Lookup *lookup = &explanation->state->match.lookup;
    Needs needs = lookup_needs(lookup);
    Source source;

    if (source_choose(lookup->relid, lookup->leaves, &needs, &source).kind != REFUSAL_NONE ||
        source.synopses == NIL)
        return;
    const Recipe *recipe = &((const Stored *)linitial(source.synopses))->recipe;
    ExplainPropertyText(
        "Synopsis",
        psprintf("%s (%s)%s", table_label(lookup->relid), join_names(recipe->columns),
                 recipe->group_by != NIL ? psprintf(" by (%s)", join_names(recipe->group_by)) : ""),
        explanation->output);
    if (lookup->leaves != NULL)
        ExplainPropertyInteger("Tables", NULL, list_length(source.synopses), explanation->output);
    ExplainPropertyInteger("Synopsis Age", "s",
                           Max(GetCurrentTimestamp() - source.built_at, 0) / USECS_PER_SEC,
                           explanation->output);
}

static void explain_lookup(CustomScanState *node, List *ancestors, ExplainState *output)
{
    LookupState *state = (LookupState *)node;
    const Lookup *lookup = &state->match.lookup;
    List *intervals = NIL;

    with_cache(explain_source, &(Explanation){state, output});
    if (!output->analyze || !state->started)
        return;
    if (lookup->refusal.kind == REFUSAL_NONE && lookup->rows != NIL) {
        const Answer *answers = ((ResultRow *)linitial(lookup->rows))->answers;
        for (int i = 0; i < list_length(lookup->outputs); i++)
            intervals = lappend(
                intervals, answers[i].has_interval
                               ? psprintf("[%.10g, %.10g]", (double)answers[i].low, (double)answers[i].high)
                               : "none");
        ExplainPropertyList(lookup->keys != NIL ? "First Group's 95% Interval" : "95% Interval", intervals,
                            output);
    }
    ExplainPropertyBool("Exact Plan Ran", state->exact_runs > 0, output);
    if (lookup->refusal.kind != REFUSAL_NONE)
        ExplainPropertyText("Reason", lookup->refusal.reason, output);
}

static Node *create_state(CustomScan *plan)
{
    static const CustomExecMethods methods = {.CustomName = "kdeaqp",
                                              .BeginCustomScan = begin_lookup,
                                              .ExecCustomScan = execute_lookup,
                                              .EndCustomScan = end_lookup,
                                              .ReScanCustomScan = rescan_lookup,
                                              .ExplainCustomScan = explain_lookup};
    LookupState *state = (LookupState *)newNode(sizeof(LookupState), T_CustomScanState);

    state->scan.methods = &methods;
    return (Node *)state;
}

const CustomScanMethods lookup_scan_methods = {"kdeaqp", create_state};
