#include "catalog/counted_changes.h"

#include "access/xlog.h"
#include "pgstat.h"
#include "storage/bufmgr.h"
#include "utils/rel.h"

/* More rows than this are not a few seconds' delay in the counters, but a table loaded before they began. */
#define MOST_DELAYED_SHARE 0.02
#define MOST_DELAYED_ROWS 200000
/* Reading a page's row headers takes about this share of the time that adding up its rows does. */
#define SWEEP_PAGE_COST 0.2
/* Growth by so many pages more than the counters explain is put down to how pages are filled. */
#define SLACK_PAGES 2

static bool counters_fell(Activity then, Activity now)
{
    return now.inserted < then.inserted || now.updated < then.updated || now.deleted < then.deleted;
}

static bool built_uncounted(const Stamp *stamp)
{
    return (stamp->flags & (STAMP_UNCOUNTED | STAMP_AWAITS_LOAD)) != 0;
}

static bool counters_restarted(const Segment *last, Epoch epoch, Activity now)
{
    Epoch then = last->build_snapshot->epoch;

    /* Version 1.0 noted no epoch. */
    if (then.server_reset == 0)
        return Max(epoch.database_reset, epoch.server_reset) > last->built_at ||
               counters_fell(last->stamp->activity, now);
    if (epoch.server_reset != then.server_reset)
        return true;
    /* On some versions the database's time is first set with its first counts, and not by a reset. */
    if (then.database_reset == 0 && !database_reset_starts_unset)
        return false;
    return epoch.database_reset != then.database_reset;
}

const char *why_uncounted(const StoredSynopsis *stored, Relation table, Activity now)
{
    const Segment *last = last_segment(stored);
    Epoch epoch = counters_epoch();

    if (table->rd_rel->relkind == RELKIND_FOREIGN_TABLE)
        return "changes to a foreign table cannot be seen";
    if (!is_heap(table))
        return "changes cannot be followed in this kind of storage";
    if (RecoveryInProgress())
        return "a standby has no statistics on changes";
    if (built_uncounted(last->stamp))
        return "the synopsis was restored, or built while changes were not counted";
    if (!pgstat_track_counts)
        return "track_counts is off";
    if (counters_restarted(last, epoch, now))
        return "the statistics on changes were reset or lost after the build";
    if (is_beyond_xid_reach(last->build_snapshot->xmin))
        return "a billion transactions have passed since the build";
    return NULL;
}

/* The builder counted its own changes at once, and may not have reported them yet. */
static Activity caught_up(Activity then, Activity now)
{
    return (Activity){.inserted = Max(now.inserted, then.inserted),
                      .updated = Max(now.updated, then.updated),
                      .deleted = Max(now.deleted, then.deleted),
                      .pages = now.pages};
}

static double share_of_rows(const Stamp *stamp, double rows)
{
    return rows / (double)Max(stamp->rows, 1);
}

static int64 rows_counted_since(const Stamp *stamp, Activity now)
{
    Activity then = stamp->activity;

    /* The counters were reset, so all that they show came later. */
    if (counters_fell(then, now))
        return now.inserted + now.updated + now.deleted;

    /* Inserts that took no new page, or that a restore has loaded, may be rows that the synopsis holds. */
    int64 inserted = now.inserted - then.inserted;
    if (now.pages == then.pages || (stamp->flags & STAMP_AWAITS_LOAD))
        inserted = Max(inserted - stamp->unreported, 0);
    return inserted + (now.updated + now.deleted - (then.updated + then.deleted));
}

double stale_fraction(const Stamp *stamp, Activity now, bool followed)
{
    Activity then = stamp->activity;

    if (followed)
        now = caught_up(then, now);
    double counted = share_of_rows(stamp, (double)rows_counted_since(stamp, now));
    if (stamp->flags & STAMP_AWAITS_LOAD)
        return counted;

    /* Growth still shows where the counters do not. Beside them, it is too coarse for a few pages. */
    double slack = counted == 0 || counters_fell(then, now) ? 0 : SLACK_PAGES + (double)then.pages * counted;
    double grown = ((double)(now.pages - then.pages) - slack) / (double)Max(then.pages, 1);
    return Max(counted, grown);
}

