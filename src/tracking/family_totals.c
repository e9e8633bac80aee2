#include "tracking/family_totals.h"

#include "access/table.h"

#include "catalog/cache.h"
#include "pg/bandwidth_values.h"
#include "tracking/logged_changes.h"

#define UNKNOWN_STALENESS (-1)

/* The totals of the leaves so far, and what is needed to finish them. */
typedef struct RunningTotals {
    FamilyTotals totals;
    int64 largest_segment_rows;
    double changed_rows;
    bool staleness_unknown;
} RunningTotals;

static double counted_staleness(const StoredSynopsis *stored, Relation table)
{
    Activity now = table_activity(table);

    if (why_uncounted(stored, table, now) != NULL)
        return UNKNOWN_STALENESS;
    return stale_fraction(last_segment(stored)->stamp, now, true);
}

/* Also notes whether the leaf is tracked, and its changes. */
static double find_staleness(FamilyTotals *totals, const StoredSynopsis *stored)
{
    Relation table = table_open(stored->relid, AccessShareLock);
    LoggedChanges changes = find_logged_changes(table, COUNT_IMAGES);
    double stale = (double)changes.images.changed_rows / (double)Max(stored->rows, 1);

    if (why_untracked(stored, table, &changes) == NULL) {
        totals->pending_changes += changes.images.count;
    } else {
        totals->tracked = false;
        stale = counted_staleness(stored, table);
    }
    table_close(table, AccessShareLock);
    return stale;
}

static void add_segment(RunningTotals *running, const Segment *segment)
{
    running->totals.bytes += segment->bytes;
    running->totals.sampled |= segment->sampled;
    if (segment->rows > running->largest_segment_rows) {
        running->totals.bandwidth = segment->bandwidth;
        running->largest_segment_rows = segment->rows;
    }
}

static void add_synopsis(RunningTotals *running, const StoredSynopsis *stored, double stale)
{
    FamilyTotals *totals = &running->totals;
    const Segment *newest = last_segment(stored);
    ListCell *cell;

    totals->rows += stored->rows;
    if (stored->columns != NIL)
        totals->points += Min(stored->rows, stored->definition.sample_size);
    totals->built_at = Min(totals->built_at, newest->built_at);
    totals->checked_at = Min(totals->checked_at, Max(newest->checked_at, newest->built_at));
    foreach (cell, stored->segments)
        add_segment(running, lfirst(cell));

    if (stale < 0)
        running->staleness_unknown = true;
    else
        running->changed_rows += stale * (double)Max(stored->rows, 1);
}

FamilyTotals total_over_family(Oid relid, const Definition *definition)
{
    const char *method =
        definition->bandwidth != NULL ? "given" : method_names[method_of_name(definition->method)];
    RunningTotals running = {.totals = {.method = method,
                                        .built_at = DT_NOEND,
                                        .checked_at = DT_NOEND,
                                        .tracked = definition->track},
                             .largest_segment_rows = -1};
    List *leaves = cached_leaves(relid);
    bool some_leaf_lacks_it = false;
    ListCell *cell;

    foreach (cell, leaves) {
        bool locked;
        const StoredSynopsis *stored =
            find_same_synopsis(peek_synopses(lfirst_oid(cell), &locked), definition);

        running.totals.is_locked |= locked;
        if (stored == NULL)
            some_leaf_lacks_it = true;
        else
            add_synopsis(&running, stored,
                         locked ? UNKNOWN_STALENESS : find_staleness(&running.totals, stored));
    }

    if (some_leaf_lacks_it && running.totals.built_at == DT_NOEND)
        running.totals.tracked = false;
    if (running.staleness_unknown)
        running.totals.stale_fraction = UNKNOWN_STALENESS;
    else if (some_leaf_lacks_it)
        running.totals.stale_fraction = 1;
    else
        running.totals.stale_fraction = running.changed_rows / (double)Max(running.totals.rows, 1);
    return running.totals;
}
