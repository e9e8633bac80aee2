#include "executor/statement_node.h"

#include "access/relation.h"
#include "optimizer/optimizer.h"
#include "utils/snapmgr.h"

#include "catalog/catalog.h"
#include "catalog/usage.h"
#include "executor/aggregation_node.h"
#include "executor/receivers.h"
#include "executor/scan_rows.h"
#include "executor/served_run.h"
#include "pg/settings.h"

typedef struct StatementState StatementState;

typedef struct ExactReceiver {
    DestReceiver receiver;
    StatementState *state;
} ExactReceiver;

struct StatementState {
    CustomScanState scan;
    Statement statement;
    ServedRun run;
    List *tables; /* held open, so that DDL sees that a cursor uses them before either plan has started */
    Oid user;     /* whose rights were checked */
    /* Of the outer executor's current run: */
    bool may_serve;
    uint64 count;
    DestReceiver *destination;
    /* The rows so far, of either plan: */
    bool decided;        /* which plan gives them */
    bool complete;       /* that plan has no more */
    const char *refusal; /* why it is the exact plan, or NULL */
    Tuplestorestate *rows;
    TupleTableSlot *row;
    int64 position;
    QueryDesc *exact;
    ExactReceiver exact_receiver;
    bool forwards; /* the exact plan's rows go straight to the destination */
};

bool is_statement_plan(const PlannedStmt *plan)
{
    const CustomScan *top = (const CustomScan *)plan->planTree;

    return top != NULL && IsA(top, CustomScan) && top->methods == &kdeaqp_methods &&
           is_packed_statement(top->custom_private);
}

void prepare_statement_run(QueryDesc *query, bool may_serve, uint64 count)
{
    StatementState *state = (StatementState *)query->planstate;

    state->may_serve = may_serve;
    state->count = count;
    state->destination = query->dest;
}

static List *open_tables(const List *range_table)
{
    List *tables = NIL;
    ListCell *cell;

    foreach (cell, range_table) {
        const RangeTblEntry *entry = lfirst(cell);
        if (entry->rtekind == RTE_RELATION)
            tables = lappend(tables, relation_open(entry->relid, NoLock));
    }
    return tables;
}

static void begin_statement(CustomScanState *node, EState *estate, int flags)
{
    StatementState *state = (StatementState *)node;
    TupleDesc description = node->ss.ps.ps_ResultTupleDesc;

    prepare_usage();
    state->statement = unpack_statement(((CustomScan *)node->ss.ps.plan)->custom_private);
    state->tables = open_tables(estate->es_range_table);
    state->user = GetUserId();
    state->row = ExecInitExtraTupleSlot(estate, description, &TTSOpsMinimalTuple);
    state->run = (ServedRun){.statement = &state->statement,
                             .text = estate->es_sourceText,
                             .parameters = estate->es_param_list_info,
                             .environment = estate->es_queryEnv,
                             .instrument_options = estate->es_instrument,
                             .keeps_rows = true,
                             .may_go_back = flags & EXEC_FLAG_BACKWARD,
                             .description = description,
                             .stats = new_lookup_stats(estate->es_instrument != 0)};
}

static void report_and_count(StatementState *state)
{
    ListCell *cell;

    foreach (cell, state->statement.aggregations)
        count_usage(unpack_aggregation(lfirst(cell)).relid, state->refusal);
    if (settings.report == 0)
        return;
    if (state->refusal != NULL) {
        report_exact_plan(state->refusal);
        return;
    }
    name_unused_synopses(&state->run.stats, &state->statement);
    report_served(&state->run.stats);
}

static void try_served_plan(StatementState *state)
{
    state->run.stats.describes |= settings.report != 0;
    state->refusal = state->user == GetUserId() ? run_served_plan(&state->run) : "the role has changed";
    report_and_count(state);
}

/* Rows are kept only for a cursor that may go back, or so that EXPLAIN can count them. */
static bool can_forward(const StatementState *state)
{
    const EState *estate = state->scan.ss.ps.state;

    return state->destination != NULL && !(estate->es_top_eflags & (EXEC_FLAG_BACKWARD | EXEC_FLAG_REWIND)) &&
           estate->es_instrument == 0;
}

static void choose_plan(StatementState *state)
{
    state->decided = true;
    if (state->may_serve)
        try_served_plan(state);
    else
        state->refusal = "the result could be stored";

    if (state->refusal == NULL) {
        state->rows = state->run.rows;
        state->complete = true;
    } else if (can_forward(state)) {
        state->forwards = true;
    } else {
        state->rows = tuplestore_begin_heap(state->run.may_go_back, false, work_mem);
    }
}

static bool receive_exact_row(TupleTableSlot *slot, DestReceiver *receiver)
{
    StatementState *state = ((ExactReceiver *)receiver)->state;

    if (!state->forwards) {
        tuplestore_puttupleslot(state->rows, slot);
        return true;
    }
    state->scan.ss.ps.state->es_processed++;
    return state->destination->receiveSlot(slot, state->destination);
}

