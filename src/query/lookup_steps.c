#include "query/lookup_steps.h"

#include "pg/attempt.h"
#include "pg/bridge.h"
#include "pg/settings.h"
#include "query/aggregates/absent_keys.h"
#include "query/aggregates/result_rows.h"
#include "query/reading/read_sources.h"
#include "query/sources/stale_notices.h"

/* The arguments and results of the steps that evaluate the query's expressions, and so may fail. */
typedef struct GuardedSteps {
    const Reading *reading;
    const Aggregating *aggregating;
    const Sources *sources;
    MemoryContext memory;
    OpenTable open;
    Reply *reply;
    const Refusal *refusal;
} GuardedSteps;

static const Refusal *check_freshness(const Sources *sources, Acceptance accepts)
{
    if (accepts != ACCEPT_STALE && sources->stale_share > settings.max_staleness)
        return refuse(REFUSAL_STALE, "the synopsis is stale");
    if (accepts == ACCEPT_EXACT &&
        (sources->unread_changes > 0 || sources->unknown != NULL || sources->has_fallen_behind))
        return refuse(REFUSAL_TOO_WIDE, "rows have changed");
    return NULL;
}

static const Refusal *reply_with_partials(KeyedPartials *partials, Reply *reply)
{
    if (partials->aggregating.analysis->request->absence_matters)
        RETURN_IF_REFUSED(drop_absent_keys(partials));
    reply->partials = partials;
    reply->exact = partials->has_every_group;
    return NULL;
}

static const Refusal *reply_with_rows(KeyedPartials *partials, MemoryContext memory, Reply *reply)
{
    ResultRows result;

    RETURN_IF_REFUSED(make_result_rows(partials, memory, &result));
    reply->rows = result.rows;
    reply->row_count = result.count;
    reply->exact = partials->has_every_group && result.exact;
    return NULL;
}

static const Refusal *read_and_aggregate(GuardedSteps *steps)
{
    Partials *partials;
    KeyedPartials *keyed;

    RETURN_IF_REFUSED(read_sources(steps->reading, steps->sources, &steps->open, &partials));
    steps->reply->new_rows = partials->rows_read;
    steps->reply->logged_changes = partials->images_read;

    RETURN_IF_REFUSED(key_partials(steps->aggregating, partials, &keyed));
    steps->reply->rows_known = keyed->rows_known;

    if (steps->reading->analysis->request->partial)
        return reply_with_partials(keyed, steps->reply);
    return reply_with_rows(keyed, steps->memory, steps->reply);
}

static void run_guarded(void *argument)
{
    GuardedSteps *steps = argument;

    steps->refusal = read_and_aggregate(steps);
}

/*
 * An expression may fail on a value that the synopsis tries and no selected row has. Where there is an exact
 * plan, that is left to find out.
 */
static const Refusal *answer_from_sources(const Analysis *analysis, const Sources *sources, Limits limits,
                                          MemoryContext memory, Reply *reply)
{
    const Request *request = analysis->request;
    double z = deviate_of(analysis->plain ? STANDARD_CONFIDENCE : request->confidence);
    Evaluator *evaluator = palloc(sizeof(Evaluator));
    Host host = host_in(CurrentMemoryContext);

    evaluator_init(evaluator, analysis->dimensions.input_count, request->exact_cost > 0);
    host.effort = limits.effort;

    Reading reading = {.analysis = analysis,
                       .evaluator = evaluator,
                       .host = &host,
                       .exact_only = limits.accepts == ACCEPT_EXACT,
                       .wants_intervals = z > 0,
                       .holder = request->partial ? memory : NULL};
    Aggregating aggregating = {.analysis = analysis, .evaluator = evaluator, .z = z, .effort = limits.effort};
    GuardedSteps steps = {.reading = &reading,
                          .aggregating = &aggregating,
                          .sources = sources,
                          .memory = memory,
                          .reply = reply};

    if (attempt_arithmetic(run_guarded, &steps, &evaluator->harmless) == NULL)
        return steps.refusal;
    close_table(&steps.open);
    return refuse_failed_expression();
}

const Refusal *answer_from_synopsis(const Analysis *analysis, const StoredSynopsis *chosen, Limits limits,
                                    MemoryContext memory, Reply *reply)
{
    Sources sources;

    RETURN_IF_REFUSED(find_sources(analysis, chosen, &sources));
    RETURN_IF_REFUSED(check_freshness(&sources, limits.accepts));

    *reply = (Reply){.tables = sources.synopsis_count,
                     .built_at = sources.built_at,
                     .changed_rows = sources.unread_changes};
    RETURN_IF_REFUSED(answer_from_sources(analysis, &sources, limits, memory, reply));
    if (!analysis->plain && !analysis->request->quiet)
        report_staleness(analysis->request->relid, &sources);
    return NULL;
}
