#include "query/lookup.h"

#include "catalog/definition_text.h"
#include "pg/privileges.h"
#include "query/lookup_steps.h"
#include "query/sources/unavailable.h"

/*
 * An estimate that turns out too wide is thrown away, so what it may cost is tied to the exact plan's cost:
 * about a twentieth of that, in evaluations of an expression, and a little for the smallest tables.
 */
#define EFFORT_A_COST_UNIT 1.2
#define LEAST_EFFORT 4000

/* The arguments and the result of what runs inside with_cache. */
typedef struct CacheCall {
    const Request *request;
    MemoryContext caller;
    Reply reply;
} CacheCall;

/*
 * NULL if the synopsis cannot answer. If it has the columns, and no other has said why it could not,
 * `*told` gets the reason.
 */
static const Analysis *analyse_candidate(const Request *request, const StoredSynopsis *stored,
                                         const Refusal **told)
{
    const Analysis *analysis = analyse(request, stored);
    const Contents *damaged = known_problem(stored);

    if (analysis->uncovered)
        return NULL;
    if (analysis->obstacle == NULL && damaged == NULL)
        return analysis;
    if (*told == NULL)
        *told = damaged != NULL ? refuse_unreadable(damaged) : refuse_obstacle(analysis);
    return NULL;
}

static void name_synopsis(CacheCall *call, const StoredSynopsis *stored)
{
    const Request *request = call->request;

    if (request->describes)
        call->reply.synopsis =
            MemoryContextStrdup(call->caller, synopsis_label(request->relid, &stored->definition));
}

/* `told` is NULL if no candidate had the columns. */
static void reply_with_refusal(CacheCall *call, const Refusal *told)
{
    if (told == NULL)
        told = refuse_missing_synopsis(call->request, call->request->relid);
    call->reply = (Reply){.refusal = copy_refusal(told, call->caller)};
}

/* The user is told of the first candidate that got as far as being read, and then not merely as inexact. */
static bool says_more(const Refusal *refusal, Acceptance accepts, const Refusal *told)
{
    if (told != NULL && told->kind != REFUSAL_NO_SYNOPSIS)
        return false;
    return accepts != ACCEPT_EXACT || refusal->kind == REFUSAL_UNREADABLE;
}

/* One round, over all candidates. True once one has answered. */
static bool try_candidates(CacheCall *call, const List *candidates, Limits limits, const Refusal **told)
{
    ListCell *cell;

    foreach (cell, candidates) {
        const StoredSynopsis *stored = lfirst(cell);
        const Analysis *analysis = analyse_candidate(call->request, stored, told);

        if (analysis == NULL)
            continue;

        const Refusal *refusal = answer_from_synopsis(analysis, stored, limits, call->caller, &call->reply);
        if (refusal == NULL) {
            name_synopsis(call, stored);
            return true;
        }
        if (says_more(refusal, limits.accepts, *told))
            *told = refusal;

        /* What is overspent must not keep the next from giving exact totals, which take no effort. */
        *limits.effort = Max(*limits.effort, 0);
    }
    return false;
}

/* Any synopsis that is exact beats an estimate, and any that is fresh beats a stale one. */
static bool try_rounds(CacheCall *call, const Refusal **told)
{
    const Request *request = call->request;
    List *candidates = candidate_synopses(request);
    bool is_strict = has_plain_call(request) || request->for_planner;
    Acceptance last = is_strict ? ACCEPT_FRESH : ACCEPT_STALE;
    Acceptance first = list_length(candidates) > 1 ? ACCEPT_EXACT : last;

    /* Partial aggregates are combined after the cache's scratch memory is gone. */
    if (request->partial)
        MemoryContextSwitchTo(call->caller);

    double *effort = palloc(sizeof(double));
    *effort = is_strict ? LEAST_EFFORT + EFFORT_A_COST_UNIT * request->exact_cost : HUGE_VAL;
    for (Acceptance accepts = first; accepts <= last; accepts++)
        if (try_candidates(call, candidates, (Limits){accepts, effort}, told))
            return true;
    return false;
}

static void run_in_cache(void *argument)
{
    CacheCall *call = argument;
    const Refusal *told = check_request_access(call->request);

    if (told == NULL && try_rounds(call, &told))
        return;
    reply_with_refusal(call, told);
}

Reply lookup_run(const Request *request)
{
    CacheCall call = {.request = request, .caller = CurrentMemoryContext};

    with_cache(run_in_cache, &call);
    return call.reply;
}

static bool foresee_candidates(CacheCall *call, const Refusal **told)
{
    List *candidates = candidate_synopses(call->request);
    ListCell *cell;

    foreach (cell, candidates) {
        const StoredSynopsis *stored = lfirst(cell);
        const Analysis *analysis = analyse_candidate(call->request, stored, told);
        Sources sources;

        if (analysis == NULL)
            continue;

        const Refusal *refusal = foresee_sources(analysis, stored, &sources);
        if (refusal == NULL) {
            call->reply = (Reply){.tables = sources.synopsis_count, .built_at = sources.built_at};
            name_synopsis(call, stored);
            return true;
        }
        *told = refusal;
    }
    return false;
}

static void foresee_in_cache(void *argument)
{
    CacheCall *call = argument;
    const Refusal *told = check_request_access(call->request);

    if (told == NULL && foresee_candidates(call, &told))
        return;
    reply_with_refusal(call, told);
}

Reply lookup_foresee(const Request *request)
{
    CacheCall call = {.request = request, .caller = CurrentMemoryContext};

    with_latest_cache(foresee_in_cache, &call);
    return call.reply;
}

static int sqlstate_of(const Refusal *refusal)
{
    if (refusal->code != 0)
        return refusal->code;
    return refusal->kind == REFUSAL_NO_SYNOPSIS ? ERRCODE_UNDEFINED_OBJECT : ERRCODE_FEATURE_NOT_SUPPORTED;
}

void raise_refusal(const Request *request, Refusal refusal)
{
    if (refusal.kind == REFUSAL_NONE)
        return;

    /* A lack of rights gets PostgreSQL's own error. */
    require_access(request->relid, request_columns(request));
    ereport(ERROR, errcode(sqlstate_of(&refusal)), errmsg("%s", refusal.reason),
            errhint("%s",
                    refusal.hint != NULL ? refusal.hint : "The approx_ aggregates can fall back on a scan."));
}
