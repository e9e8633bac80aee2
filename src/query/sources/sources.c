#include "query/sources/sources.h"

#include "access/table.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "storage/bufmgr.h"
#include "utils/rel.h"
#include "utils/timestamp.h"

#include "pg/group_text.h"
#include "pg/settings.h"
#include "pg/user_table.h"
#include "query/sources/unavailable.h"
#include "tracking/logged_changes.h"
#include "tracking/worker_launch.h"

/* What reading a page of rows here costs, in the planner's units. */
#define PAGE_COST 3.0
#define FEWEST_PAGES_ALLOWED 16
/* So many logged changes take about as long. */
#define IMAGES_A_PAGE 300.0
/* With more tables, one that was unchanged a moment ago, under the same snapshot, is not looked at again. */
#define FEW_LEAVES 8

/* Reading rows here is worth no more than the exact plan would cost. */
static double pages_allowed(const Request *request)
{
    if (request->exact_cost <= 0)
        return HUGE_VAL;
    return Max(request->exact_cost / PAGE_COST, FEWEST_PAGES_ALLOWED);
}

/* A part of the table, as a new partition, may be read whole if it is small. */
static bool can_read_whole(const Request *request, Relation table, double *pages_left)
{
    bool is_readable =
        RELKIND_HAS_STORAGE(table->rd_rel->relkind) && (RelationIsPermanent(table) || !RecoveryInProgress());

    if (!settings.read_new_rows || !is_readable || RelationGetRelid(table) == request->relid)
        return false;
    *pages_left -= RelationGetNumberOfBlocks(table);
    return *pages_left >= 0;
}

static bool is_within_max_lag(const Segment *last)
{
    if (settings.max_lag <= 0)
        return false;

    TimestampTz age = GetCurrentTimestamp() - Max(last->checked_at, last->built_at);
    return (double)age < settings.max_lag * USECS_PER_SEC;
}

static void leave_out_within_max_lag(const Source *source, CountedChanges *changes)
{
    if (!is_within_max_lag(last_segment(source->stored)))
        return;
    changes->unknown = NULL;
    changes->removed = 0;
    changes->added = 0;
}

static const Refusal *consult_counters(Relation table, double pages_left, Source *source)
{
    Contents *contents = cached_contents(source->stored, last_segment(source->stored));
    Thoroughness how = settings.read_new_rows ? LOCATE_NEW_ROWS : COUNT_NEW_ROWS;

    if (contents->problem != NULL)
        return refuse_unreadable(contents);

    CountedChanges changes = find_counted_changes(source->stored, table, how, pages_left, &contents->sweep);
    if (changes.too_costly)
        return refuse(REFUSAL_STALE, "reading the new rows would cost more than the exact plan");
    if (changes.unknown == NULL && changes.stale_fraction == 0 && changes.new_count == 0)
        note_quiet(source->stored, QUIET_BY_COUNTERS);
    leave_out_within_max_lag(source, &changes);

    /* An approx_ call is then answered as of the build. */
    if (changes.unknown != NULL)
        changes = (CountedChanges){.unknown = changes.unknown, .stale_fraction = changes.stale_fraction};
    source->changes = changes;
    return NULL;
}

static const Refusal *take_logged_changes(const LoggedChanges *logged, double *pages_left, Source *source)
{
    const Images *images = &logged->images;

    if (images->count > 0 || is_due_to_forget(source->stored))
        wake_worker();
    if (logged->too_many)
        return refuse(REFUSAL_STALE, "reading the logged changes would cost more than the exact plan");

    /* A writing transaction's snapshots can be alike, and yet see more and more of its changes. */
    if (images->count == 0 && !TransactionIdIsValid(GetTopTransactionIdIfAny()))
        note_quiet(source->stored, QUIET_BY_LOG);

    if (settings.read_new_rows) {
        source->logged = *images;
        *pages_left -= (double)images->count / IMAGES_A_PAGE;
        return NULL;
    }
    source->changes = (CountedChanges){.removed = (double)images->removed,
                                       .added = (double)(images->count - images->removed),
                                       .stale_fraction = (double)images->changed_rows /
                                                         (double)Max(source->stored->rows, 1)};
    leave_out_within_max_lag(source, &source->changes);
    return NULL;
}

/*
 * The counters may do for an estimate, or within max_lag. After a gap there are changes for certain, which
 * they may not show yet, so then they do only where there is no exact plan.
 */
static bool counters_will_do(const Analysis *analysis, const Source *source, const LoggedChanges *logged)
{
    if (is_within_max_lag(last_segment(source->stored)))
        return true;
    return !analysis->plain && (!logged->log.has_gap || analysis->request->exact_cost <= 0);
}

static const Refusal *find_source_changes(const Analysis *analysis, Relation table, double *pages_left,
                                          Source *source)
{
    const StoredSynopsis *stored = source->stored;
    double most_images = settings.read_new_rows ? Max(*pages_left, 0) * IMAGES_A_PAGE : COUNT_IMAGES;
    LoggedChanges logged =
        stored->definition.track ? find_logged_changes(table, most_images) : (LoggedChanges){0};
    const char *why = why_untracked(stored, table, &logged);

    if (why == NULL)
        return take_logged_changes(&logged, pages_left, source);
    if (worker_may_mend(table, &logged.log))
        wake_worker();
    source->has_fallen_behind = logged.log.has_head && logged.lost == NULL;
    if (counters_will_do(analysis, source, &logged))
        return consult_counters(table, *pages_left, source);
    if (!can_read_whole(analysis->request, table, pages_left))
        return refuse_untracked(stored, why);
    source->stored = NULL;
    return NULL;
}

