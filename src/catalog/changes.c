#include "catalog/changes.h"

#include "access/transam.h"
#include "access/xlog.h"
#include "pgstat.h"
#include "storage/bufmgr.h"
#include "utils/rel.h"

/* More rows than this are not a few seconds' delay in the counters, but a table loaded before they began. */
#define MOST_DELAYED_SHARE 0.02
#define MOST_DELAYED_ROWS 200000
/* Reading a page's row headers takes about this share of the time that adding up its rows does. */
#define SWEEP_PAGE_COST 0.2

static bool counters_fell(Activity then, Activity now)
{
    return now.inserted < then.inserted || now.updated < then.updated || now.deleted < then.deleted;
}

const char *why_untracked(const StoredSynopsis *stored, Relation table, Activity now)
{
    const Segment *last = last_segment(stored);
    Epoch then = last->build_snapshot->epoch, epoch = counters_epoch();

    if (table->rd_rel->relkind == RELKIND_FOREIGN_TABLE)
        return "changes to a foreign table cannot be seen";
    if (!is_heap(table))
        return "changes cannot be followed in this kind of storage";
    if (RecoveryInProgress())
        return "a standby has no statistics on changes";
    if (last->stamp->flags & (STAMP_UNTRACKED | STAMP_AWAITS_LOAD))
        return "the synopsis was restored, or built while changes were not counted";
    if (!pgstat_track_counts)
        return "track_counts is off";
    /* Version 1.0 noted no epoch. */
    bool restarted = then.server_reset == 0
                         ? Max(epoch.database_reset, epoch.server_reset) > last->built_at ||
                               counters_fell(last->stamp->activity, now)
                         : epoch.server_reset != then.server_reset ||
                               (epoch.database_reset != then.database_reset &&
                                (then.database_reset != 0 || database_reset_starts_unset));
    if (restarted)
        return "the statistics on changes were reset or lost after the build";
    if ((int64)U64FromFullTransactionId(ReadNextFullTransactionId()) - last->build_snapshot->xmin > XID_REACH)
        return "a billion transactions have passed since the build";
    return NULL;
}

/* The builder counted its own changes at once, and may not have reported them yet. */
static Activity caught_up(Activity then, Activity now)
{
    return (Activity){Max(now.inserted, then.inserted), Max(now.updated, then.updated),
                      Max(now.deleted, then.deleted), now.pages};
}

double stale_fraction(const Stamp *stamp, Activity counted_now, bool tracked)
{
    Activity then = stamp->activity, now = tracked ? caught_up(then, counted_now) : counted_now;
    bool reset = counters_fell(then, now);
    int64 inserted = now.inserted - (reset ? 0 : then.inserted);
    int64 changed = now.updated + now.deleted - (reset ? 0 : then.updated + then.deleted);

    if (!reset && (now.pages == then.pages || (stamp->flags & STAMP_AWAITS_LOAD)))
        inserted = Max(inserted - stamp->unreported, 0);
    double counted = (double)(inserted + changed) / (double)Max(stamp->rows, 1);
    /* Growth still shows where the counters do not. Beside them, it is too coarse for a few pages. */
    double slack = counted == 0 || reset ? 0 : 2 + (double)then.pages * counted;
    if (stamp->flags & STAMP_AWAITS_LOAD)
        return counted;
    return Max(counted, ((double)(now.pages - then.pages) - slack) / (double)Max(then.pages, 1));
}

typedef struct Search {
    const Segment *last;
    Relation table;
    BlockNumber pages;
    Sweep *sweep;
    Survey survey;
    int64 missing; /* rows of the synopsis that the tail no longer has */
} Search;

static void survey_known_pages(Search *search)
{
    const BuildSnapshot *build_snapshot = search->last->build_snapshot;
    const Sweep *sweep = search->sweep;
    bool swept = OidIsValid(sweep->file);
    int64 held = swept ? sweep->tail_rows : build_snapshot->tail_rows;
    ListCell *cell;

    for (BlockNumber block = swept ? sweep->tail_page : build_snapshot->tail_page; block < search->pages;
         block++)
        (void)survey_page(build_snapshot, search->table, block, NULL, &search->survey);
    search->missing = held >= 0 ? llabs(held - search->survey.old_rows) : 0;
    foreach (cell, sweep->pages)
        if (lfirst_oid(cell) < search->pages)
            (void)survey_page(build_snapshot, search->table, lfirst_oid(cell), NULL, &search->survey);
}

