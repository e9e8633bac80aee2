#include "executor/served_run.h"

#include "access/xact.h"
#include "executor/executor.h"
#include "nodes/nodeFuncs.h"
#include "utils/resowner.h"
#include "utils/snapmgr.h"

#include "catalog/catalog.h"
#include "executor/aggregation_node.h"
#include "executor/receivers.h"
#include "intervals/error_limit.h"
#include "intervals/fallback.h"
#include "intervals/sort_keys.h"
#include "pg/attempt.h"
#include "pg/settings.h"

/* Checks each row of the served plan, and keeps what the client is to see of it. */
typedef struct Checker {
    DestReceiver receiver;
    ServedRun *run;
    Oid estimate_type;
    int column_count;
    ColumnErrors *columns;
    Datum *values;
    MemoryContext row_memory;
    int64 row_count;
    bool has_uncertain_row;
} Checker;

static Presence presence_of_row(const Checker *checker, const TupleTableSlot *slot)
{
    if (!checker->run->statement->has_presence)
        return PRESENCE_CERTAIN;
    return DatumGetInt32(slot->tts_values[checker->column_count]);
}

/* Fills checker->values with what the client is to see. Returns whether any of that was an estimate. */
static bool check_values(Checker *checker, const TupleTableSlot *slot, Presence presence)
{
    bool has_estimate = false;

    for (int i = 0; i < checker->column_count; i++) {
        Oid type = TupleDescAttr(slot->tts_tupleDescriptor, i)->atttypid;

        if (type == checker->estimate_type && !slot->tts_isnull[i]) {
            checker->values[i] = check_output_value(&checker->columns[i], slot->tts_values[i], presence);
            has_estimate = true;
        } else {
            checker->values[i] = slot->tts_values[i];
        }
    }
    return has_estimate;
}

static bool check_row(TupleTableSlot *slot, DestReceiver *receiver)
{
    Checker *checker = (Checker *)receiver;
    ServedRun *run = checker->run;

    slot_getallattrs(slot);
    Presence presence = presence_of_row(checker, slot);
    if (presence != PRESENCE_CERTAIN && settings.error_scale != SCALE_COLUMN)
        fall_back(GROUP_MAY_BE_EMPTY);

    MemoryContext caller = MemoryContextSwitchTo(checker->row_memory);
    bool has_estimate = check_values(checker, slot, presence);
    /* Only its values can show that a group is too small to be missed. */
    if (presence != PRESENCE_CERTAIN && !has_estimate)
        fall_back(GROUP_MAY_BE_EMPTY);
    if (run->keeps_rows && presence != PRESENCE_UNLIKELY)
        tuplestore_putvalues(run->rows, run->description, checker->values, slot->tts_isnull);
    MemoryContextSwitchTo(caller);
    MemoryContextReset(checker->row_memory);

    checker->has_uncertain_row |= presence != PRESENCE_CERTAIN;
    checker->row_count++;
    return true;
}

static void prepare_checker(Checker *checker, TupleDesc served)
{
    checker->estimate_type = estimate_type();
    checker->column_count = checker->run->statement->has_presence ? served->natts - 1 : served->natts;
    checker->columns = palloc0(sizeof(ColumnErrors) * checker->column_count);
    checker->values = palloc(sizeof(Datum) * checker->column_count);
    checker->row_memory = AllocSetContextCreate(CurrentMemoryContext, "kdeaqp row", ALLOCSET_SMALL_SIZES);
}

/* What counts for the client is the widest interval that it is shown. */
static void finish_checks(const Checker *checker)
{
    LookupStats *stats = &checker->run->stats;

    /* If that row does not exist, LIMIT would have taken one more, of any size. */
    if (checker->has_uncertain_row && checker->row_count >= checker->run->statement->row_limit)
        fall_back(GROUP_MAY_BE_EMPTY);
    stats->widest = 0;
    for (int i = 0; i < checker->column_count; i++) {
        check_output_column(&checker->columns[i]);
        stats->widest = Max(stats->widest, checker->columns[i].widest);
    }
}

static QueryDesc *describe_served_plan(const ServedRun *run, DestReceiver *receiver)
{
    return CreateQueryDesc(run->statement->served, run->text, GetActiveSnapshot(), InvalidSnapshot, receiver,
                           run->parameters, run->environment, run->instrument_options);
}

typedef struct NodeInstrumentation {
    const Plan *plan;
    Instrumentation counts;
} NodeInstrumentation;

static bool save_instrumentation(PlanState *node, void *context)
{
    ServedRun *run = context;
    MemoryContext caller = MemoryContextSwitchTo(run->stats.memory);
    NodeInstrumentation *saved = palloc(sizeof(NodeInstrumentation));

    saved->plan = node->plan;
    saved->counts = *node->instrument;
    run->instrumentation = lappend(run->instrumentation, saved);
    MemoryContextSwitchTo(caller);
    return planstate_tree_walker(node, save_instrumentation, run);
}

/* The first read writes the last buffer, which may pass temp_file_limit. */
static void flush_rows(const ServedRun *run)
{
    if (tuplestore_in_memory(run->rows))
        return;
    (void)tuplestore_advance(run->rows, true);
    tuplestore_rescan(run->rows);
}

