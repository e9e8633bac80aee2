#include "planner/lookup_scan.h"

#include "access/table.h"
#include "executor/executor.h"
#include "nodes/nodeFuncs.h"
#include "utils/timestamp.h"

#include "catalog/cache.h"
#include "catalog/usage.h"
#include "pg/attempt.h"
#include "pg/expression.h"
#include "pg/settings.h"
#include "planner/hooks.h"
#include "planner/verdict.h"
#include "query/evaluation.h"
#include "query/lookup.h"

static void list_children(LookupState *state)
{
    state->scan.custom_ps = state->join.state != NULL ? list_make1(state->join.state) : NIL;
    if (state->exact != NULL)
        state->scan.custom_ps = lappend(state->scan.custom_ps, state->exact);
}

static void begin_lookup(CustomScanState *node, EState *estate, int flags)
{
    LookupState *state = (LookupState *)node;
    CustomScan *plan = (CustomScan *)node->ss.ps.plan;
    ListCell *cell;

    prepare_usage();
    state->flags = flags & ~(EXEC_FLAG_BACKWARD | EXEC_FLAG_MARK);
    state->aggregation = aggregation_unpack(plan->custom_private);
    state->request = request_of(&state->aggregation);
    state->request.describes = estate->es_instrument != 0 || settings.report != 0;
    state->request.confidence = state->request.describes ? 0.95 : state->request.confidence;
    state->plain = has_plain_call(&state->request);
    state->bounds = ExecInitExprList(plan->custom_exprs, &node->ss.ps);
    state->per_lookup = CreateExprContext(estate);
    state->tables = list_make1(table_open(state->aggregation.relid, NoLock));
    foreach (cell, state->aggregation.leaves)
        state->tables = lappend(state->tables, table_open(lfirst_oid(cell), AccessShareLock));
    if (state->aggregation.joins) {
        state->join = (JoinRun){ExecInitNode(lsecond(plan->custom_plans), estate, state->flags), estate,
                                state->flags, false};
        attach_join_plan(state->request.joiner, &state->join);
        list_children(state);
    }
    state->verdict = state->plain ? join_verdict(state) : NULL;
}

static void evaluate_bounds(void *argument)
{
    LookupState *state = argument;
    NullableDatum *values = palloc(sizeof(NullableDatum) * (list_length(state->bounds) + 1));
    ListCell *cell;

    foreach (cell, state->bounds) {
        NullableDatum *value = &values[foreach_current_index(cell)];
        value->value = ExecEvalExpr(lfirst(cell), state->per_lookup, &value->isnull);
        if (!value->isnull && get_typlen(exprType((Node *)((ExprState *)lfirst(cell))->expr)) == -1)
            value->value = PointerGetDatum(PG_DETOAST_DATUM(value->value));
    }
    state->request.bounds = values;
}

static bool runs_a_plan(Node *node, void *unused)
{
    return node != NULL &&
           (IsA(node, SubPlan) || (IsA(node, Param) && ((Param *)node)->paramkind == PARAM_EXEC) ||
            expression_tree_walker(node, runs_a_plan, NULL));
}

void run_lookup(LookupState *state)
{
    Node *bounds = (Node *)((CustomScan *)state->scan.ss.ps.plan)->custom_exprs;
    bool harmless = only_built_in(bounds) && !runs_a_plan(bounds, NULL);

    ResetExprContext(state->per_lookup);
    MemoryContext caller = MemoryContextSwitchTo(state->per_lookup->ecxt_per_tuple_memory);
    /* The exact plan might never reach a bound that fails. */
    const char *obstacle = cache_in_use() ? "the query runs inside another lookup"
                           : attempt_arithmetic(evaluate_bounds, state, &harmless) != NULL
                               ? "a bound cannot be computed"
                               : NULL;
    state->reply = obstacle != NULL ? (Reply){.refusal = {REFUSAL_UNSUPPORTED, obstacle, NULL, 0}}
                                    : lookup_run(&state->request);
    state->has_reply = true;
    MemoryContextSwitchTo(state->scan.ss.ps.state->es_query_cxt);
    list_children(state);
    MemoryContextSwitchTo(caller);
}

static void start_exact_plan(LookupState *state)
{
    EState *estate = state->scan.ss.ps.state;
    MemoryContext caller = MemoryContextSwitchTo(estate->es_query_cxt);

    if (!state->plain && state->exact_runs == 0 && !is_trial(estate))
        notice_exact_scan(state->reply.refusal);
    state->exact_runs++;
    /* Starting it only now spares a lookup the cost of starting a scan of every partition. */
    if (state->exact == NULL) {
        state->exact = ExecInitNode(linitial(((CustomScan *)state->scan.ss.ps.plan)->custom_plans), estate,
                                    state->flags);
        list_children(state);
    }
    MemoryContextSwitchTo(caller);
}

static void start_lookup(LookupState *state)
{
    bool trial = is_trial(state->scan.ss.ps.state);

    state->request.quiet = trial;
    if (state->plain)
        settle_plain_lookup(state);
    else if (!state->has_reply)
        run_lookup(state);
    if (!state->counted && !trial && (!state->plain || state->verdict->wanted))
        count_usage(state->aggregation.relid, state->reply.refusal.reason);
    if (state->reply.refusal.kind != REFUSAL_NONE)
        start_exact_plan(state);
    state->started = state->counted = true;
    state->next_row = 0;
}

/* A bit for each argument that is not in the row's set, with the last argument lowest. */
static int32 grouping_bits(const List *arguments, const List *sets, int set)
{
    int32 bits = 0;

    for (int i = 0; i < list_length(arguments); i++)
        bits = bits << 1 | (sets != NIL && !list_member_int(list_nth(sets, set), list_nth_int(arguments, i)));
    return bits;
}