/* A search for the rows that are new since the last segment. */
typedef struct Search {
    const Segment *last;
    bool sampled; /* the synopsis's rows are then an estimate, and cannot be held against those found */
    Relation table;
    BlockNumber pages;
    Activity counted; /* since the build; zeros if the counters have not followed the table */
    Sweep *sweep;
    /* Results: */
    Survey survey;
    int64 missing; /* the difference between the tail's old rows at the build and now */
    int64 pruned;  /* inserts that were not found, and that updates and deletes can explain */
} Search;

static int64 first_tail_page(const Search *search)
{
    return has_swept(search->sweep) ? search->sweep->tail_page : search->last->build_snapshot->tail_page;
}

/* The tail, and the pages before it in which a sweep found new rows. */
static void survey_known_pages(Search *search)
{
    const BuildSnapshot *build_snapshot = search->last->build_snapshot;
    const Sweep *sweep = search->sweep;
    int64 held = has_swept(sweep) ? sweep->tail_rows : build_snapshot->tail_rows;
    ListCell *cell;

    for (BlockNumber block = first_tail_page(search); block < search->pages; block++)
        (void)survey_page(build_snapshot, search->table, block, NULL, &search->survey);
    if (held >= 0)
        search->missing = llabs(held - search->survey.old_rows);

    foreach (cell, sweep->pages)
        if (lfirst_oid(cell) < search->pages)
            (void)survey_page(build_snapshot, search->table, lfirst_oid(cell), NULL, &search->survey);
}

static void remember_pages(Sweep *sweep, const List *pages)
{
    MemoryContext caller = MemoryContextSwitchTo(sweep->memory);
    List *copy = list_copy(pages);

    MemoryContextSwitchTo(caller);
    list_free(sweep->pages);
    sweep->pages = copy;
}

static void sweep_table(Search *search)
{
    BufferAccessStrategy strategy = GetAccessStrategy(BAS_BULKREAD);
    BlockNumber tail = Min(find_tail(search->table), search->pages);
    Survey *survey = &search->survey;
    Sweep *sweep = search->sweep;
    int64 rows_before_tail = 0;
    List *pages = NIL;

    *survey = (Survey){0};
    search->missing = 0;
    for (BlockNumber block = 0; block < search->pages; block++) {
        bool has_new = survey_page(search->last->build_snapshot, search->table, block, strategy, survey);

        if (block >= tail)
            continue;
        rows_before_tail = survey->old_rows;
        if (has_new)
            pages = lappend_oid(pages, block);
    }
    FreeAccessStrategy(strategy);

    int64 held = search->last->stamp->rows;
    int64 found = search->sampled ? held : survey->old_rows;
    remember_pages(sweep, pages);
    sweep->file = search->table->rd_rel->relfilenode;
    sweep->tail_page = tail;
    sweep->tail_rows = survey->old_rows - rows_before_tail;
    sweep->excess_inserts = Max(search->counted.inserted - survey->inserted, 0);
    sweep->removed = (double)Max(held - found, 0);
    sweep->added = (double)Max(found - held, 0);
}

/*
 * `excess` is the inserts that the counters show beyond those found. Other connections report late, so it may
 * be rows that the build saw, which are no change.
 */
static bool delay_explains(const Stamp *stamp, const Sweep *sweep, int64 excess, Thoroughness how)
{
    bool plausible = stamp->unreported <= Min(MOST_DELAYED_SHARE * (double)stamp->rows, MOST_DELAYED_ROWS);
    int64 expected = has_swept(sweep) ? sweep->excess_inserts : 0;

    /* Nothing has come since the last sweep, or exactly the rows that the build saw unreported. */
    if (excess == expected || excess == stamp->unreported)
        return true;
    /* Fewer may be a part of those. That is likely and not proved, so a refresh sweeps. */
    return how != PROVE_NEW_ROWS && excess <= Max(expected, plausible ? stamp->unreported : 0);
}