/* A cursor is read with the rights that it was declared with. */
static void check_rights_as(const PlannedStmt *plan, Oid user)
{
    ListCell *cell;

    foreach (cell, permissions_of_plan(plan)) {
        Permissions *permissions = lfirst(cell);
        if (!OidIsValid(permissions->checkAsUser) && user != GetUserId())
            permissions->checkAsUser = user;
    }
}

/* A copy of the text is not the client's own, so this library's planner hook leaves the query alone. */
static void start_exact_plan(StatementState *state)
{
    const ServedRun *run = &state->run;
    const char *text = pstrdup(run->text);
    PlannedStmt *plan = planner(copyObject(state->statement.untouched), text, state->statement.cursor_options,
                                run->parameters);

    check_rights_as(plan, state->user);
    state->exact_receiver = (ExactReceiver){receiver_of_rows(receive_exact_row), state};
    state->exact =
        CreateQueryDesc(plan, text, GetActiveSnapshot(), InvalidSnapshot, &state->exact_receiver.receiver,
                        run->parameters, run->environment, run->instrument_options);
    ExecutorStart(state->exact, 0);
}

/*
 * It is asked for as many rows as this node was, so it stops early, or runs in parallel, as it would alone. A
 * count of 0 asks for all rows.
 */
static void run_exact_plan(StatementState *state)
{
    bool is_first = state->exact == NULL;

    if (is_first)
        start_exact_plan(state);
    ExecutorRun(state->exact, ForwardScanDirection,
                state->count RUN_ONCE_ARGUMENT(is_first && state->count == 0));
    state->complete = state->count == 0 || state->exact->estate->es_processed < state->count;
}

static void end_exact_plan(StatementState *state)
{
    if (state->exact == NULL)
        return;
    ExecutorFinish(state->exact);
    ExecutorEnd(state->exact);
    FreeQueryDesc(state->exact);
    state->exact = NULL;
}

/* A tuplestore that has been read to its end stays there, so it is filled before that happens. */
static TupleTableSlot *execute_statement(CustomScanState *node)
{
    StatementState *state = (StatementState *)node;
    bool forward = ScanDirectionIsForward(node->ss.ps.state->es_direction);

    if (!state->decided)
        choose_plan(state);
    if (state->forwards) {
        if (!state->complete)
            run_exact_plan(state);
        return NULL;
    }
    if (forward && !state->complete && state->position == tuplestore_tuple_count(state->rows))
        run_exact_plan(state);
    state->position = forward ? state->position + 1 : Max(state->position - 1, 0);
    (void)tuplestore_gettupleslot(state->rows, forward, false, state->row);
    return pass_row_on(node, state->row);
}

static void rescan_statement(CustomScanState *node)
{
    StatementState *state = (StatementState *)node;

    state->position = 0;
    if (state->rows != NULL)
        tuplestore_rescan(state->rows);
    if (!state->forwards)
        return;
    end_exact_plan(state);
    state->complete = false;
}

static void end_statement(CustomScanState *node)
{
    StatementState *state = (StatementState *)node;
    ListCell *cell;

    end_exact_plan(state);
    if (state->rows != NULL)
        tuplestore_end(state->rows);
    foreach (cell, state->tables)
        relation_close(lfirst(cell), NoLock);
}

/*
 * auto_explain calls this as the portal is dropped. No snapshot is active then, and since a cursor
 * was declared, its role or the extension may have gone.
 */
static void explain_statement(CustomScanState *node, List *ancestors, ExplainState *output)
{
    StatementState *state = (StatementState *)node;

    PushActiveSnapshot(node->ss.ps.state->es_snapshot);
    Oid catalog = try_lock_catalog();
    bool can_start = is_planned_with(&state->statement, catalog) && state->user == GetUserId();
    if (can_start)
        name_unused_synopses(&state->run.stats, &state->statement);
    explain_lookup_stats(&state->run.stats, output->analyze && state->decided, state->refusal, output);
    if (state->exact != NULL)
        explain_inner_plan("Exact Plan", state->exact, output);
    else if (can_start)
        explain_served_plan(&state->run, output);
    unlock_catalog(catalog);
    PopActiveSnapshot();
}

static Node *create_statement_state(void)
{
    static const CustomExecMethods methods = {.CustomName = "kdeaqp",
                                              .BeginCustomScan = begin_statement,
                                              .ExecCustomScan = execute_statement,
                                              .EndCustomScan = end_statement,
                                              .ReScanCustomScan = rescan_statement,
                                              .ExplainCustomScan = explain_statement};
    StatementState *state = (StatementState *)newNode(sizeof(StatementState), T_CustomScanState);

    state->scan.methods = &methods;
    return (Node *)state;
}

static Node *create_state(CustomScan *plan)
{
    return is_packed_statement(plan->custom_private) ? create_statement_state()
                                                     : create_aggregation_state(plan);
}

const CustomScanMethods kdeaqp_methods = {.CustomName = "kdeaqp", .CreateCustomScanState = create_state};