static const Refusal *examine_table(const Analysis *analysis, Relation table, double *pages_left,
                                    Source *source)
{
    if (source->stored != NULL)
        return find_source_changes(analysis, table, pages_left, source);

    /* It may be a new partition of a tracked table, or have been emptied. */
    if (OidIsValid(log_relid()))
        wake_worker();
    if (!can_read_whole(analysis->request, table, pages_left))
        return refuse_missing_synopsis(analysis->request, RelationGetRelid(table));
    return NULL;
}

static void count_synopsis(Sources *sources, const StoredSynopsis *stored)
{
    sources->synopsis_count++;
    sources->built_at = Min(sources->built_at, last_segment(stored)->built_at);
}

static void add_up_changes(Sources *sources)
{
    double rows = 0;
    double stale_rows = 0;

    for (int i = 0; i < sources->count; i++) {
        const Source *source = &sources->items[i];
        const CountedChanges *changes = &source->changes;

        if (source->stored == NULL)
            continue;
        count_synopsis(sources, source->stored);
        rows += (double)source->stored->rows;
        stale_rows += changes->stale_fraction * (double)Max(source->stored->rows, 1);
        sources->has_fallen_behind |= source->has_fallen_behind;
        sources->unread_changes += Max(changes->removed, changes->added);
        if (sources->stalest == NULL || changes->stale_fraction > sources->stalest->changes.stale_fraction)
            sources->stalest = source;
        if (changes->unknown != NULL)
            sources->unknown = source;
    }
    sources->stale_share = stale_rows / Max(rows, 1);
}

const Refusal *find_sources(const Analysis *analysis, const StoredSynopsis *chosen, Sources *sources)
{
    const List *leaves = request_leaves(analysis->request);
    double pages_left = pages_allowed(analysis->request);
    ListCell *cell;

    *sources = (Sources){.items = palloc(sizeof(Source) * list_length(leaves)), .built_at = DT_NOEND};
    foreach (cell, leaves) {
        Source *source = &sources->items[sources->count];

        source->relid = lfirst_oid(cell);
        source->stored = synopsis_of_leaf(&analysis->inputs, chosen, source->relid, &source->places);
        source->has_fallen_behind = false;
        source->logged = (Images){0};
        source->changes = (CountedChanges){0};

        bool is_quiet = source->stored != NULL && list_length(leaves) > FEW_LEAVES &&
                        cached_quiet(source->stored, analysis->plain ? QUIET_BY_LOG : QUIET_BY_COUNTERS);
        if (!is_quiet) {
            Relation table = try_table_open(source->relid, AccessShareLock);

            if (table == NULL)
                continue;
            const Refusal *refusal = examine_table(analysis, table, &pages_left, source);
            table_close(table, NoLock);
            RETURN_IF_REFUSED(refusal);
        }
        sources->count++;
    }
    add_up_changes(sources);
    return NULL;
}

static const Refusal *read_dictionary(const StoredSynopsis *stored, int place)
{
    ListCell *cell;

    foreach (cell, stored->segments) {
        Contents *contents = cached_contents(stored, lfirst(cell));

        if (contents->problem == NULL)
            (void)contents_values(contents, place);
        if (contents->problem != NULL)
            return refuse_unreadable(contents);
    }
    return NULL;
}

/*
 * Reading some groups' text takes a subtransaction, which a parallel query cannot start. So it is read now.
 */
static const Refusal *read_fragile_groups(const Inputs *inputs, const StoredSynopsis *stored,
                                          const Places *places)
{
    EACH_AXIS (g, inputs->group_columns) {
        int input = FIRST_GROUP_INPUT + g;

        if (text_can_break(inputs->columns[input]->type))
            RETURN_IF_REFUSED(read_dictionary(stored, places->of_input[input]));
    }
    return NULL;
}

const Refusal *foresee_sources(const Analysis *analysis, const StoredSynopsis *chosen, Sources *sources)
{
    const Request *request = analysis->request;
    const List *leaves = request_leaves(request);
    Places places;
    ListCell *cell;

    *sources = (Sources){.built_at = DT_NOEND};
    foreach (cell, leaves) {
        Oid leaf = lfirst_oid(cell);
        const StoredSynopsis *stored = synopsis_of_leaf(&analysis->inputs, chosen, leaf, &places);

        if (stored != NULL) {
            RETURN_IF_REFUSED(read_fragile_groups(&analysis->inputs, stored, &places));
            count_synopsis(sources, stored);
        } else if (leaf == request->relid || get_rel_relkind(leaf) == RELKIND_FOREIGN_TABLE) {
            /* Any other part may turn out small enough to be read whole. */
            return refuse_missing_synopsis(request, leaf);
        }
    }
    if (leaves != NIL && sources->synopsis_count == 0)
        return refuse_missing_synopsis(request, llast_oid(leaves));
    return NULL;
}
