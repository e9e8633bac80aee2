#include "executor/instrumentation.h"

#include <float.h>

#include "utils/timestamp.h"

#include "pg/settings.h"
#include "pg/sql_values.h"
#include "query/lookup.h"

Summary new_summary(bool describes)
{
    return (Summary){.memory = CurrentMemoryContext, .describes = describes, .built_at = DT_NOEND};
}

/* A correlated subquery looks the same synopsis up many times, and it counts once. */
static void add_source(Summary *summary, const Request *request, const Reply *reply)
{
    if (reply->synopsis == NULL || reply->tables == 0 || has_string(summary->synopses, reply->synopsis))
        return;
    MemoryContext caller = MemoryContextSwitchTo(summary->memory);
    summary->synopses = lappend(summary->synopses, pstrdup(reply->synopsis));
    MemoryContextSwitchTo(caller);
    summary->partitioned |= request->leaves != NULL;
    summary->tables += reply->tables;
    summary->built_at = Min(summary->built_at, reply->built_at);
    summary->new_rows += reply->new_rows;
    summary->changed_rows += reply->changed_rows;
}

void summarise_reply(Summary *summary, const Request *request, const Reply *reply)
{
    if (reply->refusal.kind == REFUSAL_STALE || reply->changed_rows > 0)
        summary->changed_table = request->relid;
    if (reply->refusal.kind != REFUSAL_NONE)
        return;
    summary->estimated |= !reply->exact;
    if (!summary->describes)
        return;
    add_source(summary, request, reply);
    summary->grouped |= request->grouped;
    for (int row = 0; row < reply->row_count; row++) {
        const Outcome *outcomes = reply->rows[row].outcomes;
        if (outcomes == NULL)
            continue;
        for (int call = 0; call < list_length(request->calls); call++)
            summarise_outcome(summary, request, call, &outcomes[call]);
    }
}

static const char *interval_text(const Call *call, const Outcome *outcome)
{
    if (outcome->exact && (call->kind == CALL_EXTREME || call->kind == CALL_MODE))
        return "exact";
    if (!outcome->answer.has_interval)
        return "none";
    return psprintf("[%.10g, %.10g]", (double)outcome->answer.low, (double)outcome->answer.high);
}

void summarise_outcome(Summary *summary, const Request *request, int call, const Outcome *outcome)
{
    const Answer *answer = &outcome->answer;

    summary->estimated |= !outcome->exact;
    if (!summary->describes)
        return;
    /* The calls of the first group come first, and in order. */
    if (call == list_length(summary->intervals)) {
        MemoryContext caller = MemoryContextSwitchTo(summary->memory);
        summary->intervals =
            lappend(summary->intervals, (void *)interval_text(list_nth(request->calls, call), outcome));
        MemoryContextSwitchTo(caller);
    }
    if (!outcome->exact && answer->has_interval && !answer->is_null && answer->low < answer->high) {
        Real margin = Max(answer->high - answer->estimate, answer->estimate - answer->low);
        summary->widest = Max(summary->widest, (double)(margin / fabsl(answer->estimate)));
    }
}

void summarise_foreseen(Summary *summary, const Aggregation *aggregation)
{
    Request request = request_of(aggregation);

    request.describes = true;
    Reply reply = lookup_foresee(&request);
    if (reply.refusal.kind == REFUSAL_NONE)
        add_source(summary, &request, &reply);
}

void name_unused_synopses(Summary *summary, const Statement *statement)
{
    ListCell *cell;

    if (summary->synopses != NIL)
        return;
    foreach (cell, statement->aggregations) {
        Aggregation aggregation = unpack_aggregation(lfirst(cell));
        summarise_foreseen(summary, &aggregation);
    }
}

char *synopses_of_summary(const Summary *summary)
{
    ListCell *cell;

    if (summary->synopses == NIL)
        return NULL;
    char *joined = linitial(summary->synopses);
    for_each_from (cell, summary->synopses, 1)
        joined = psprintf("%s and %s", joined, (const char *)lfirst(cell));
    return joined;
}

double widest_percentage(const Summary *summary)
{
    return summary->estimated ? 100 * Max(summary->widest, DBL_EPSILON) : 0;
}

static void explain_source(const Summary *summary, ExplainState *output)
{
    if (summary->synopses == NIL)
        return;
    ExplainPropertyText("Synopsis", synopses_of_summary(summary), output);
    if (summary->partitioned)
        ExplainPropertyInteger("Tables", NULL, summary->tables, output);
    ExplainPropertyInteger("Synopsis Age", "s",
                           Max(GetCurrentTimestamp() - summary->built_at, 0) / USECS_PER_SEC, output);
}

static void explain_answer(const Summary *summary, ExplainState *output)
{
    /* An XML name cannot start with a digit. */
    const char *label = output->format == EXPLAIN_FORMAT_XML ? "Interval" : "95% Interval";

    if (summary->intervals != NIL)
        ExplainPropertyList(summary->grouped ? "First Group's 95% Interval" : label, summary->intervals,
                            output);
    if (summary->grouped)
        ExplainPropertyFloat("Widest Interval", "%", widest_percentage(summary), 2, output);
    if (summary->new_rows > 0 || summary->changed_rows > 0 || output->format != EXPLAIN_FORMAT_TEXT) {
        ExplainPropertyInteger("New Rows Read", NULL, summary->new_rows, output);
        ExplainPropertyInteger("Changes Allowed For", NULL, (int64)summary->changed_rows, output);
    }
}

void explain_summary(const Summary *summary, bool has_run, const char *refusal, ExplainState *output)
{
    explain_source(summary, output);
    if (!has_run)
        return;
    if (refusal == NULL)
        explain_answer(summary, output);
    ExplainPropertyBool("Exact Plan Ran", refusal != NULL, output);
    if (refusal != NULL)
        ExplainPropertyText("Reason", refusal, output);
}

void report_served(const Summary *summary)
{
    /* Another connection may have dropped it since the plan was made, and the plan not have needed it. */
    const char *source = summary->synopses != NIL ? synopses_of_summary(summary) : "no synopsis";

    if (settings.report != 0)
        ereport(settings.report,
                errmsg("kdeaqp: served from %s, widest interval %.2g%%", source, widest_percentage(summary)),
                errhidecontext(true));
}

void report_exact_plan(const char *reason)
{
    if (settings.report != 0)
        ereport(settings.report, errmsg("kdeaqp: exact plan, because %s", reason), errhidecontext(true));
}

void notice_exact_scan(Refusal refusal)
{
    ereport(NOTICE, errmsg("scanning for the exact answer: %s", refusal.reason),
            refusal.hint != NULL ? errhint("%s", refusal.hint) : 0);
}