static void sweep_table(Search *search, int64 counted, bool sampled)
{
    BufferAccessStrategy strategy = GetAccessStrategy(BAS_BULKREAD);
    BlockNumber tail = Min(find_tail(search->table), search->pages);
    int64 before_tail = 0, held = search->last->stamp->rows;
    Sweep *sweep = search->sweep;
    List *pages = NIL;

    search->survey = (Survey){0};
    for (BlockNumber block = 0; block < search->pages; block++) {
        if (survey_page(search->last->build_snapshot, search->table, block, strategy, &search->survey) &&
            block < tail)
            pages = lappend_oid(pages, block);
        before_tail = block < tail ? search->survey.old_rows : before_tail;
    }
    FreeAccessStrategy(strategy);
    int64 found = sampled ? held : search->survey.old_rows;
    MemoryContext caller = MemoryContextSwitchTo(sweep->memory);
    pages = list_copy(pages);
    MemoryContextSwitchTo(caller);
    list_free(sweep->pages);
    *sweep = (Sweep){sweep->memory,
                     search->table->rd_rel->relfilenode,
                     tail,
                     pages,
                     search->survey.old_rows - before_tail,
                     Max(counted - search->survey.inserted, 0),
                     (double)Max(held - found, 0),
                     (double)Max(found - held, 0)};
    search->missing = 0;
}

/* Rows that the build saw are counted late by other connections; those are no change. */
static bool delay_explains(const Stamp *stamp, const Sweep *sweep, int64 excess, Thoroughness how)
{
    bool plausible = stamp->unreported <= Min(MOST_DELAYED_SHARE * (double)stamp->rows, MOST_DELAYED_ROWS);
    int64 expected = OidIsValid(sweep->file) ? sweep->excess_inserts : 0;

    if (excess == expected || excess == stamp->unreported)
        return true;
    return how != PROVE_NEW_ROWS && excess <= Max(expected, plausible ? stamp->unreported : 0);
}

Changes find_changes(const StoredSynopsis *stored, Relation table, Thoroughness how, double most_pages,
                     Sweep *sweep)
{
    const Segment *last = last_segment(stored);
    const Stamp *stamp = last->stamp;
    Activity now = table_activity(table), then = stamp->activity;
    Changes changes = {.unknown = why_untracked(stored, table, now)};
    bool counting = changes.unknown == NULL;
    Activity since = counting ? caught_up(then, now) : then;
    int64 inserted = since.inserted - then.inserted, updated = since.updated - then.updated,
          deleted = since.deleted - then.deleted;
    Search search = {.last = last, .table = table, .pages = (BlockNumber)now.pages, .sweep = sweep};

    changes.stale_fraction = Max(stale_fraction(stamp, now, counting),
                                 (double)last->build_snapshot->lost_rows / (double)Max(stamp->rows, 1));
    if (!is_heap(table) || (stamp->flags & (STAMP_UNTRACKED | STAMP_AWAITS_LOAD)) ||
        (int64)U64FromFullTransactionId(ReadNextFullTransactionId()) - last->build_snapshot->xmin > XID_REACH)
        return changes;
    if (!build_snapshot_precedes_snapshot(last->build_snapshot)) {
        changes.unknown = "the synopsis is newer than this transaction's snapshot";
        return changes;
    }
    changes.removed = (double)(updated + deleted);
    if (how == COUNT_NEW_ROWS) {
        changes.added = (double)(updated + (inserted == stamp->unreported ? 0 : inserted));
        changes.unknown = counting && inserted + updated == 0 && now.pages > then.pages
                              ? "the table has grown, and kdeaqp.read_new_rows is off"
                              : changes.unknown;
        return changes;
    }

    /* A rewrite that keeps the rows' headers, as VACUUM FULL does, moves the new ones anywhere. */
    bool moved = table->rd_rel->relfilenode != (OidIsValid(sweep->file) ? sweep->file : stamp->file);
    double tail_pages =
        (double)now.pages + list_length(sweep->pages) -
        (double)(OidIsValid(sweep->file) ? sweep->tail_page : last->build_snapshot->tail_page);
    if ((changes.too_costly = !moved && tail_pages > most_pages))
        return changes;
    if (!moved)
        survey_known_pages(&search);
    int64 excess = inserted - search.survey.inserted;
    /* Rows that were inserted and then changed may have been pruned, and are allowed for already. */
    bool allowed_for = excess > 0 && excess <= updated + deleted;
    if (moved || how == SWEEP_EVERY_PAGE || (!allowed_for && !delay_explains(stamp, sweep, excess, how))) {
        if ((changes.too_costly = SWEEP_PAGE_COST * (double)now.pages > most_pages))
            return changes;
        sweep_table(&search, inserted, ((const Segment *)linitial(stored->segments))->sampled);
        allowed_for = false;
    }
    changes.new_rows = search.survey.new_rows;
    changes.new_count = search.survey.new_count;
    changes.counted_inserts = then.inserted + Max(inserted, search.survey.inserted);
    changes.removed =
        Max(Max(changes.removed, (double)search.survey.updated), sweep->removed + (double)search.missing);
    changes.added = (double)(Max(updated, search.survey.updated) + (allowed_for ? excess : 0)) + sweep->added;
    if (counting)
        changes.stale_fraction =
            ((double)changes.new_count + Max(changes.removed, changes.added)) / (double)Max(stamp->rows, 1);
    return changes;
}