static void execute_served_plan(ServedRun *run, const Serving *serving)
{
    Checker checker = {.receiver = receiver_of_rows(check_row), .run = run};
    QueryDesc *query = describe_served_plan(run, &checker.receiver);

    ExecutorStart(query, 0);
    prepare_checker(&checker, query->tupDesc);
    if (run->statement->is_costly)
        look_up_in_advance(serving);

    /* If nobody wants the rows of a costly plan, its lookups are taken to show whether it would be served. */
    if (run->keeps_rows || !run->statement->is_costly) {
        ExecutorRun(query, ForwardScanDirection, 0 RUN_ONCE_ARGUMENT(true));
        finish_checks(&checker);
    }
    if (run->keeps_rows)
        flush_rows(run);

    ExecutorFinish(query);
    if (run->instrument_options != 0)
        (void)save_instrumentation(query->planstate, run);
    ExecutorEnd(query);
    FreeQueryDesc(query);
}

/* attempt_run puts back the outer Serving and Overlaps, whether or not this fails. */
static void run_to_the_end(void *argument)
{
    ServedRun *run = argument;
    /* The subtransaction's context goes with it only if it fails. */
    MemoryContext memory = AllocSetContextCreate(CurTransactionContext, "kdeaqp run", ALLOCSET_SMALL_SIZES);
    MemoryContext caller = MemoryContextSwitchTo(memory);
    Serving serving = {.statement = run->statement, .stats = &run->stats};
    Overlaps overlaps = {.memory = memory};

    (void)begin_serving(&serving);
    (void)record_overlaps_in(&overlaps);
    execute_served_plan(run, &serving);
    MemoryContextSwitchTo(caller);
    MemoryContextDelete(memory);
}

/* Its file has an owner of its own, since the file outlasts the subtransaction only if that succeeds. */
static ResourceOwner begin_rows(ServedRun *run)
{
    ResourceOwner outer = CurrentResourceOwner;
    ResourceOwner owner = ResourceOwnerCreate(outer, "kdeaqp rows");

    CurrentResourceOwner = owner;
    run->rows = tuplestore_begin_heap(run->may_go_back, false, work_mem);
    CurrentResourceOwner = outer;
    return owner;
}

/* Ending a store writes its buffer, and that may be the very thing that has failed. */
static void abandon_rows(ServedRun *run, ResourceOwner owner)
{
    if (tuplestore_in_memory(run->rows))
        tuplestore_end(run->rows);
    run->rows = NULL;
    ResourceOwnerRelease(owner, RESOURCE_RELEASE_BEFORE_LOCKS, false, false);
    ResourceOwnerRelease(owner, RESOURCE_RELEASE_LOCKS, false, false);
    ResourceOwnerRelease(owner, RESOURCE_RELEASE_AFTER_LOCKS, false, false);
    ResourceOwnerDelete(owner);
}

static ErrorData *attempt_run(ServedRun *run)
{
    Serving *outer_serving = begin_serving(NULL);
    Overlaps *outer_overlaps = record_overlaps_in(NULL);
    ErrorData *volatile error = NULL;

    PG_TRY();
    {
        error = attempt(run_to_the_end, run);
    }
    PG_FINALLY();
    {
        (void)begin_serving(outer_serving);
        (void)record_overlaps_in(outer_overlaps);
    }
    PG_END_TRY();
    return error;
}

static const char *run_or_abandon(ServedRun *run)
{
    ResourceOwner owner = run->keeps_rows ? begin_rows(run) : NULL;
    ErrorData *error = attempt_run(run);

    if (error == NULL)
        return NULL;
    if (owner != NULL)
        abandon_rows(run, owner);
    return reason_of_failure(error);
}

bool is_planned_with(const Statement *statement, Oid catalog)
{
    return OidIsValid(catalog) && list_member_oid(statement->served->relationOids, catalog);
}

const char *run_served_plan(ServedRun *run)
{
    /* Conflicts are found from the rows that a transaction reads. */
    if (IsolationIsSerializable())
        return "the transaction is serializable";
    Oid catalog = try_lock_catalog();
    const char *refusal = is_planned_with(run->statement, catalog)
                              ? run_or_abandon(run)
                              : "the catalog of synopses is locked, or was dropped";

    unlock_catalog(catalog);
    return refusal;
}

void explain_inner_plan(const char *label, QueryDesc *query, ExplainState *output)
{
    /* It sets the fields that describe one plan, which the outer plan still needs. */
    ExplainState inner = *output;

    inner.settings = false;
    if (output->format == EXPLAIN_FORMAT_TEXT) {
        appendStringInfoSpaces(output->str, 2 * output->indent);
        appendStringInfo(output->str, "%s:\n", label);
        inner.indent++;
    }
    ExplainOpenGroup(label, label, true, &inner);
    ExplainPrintPlan(&inner, query);
    ExplainCloseGroup(label, label, true, &inner);
    output->grouping_stack = inner.grouping_stack;
}

static bool restore_instrumentation(PlanState *node, void *instrumentation)
{
    ListCell *cell;

    foreach (cell, (List *)instrumentation) {
        const NodeInstrumentation *saved = lfirst(cell);
        if (saved->plan == node->plan)
            *node->instrument = saved->counts;
    }
    return planstate_tree_walker(node, restore_instrumentation, instrumentation);
}

/*
 * The executor that ran has ended with its subtransaction, so a new one is given its counts. That one runs
 * nothing, and so is kept from the hooks of other libraries, one of which may be the caller.
 */
void explain_served_plan(const ServedRun *run, ExplainState *output)
{
    QueryDesc *query = describe_served_plan(run, None_Receiver);

    standard_ExecutorStart(query, EXPLAIN_ONLY_FLAGS(output));
    (void)restore_instrumentation(query->planstate, run->instrumentation);
    explain_inner_plan("Served Plan", query, output);
    standard_ExecutorEnd(query);
    FreeQueryDesc(query);
}
