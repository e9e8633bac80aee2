#include "executor/lookup_stats.h"

#include <float.h>

#include "utils/timestamp.h"

#include "pg/name_lists.h"
#include "pg/settings.h"
#include "query/lookup.h"

LookupStats new_lookup_stats(bool describes)
{
    return (LookupStats){.memory = CurrentMemoryContext, .describes = describes, .built_at = DT_NOEND};
}

/* A correlated subquery looks the same synopsis up many times, and it counts once. */
static void add_source(LookupStats *stats, const Request *request, const Reply *reply)
{
    if (reply->synopsis == NULL || reply->tables == 0 || has_string(stats->synopses, reply->synopsis))
        return;
    MemoryContext caller = MemoryContextSwitchTo(stats->memory);
    stats->synopses = lappend(stats->synopses, pstrdup(reply->synopsis));
    MemoryContextSwitchTo(caller);
    stats->partitioned |= request->leaves != NULL;
    stats->tables += reply->tables;
    stats->built_at = Min(stats->built_at, reply->built_at);
    stats->new_rows += reply->new_rows;
    stats->logged_changes += reply->logged_changes;
    stats->changed_rows += reply->changed_rows;
}

void record_reply(LookupStats *stats, const Request *request, const Reply *reply)
{
    if (reply->refusal.kind == REFUSAL_STALE || reply->changed_rows > 0)
        stats->changed_table = request->relid;
    if (reply->refusal.kind != REFUSAL_NONE)
        return;
    stats->estimated |= !reply->exact;
    if (!stats->describes)
        return;
    add_source(stats, request, reply);
    stats->grouped |= request->grouped;
    for (int row = 0; row < reply->row_count; row++) {
        const Outcome *outcomes = reply->rows[row].outcomes;
        if (outcomes == NULL)
            continue;
        for (int call = 0; call < list_length(request->calls); call++)
            record_outcome(stats, request, call, &outcomes[call]);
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

void record_outcome(LookupStats *stats, const Request *request, int call, const Outcome *outcome)
{
    const Answer *answer = &outcome->answer;

    stats->estimated |= !outcome->exact;
    if (!stats->describes)
        return;
    /* The calls of the first group come first, and in order. */
    if (call == list_length(stats->intervals)) {
        MemoryContext caller = MemoryContextSwitchTo(stats->memory);
        stats->intervals =
            lappend(stats->intervals, (void *)interval_text(list_nth(request->calls, call), outcome));
        MemoryContextSwitchTo(caller);
    }
    if (!outcome->exact && answer->has_interval && !answer->is_null && answer->low < answer->high) {
        Real margin = Max(answer->high - answer->estimate, answer->estimate - answer->low);
        stats->widest = Max(stats->widest, (double)(margin / fabsl(answer->estimate)));
    }
}

void record_foreseen(LookupStats *stats, const Aggregation *aggregation)
{
    Request request = request_of(aggregation);

    request.describes = true;
    Reply reply = lookup_foresee(&request);
    if (reply.refusal.kind == REFUSAL_NONE)
        add_source(stats, &request, &reply);
}

void name_unused_synopses(LookupStats *stats, const Statement *statement)
{
    ListCell *cell;

    if (stats->synopses != NIL)
        return;
    foreach (cell, statement->aggregations) {
        Aggregation aggregation = unpack_aggregation(lfirst(cell));
        record_foreseen(stats, &aggregation);
    }
}

char *used_synopses_text(const LookupStats *stats)
{
    ListCell *cell;

    if (stats->synopses == NIL)
        return NULL;
    char *joined = linitial(stats->synopses);
    for_each_from (cell, stats->synopses, 1)
        joined = psprintf("%s and %s", joined, (const char *)lfirst(cell));
    return joined;
}

double widest_percentage(const LookupStats *stats)
{
    return stats->estimated ? 100 * Max(stats->widest, DBL_EPSILON) : 0;
}

static void explain_source(const LookupStats *stats, ExplainState *output)
{
    if (stats->synopses == NIL)
        return;
    ExplainPropertyText("Synopsis", used_synopses_text(stats), output);
    if (stats->partitioned)
        ExplainPropertyInteger("Tables", NULL, stats->tables, output);
    ExplainPropertyInteger("Synopsis Age", "s",
                           Max(GetCurrentTimestamp() - stats->built_at, 0) / USECS_PER_SEC, output);
}

static void explain_answer(const LookupStats *stats, ExplainState *output)
{
    /* An XML name cannot start with a digit. */
    const char *label = output->format == EXPLAIN_FORMAT_XML ? "Interval" : "95% Interval";

    if (stats->intervals != NIL)
        ExplainPropertyList(stats->grouped ? "First Group's 95% Interval" : label, stats->intervals, output);
    if (stats->grouped)
        ExplainPropertyFloat("Widest Interval", "%", widest_percentage(stats), 2, output);
    if (stats->logged_changes > 0 || output->format != EXPLAIN_FORMAT_TEXT)
        ExplainPropertyInteger("Logged Changes Applied", NULL, stats->logged_changes, output);
    if (stats->new_rows > 0 || stats->changed_rows > 0 || output->format != EXPLAIN_FORMAT_TEXT) {
        ExplainPropertyInteger("New Rows Read", NULL, stats->new_rows, output);
        ExplainPropertyInteger("Changes Allowed For", NULL, (int64)stats->changed_rows, output);
    }
}

void explain_lookup_stats(const LookupStats *stats, bool has_run, const char *refusal, ExplainState *output)
{
    explain_source(stats, output);
    if (!has_run)
        return;
    if (refusal == NULL)
        explain_answer(stats, output);
    ExplainPropertyBool("Exact Plan Ran", refusal != NULL, output);
    if (refusal != NULL)
        ExplainPropertyText("Reason", refusal, output);
}

void report_served(const LookupStats *stats)
{
    /* Another connection may have dropped it since the plan was made, and the plan not have needed it. */
    const char *source = stats->synopses != NIL ? used_synopses_text(stats) : "no synopsis";

    if (settings.report != 0)
        ereport(settings.report,
                errmsg("kdeaqp: served from %s, widest interval %.2g%%", source, widest_percentage(stats)),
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
