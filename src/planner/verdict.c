#include "planner/verdict.h"

#include <float.h>

#include "access/xact.h"
#include "executor/executor.h"

#include "pg/settings.h"
#include "planner/hooks.h"
#include "planner/statement.h"

static ExecutorRun_hook_type earlier_hook;
/* Of the statements that are open in this connection. */
static dlist_head verdicts = DLIST_STATIC_INIT(verdicts);

static Verdict *find_verdict(const EState *estate)
{
    dlist_iter iterator;

    dlist_foreach (iterator, &verdicts)
        if (dlist_container(Verdict, link, iterator.cur)->estate == estate)
            return dlist_container(Verdict, link, iterator.cur);
    return NULL;
}

static void unlink_verdict(void *verdict)
{
    dlist_delete(&((Verdict *)verdict)->link);
}

Verdict *join_verdict(LookupState *state)
{
    EState *estate = state->scan.ss.ps.state;
    Verdict *verdict = find_verdict(estate);

    if (verdict == NULL) {
        verdict = MemoryContextAlloc(estate->es_query_cxt, sizeof(Verdict));
        *verdict = (Verdict){.unlink = {unlink_verdict, verdict, NULL}, .estate = estate};
        MemoryContextRegisterResetCallback(estate->es_query_cxt, &verdict->unlink);
        dlist_push_head(&verdicts, &verdict->link);
    }
    const LookupState *previous = verdict->lookups != NIL ? llast(verdict->lookups) : NULL;
    state->first_column =
        previous != NULL ? previous->first_column + list_length(previous->request.calls) : 0;
    /* One that starts later is inside an exact plan, and has not been tried. */
    if (!verdict->reached)
        verdict->lookups = lappend(verdict->lookups, state);
    return verdict;
}

static void refuse_lookup(LookupState *state, RefusalKind kind, const char *reason)
{
    state->reply = (Reply){.refusal = {kind, reason, NULL, 0}};
    state->has_reply = true;
}

void settle_plain_lookup(LookupState *state)
{
    const Verdict *verdict = state->verdict;
    const LookupState *original = original_of(state);

    if (original != NULL) {
        state->reply = original->reply;
        state->ranks = original->ranks;
        state->has_reply = true;
        return;
    }
    if (!verdict->wanted)
        refuse_lookup(state, REFUSAL_UNSUPPORTED, "the result could be stored");
    if (!state->has_reply)
        run_lookup(state);
    if (state->reply.refusal.kind == REFUSAL_NONE && !state->reply.exact &&
        !(verdict->accepts_estimates && list_member_ptr(verdict->lookups, state)))
        refuse_lookup(state, REFUSAL_TOO_WIDE,
                      "an estimate would be used by the statement before it could be checked");
}

Verdict *reach_verdict(QueryDesc *query, bool wanted)
{
    Verdict *verdict = find_verdict(query->estate);
    const char *reason = NULL;
    bool estimates = false;
    ListCell *cell;

    if (verdict == NULL || verdict->reached)
        return verdict;
    verdict->reached = true;
    verdict->wanted = wanted;
    foreach (cell, wanted ? verdict->lookups : NIL) {
        LookupState *state = lfirst(cell);
        /* Conflicts are found from the rows that a transaction reads. */
        if (IsolationIsSerializable())
            refuse_lookup(state, REFUSAL_UNSUPPORTED, "the transaction is serializable");
        if (!state->aggregation.correlated && !state->has_reply)
            run_lookup(state);
    }
    foreach (cell, wanted ? verdict->lookups : NIL) {
        const LookupState *state = lfirst(cell);
        if (state->aggregation.correlated || state->reply.refusal.kind != REFUSAL_NONE)
            reason = "another part of the statement runs exactly or row by row, so its estimates cannot be "
                     "checked cheaply";
        else
            estimates |= !state->reply.exact;
    }
    if (estimates && reason == NULL)
        reason = try_statement(query, verdict);
    verdict->accepts_estimates = estimates && reason == NULL;
    foreach (cell, estimates && reason != NULL ? verdict->lookups : NIL) {
        LookupState *state = lfirst(cell);
        if (state->has_reply && state->reply.refusal.kind == REFUSAL_NONE && !state->reply.exact)
            refuse_lookup(state, REFUSAL_TOO_WIDE, reason);
    }
    return verdict;
}

double widest_interval(const LookupState *state)
{
    /* Zero is kept for answers that are exact to the last digit. */
    Real widest = state->reply.exact || state->reply.row_count == 0 ? 0 : DBL_EPSILON;

    for (const ResultRow *row = state->reply.rows; row < state->reply.rows + state->reply.row_count; row++)
        for (int c = 0; c < list_length(state->request.calls) && !row->absent; c++) {
            const Answer *answer = &row->outcomes[c].answer;
            if (!row->outcomes[c].exact && answer->has_interval && !answer->is_null &&
                answer->low < answer->high)
                widest = Max(widest, Max(answer->high - answer->estimate, answer->estimate - answer->low) /
                                         fabsl(answer->estimate));
        }
    return (double)widest;
}

const char *describe_verdict(const Verdict *verdict, const char **source)
{
    ListCell *cell;

    *source = NULL;
    foreach (cell, verdict->lookups) {
        const LookupState *state = lfirst(cell);
        if (state->reply.refusal.kind != REFUSAL_NONE)
            return state->reply.refusal.reason;
        const char *own =
            state->reply.synopsis != NULL ? state->reply.synopsis : table_label(state->aggregation.relid);
        if (*source == NULL || strstr(*source, own) == NULL)
            *source = *source == NULL ? own : psprintf("%s and %s", *source, own);
    }
    return NULL;
}

static void report_verdict(const Verdict *verdict)
{
    const char *source, *reason = describe_verdict(verdict, &source);
    double widest = 0;
    ListCell *cell;

    foreach (cell, verdict->lookups)
        widest = Max(widest, widest_interval(lfirst(cell)));
    report_statement(reason == NULL,
                     reason != NULL ? reason : psprintf("%s, widest interval %.2g%%", source, 100 * widest));
}

/* Before the server's own function, which may enter parallel mode: a trial needs a subtransaction. */
static void on_executor_run(QueryDesc *query, ScanDirection direction, uint64 count RUN_ONCE_PARAMETER)
{
    const Verdict *verdict = find_verdict(query->estate);

    if (verdict != NULL && !verdict->reached) {
        bool wanted = settings.approximate && goes_to_client(query->dest) && !IsInParallelMode() &&
                      !InSecurityRestrictedOperation();
        MemoryContext caller = MemoryContextSwitchTo(query->estate->es_query_cxt);
        (void)reach_verdict(query, wanted);
        if (wanted && settings.report != 0)
            report_verdict(verdict);
        MemoryContextSwitchTo(caller);
    }
    (earlier_hook != NULL ? earlier_hook : standard_ExecutorRun)(query, direction,
                                                                 count RUN_ONCE_ARGUMENT(run_once));
}

void install_verdict_hook(void)
{
    earlier_hook = ExecutorRun_hook;
    ExecutorRun_hook = on_executor_run;
}