/* After the known pages are surveyed: whether they have all the inserts that the counters show. */
static bool account_for_inserts(Search *search, Thoroughness how)
{
    int64 excess = search->counted.inserted - search->survey.inserted;

    /* Rows that were inserted and then changed may have been pruned, and are allowed for already. */
    if (excess > 0 && excess <= search->counted.updated + search->counted.deleted) {
        search->pruned = excess;
        return true;
    }
    return delay_explains(search->last->stamp, search->sweep, excess, how);
}

/* False if that would read more than about `most_pages`. */
static bool locate_new_rows(Search *search, Thoroughness how, double most_pages)
{
    const Sweep *sweep = search->sweep;
    int64 known_file = has_swept(sweep) ? sweep->file : search->last->stamp->file;

    /* A rewrite that keeps the rows' headers, as VACUUM FULL does, moves the new ones anywhere. */
    if (search->table->rd_rel->relfilenode == known_file) {
        double known_pages =
            (double)search->pages + list_length(sweep->pages) - (double)first_tail_page(search);

        if (known_pages > most_pages)
            return false;
        survey_known_pages(search);
        if (how != SWEEP_EVERY_PAGE && account_for_inserts(search, how))
            return true;
    }

    if (SWEEP_PAGE_COST * (double)search->pages > most_pages)
        return false;
    sweep_table(search);
    return true;
}

static void take_located_rows(const Search *search, CountedChanges *changes)
{
    const Survey *survey = &search->survey;
    const Sweep *sweep = search->sweep;

    changes->new_rows = survey->new_rows;
    changes->new_count = survey->new_count;
    changes->counted_inserts =
        search->last->stamp->activity.inserted + Max(search->counted.inserted, survey->inserted);

    /* The counters, the updated versions and the missing old rows may all show the same rows. */
    changes->removed = Max(changes->removed, (double)survey->updated);
    changes->removed = Max(changes->removed, sweep->removed + (double)search->missing);
    changes->added = (double)(Max(search->counted.updated, survey->updated) + search->pruned) + sweep->added;
}

static Activity activity_between(Activity then, Activity now)
{
    Activity since = caught_up(then, now);

    return (Activity){.inserted = since.inserted - then.inserted,
                      .updated = since.updated - then.updated,
                      .deleted = since.deleted - then.deleted};
}

CountedChanges find_counted_changes(const StoredSynopsis *stored, Relation table, Thoroughness how,
                                    double most_pages, Sweep *sweep)
{
    const Segment *last = last_segment(stored);
    const Stamp *stamp = last->stamp;
    Activity now = table_activity(table);
    CountedChanges changes = {.unknown = why_uncounted(stored, table, now)};
    bool followed = changes.unknown == NULL;
    Activity counted = followed ? activity_between(stamp->activity, now) : (Activity){0};

    changes.stale_fraction = Max(stale_fraction(stamp, now, followed),
                                 share_of_rows(stamp, (double)last->build_snapshot->lost_rows));
    /* The rows' headers cannot tell which are new. */
    if (!is_heap(table) || built_uncounted(stamp) || is_beyond_xid_reach(last->build_snapshot->xmin))
        return changes;
    if (!build_snapshot_precedes_snapshot(last->build_snapshot)) {
        changes.unknown = "the synopsis is newer than this transaction's snapshot";
        return changes;
    }

    changes.removed = (double)(counted.updated + counted.deleted);
    if (how == COUNT_NEW_ROWS) {
        int64 inserted = counted.inserted == stamp->unreported ? 0 : counted.inserted;

        changes.added = (double)(counted.updated + inserted);
        if (followed && counted.inserted + counted.updated == 0 && now.pages > stamp->activity.pages)
            changes.unknown = "the table has grown, and kdeaqp.read_new_rows is off";
        return changes;
    }

    Search search = {.last = last,
                     .sampled = ((const Segment *)linitial(stored->segments))->sampled,
                     .table = table,
                     .pages = (BlockNumber)now.pages,
                     .counted = counted,
                     .sweep = sweep};
    if (!locate_new_rows(&search, how, most_pages)) {
        changes.too_costly = true;
        return changes;
    }

    take_located_rows(&search, &changes);
    if (followed)
        changes.stale_fraction =
            share_of_rows(stamp, (double)changes.new_count + Max(changes.removed, changes.added));
    return changes;
}