static void fill_slot(LookupState *state, int index, TupleTableSlot *slot)
{
    const ResultRow *row = &state->reply.rows[index];
    int column = 0;
    ListCell *cell;

    for (; column < list_length(state->request.keys); column++) {
        slot->tts_values[column] = row->keys[column].value;
        slot->tts_isnull[column] = row->keys[column].isnull;
    }
    for (int c = 0; c < list_length(state->request.calls); c++, column++) {
        NullableDatum value =
            row->outcomes[c].exact || !state->plain ? row->outcomes[c].value : drawn_value(state, index, c);
        slot->tts_values[column] = value.value;
        slot->tts_isnull[column] = value.isnull;
    }
    foreach (cell, state->aggregation.grouping_functions) {
        slot->tts_values[column] =
            Int32GetDatum(grouping_bits(lfirst(cell), state->request.grouping_sets, row->grouping_set));
        slot->tts_isnull[column++] = false;
    }
}

static TupleTableSlot *next_row(ScanState *node)
{
    LookupState *state = (LookupState *)node;
    TupleTableSlot *slot = ExecClearTuple(node->ss_ScanTupleSlot);

    if (!state->started)
        start_lookup(state);
    if (state->reply.refusal.kind != REFUSAL_NONE) {
        TupleTableSlot *exact = ExecProcNode(state->exact);
        if (TupIsNull(exact))
            return slot;
        slot_getallattrs(exact);
        memcpy(slot->tts_values, exact->tts_values, sizeof(Datum) * slot->tts_tupleDescriptor->natts);
        memcpy(slot->tts_isnull, exact->tts_isnull, slot->tts_tupleDescriptor->natts);
        return ExecStoreVirtualTuple(slot);
    }
    while (state->plain && state->next_row < state->reply.row_count && !row_is_drawn(state, state->next_row))
        state->next_row++;
    if (state->next_row == state->reply.row_count)
        return slot;
    MemoryContext caller = MemoryContextSwitchTo(node->ps.ps_ExprContext->ecxt_per_tuple_memory);
    fill_slot(state, state->next_row++, slot);
    MemoryContextSwitchTo(caller);
    return ExecStoreVirtualTuple(slot);
}

/* Not ExecScan, which under an UPDATE's recheck would look for a row of a table that this node never reads.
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
    if (node->ss.ps.chgParam != NULL && !(state->plain && state->reply.refusal.kind != REFUSAL_NONE))
        state->has_reply = false;
    if (state->exact == NULL)
        return;
    if (node->ss.ps.chgParam != NULL)
        UpdateChangedParamSet(state->exact, node->ss.ps.chgParam);
    if (state->exact->chgParam == NULL)
        ExecReScan(state->exact);
}

static void end_lookup(CustomScanState *node)
{
    LookupState *state = (LookupState *)node;
    ListCell *cell;

    ExecEndNode(state->exact);
    ExecEndNode(state->join.state);
    foreach (cell, state->tables)
        table_close(lfirst(cell), NoLock);
}

static void explain_intervals(const LookupState *state, ExplainState *output)
{
    List *intervals = NIL;

    for (int c = 0; c < list_length(state->request.calls); c++) {
        const Outcome *outcome = &state->reply.rows[0].outcomes[c];
        const Answer *answer = &outcome->answer;
        bool is_extreme = ((const Call *)list_nth(state->request.calls, c))->kind == CALL_EXTREME;
        intervals =
            lappend(intervals, is_extreme && outcome->exact ? "exact"
                               : answer->has_interval
                                   ? psprintf("[%.10g, %.10g]", (double)answer->low, (double)answer->high)
                                   : "none");
    }
    ExplainPropertyList(state->request.keys != NIL ? "First Group's 95% Interval" : "95% Interval", intervals,
                        output);
}

static void explain_lookup(CustomScanState *node, List *ancestors, ExplainState *output)
{
    LookupState *state = (LookupState *)node;
    bool ran = output->analyze && state->has_reply, served = ran && state->reply.refusal.kind == REFUSAL_NONE;
    Request described = state->request;

    described.describes = true;
    described.bounds = NULL;
    Reply source = served && state->reply.synopsis != NULL ? state->reply : lookup_foresee(&described);
    if (source.refusal.kind == REFUSAL_NONE && source.tables > 0) {
        ExplainPropertyText("Synopsis", source.synopsis, output);
        if (state->aggregation.pruned)
            ExplainPropertyInteger("Tables", NULL, source.tables, output);
        ExplainPropertyInteger("Synopsis Age", "s",
                               Max(GetCurrentTimestamp() - source.built_at, 0) / USECS_PER_SEC, output);
    }
    if (served && state->reply.row_count > 0)
        explain_intervals(state, output);
    if (served && state->request.keys != NIL)
        ExplainPropertyFloat("Widest Interval", "%", 100 * widest_interval(state), 2, output);
    if (served && (state->reply.new_rows > 0 || state->reply.changed_rows > 0 ||
                   output->format != EXPLAIN_FORMAT_TEXT)) {
        ExplainPropertyInteger("New Rows Read", NULL, state->reply.new_rows, output);
        ExplainPropertyInteger("Changes Allowed For", NULL, (int64)state->reply.changed_rows, output);
    }
    if (ran)
        ExplainPropertyBool("Exact Plan Ran", state->exact_runs > 0, output);
    if (ran && !served)
        ExplainPropertyText("Reason", state->reply.refusal.reason, output);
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
