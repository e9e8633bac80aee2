#include "tracking/logged_changes.h"

#include "access/xact.h"
#include "commands/trigger.h"
#include "utils/rel.h"
#include "utils/timestamp.h"

#include "tracking/log_buffers.h"
#include "tracking/tracking_start.h"

/* A build takes a microsecond or two a row, so this is about 1% of the worker's time. */
#define FORGET_AFTER_MICROSECONDS_A_ROW 200
#define FORGET_AFTER_MINUTES 10.0

#define NOT_STARTED "it has not been tracked since it was restored, upgraded or emptied of its log"
#define REWRITTEN "it has been emptied or rewritten"

bool can_be_tracked(Relation table)
{
    return objects_are_from(RELEASE_1_2) && is_heap(table);
}

Bitmapset *columns_to_log(const StoredSynopsis *stored)
{
    return attributes_of_columns(stored_columns(stored));
}

const char *why_log_is_broken(Relation table, const TableLog *log)
{
    if (!log->has_head)
        return NOT_STARTED;
    if (log->has_gap)
        return "more has changed than its log holds";
    if (!log->head.started)
        return "its writers have not yet let tracking begin";
    if (table->rd_rel->relkind == RELKIND_RELATION && !trigger_is_untouched(log->head.trigger))
        return "its trigger has been disabled, enabled anew or dropped";
    if (AfterTriggerPendingOnRel(RelationGetRelid(table)))
        return "this transaction has triggers on it that have yet to fire";
    return NULL;
}

typedef struct Gathering {
    Images *images;
    double most_images;
} Gathering;

static void gather_caught_batch(Bytes batch, void *context)
{
    gather_batch(((Gathering *)context)->images, batch, InvalidCommandId);
}

static bool has_too_many(void *context)
{
    const Gathering *gathering = context;

    return !gathering->images->counts_only && (double)gathering->images->count > gathering->most_images;
}

static void catch_up_with_build(Relation table, const AwaitedTable *awaited, double most_images,
                                LoggedChanges *changes)
{
    Gathering gathering = {.images = &changes->images, .most_images = most_images};
    CatchUp work = {.columns = awaited->columns,
                    .take_batch = gather_caught_batch,
                    .gives_up = has_too_many,
                    .context = &gathering};

    changes->images = (Images){.counts_only = most_images == COUNT_IMAGES};
    CatchUpResult result = catch_up(table, &awaited->moment, work);
    changes->columns = awaited->columns;
    changes->lost = result == CATCH_UP_IMPOSSIBLE ? REWRITTEN : NULL;
    changes->too_many = result == CATCH_UP_ABANDONED;
}

LoggedChanges find_logged_changes(Relation table, double most_images)
{
    Oid relid = RelationGetRelid(table);
    LoggedChanges changes = {0};

    if (can_be_tracked(table))
        changes.log = read_log(relid, most_images);

    const AwaitedTable *awaited = changes.log.has_head ? find_awaited(relid, &changes.log.head) : NULL;
    if (awaited != NULL) {
        catch_up_with_build(table, awaited, most_images, &changes);
        return changes;
    }

    changes.lost = why_log_is_broken(table, &changes.log);
    changes.columns = changes.log.head.columns;
    changes.images = changes.log.images;
    changes.too_many = changes.log.too_long;
    gather_buffered_images(relid, &changes.images);
    return changes;
}

/*
 * TRUNCATE fires no row trigger. Nor does a crash, which empties an unlogged table, or ON COMMIT DELETE ROWS.
 */
static bool has_kept_its_rows(const StoredSynopsis *stored, Relation table, const LoggedChanges *changes)
{
    const Segment *last = last_segment(stored);
    bool same_file = last->stamp->file == table->rd_rel->relfilenode;

    if (same_file && RelationIsPermanent(table))
        return true;
    if (same_file && stored->rows == 0 && changes->images.count == 0)
        return true;
    return stamp_proves_rows_kept(last->stamp, last->build_snapshot, table);
}

const char *why_untracked(const StoredSynopsis *stored, Relation table, const LoggedChanges *changes)
{
    const Segment *last = last_segment(stored);

    if (!objects_are_from(RELEASE_1_2))
        return "the extension has not been updated";
    if (!can_be_tracked(table))
        return "changes to this kind of table cannot be logged";
    if (!stored->definition.track)
        return "it was built with track => false";
    if (changes->lost != NULL)
        return changes->lost;
    if (!same_epoch(epoch_of_stamp(last->stamp), changes->log.head.epoch) ||
        !bms_is_subset(columns_to_log(stored), changes->columns))
        return "its log began after this synopsis was built";
    if (!build_snapshot_precedes_snapshot(last->build_snapshot))
        return "the synopsis is newer than this transaction's snapshot";
    return has_kept_its_rows(stored, table, changes) ? NULL : REWRITTEN;
}

bool is_due_to_forget(const StoredSynopsis *stored)
{
    const Segment *first = linitial(stored->segments);
    double age =
        Max(FORGET_AFTER_MICROSECONDS_A_ROW * (double)stored->rows, FORGET_AFTER_MINUTES * USECS_PER_MINUTE);

    return (last_segment(stored)->stamp->flags & STAMP_HAS_REMOVALS) &&
           (double)(GetCurrentTimestamp() - first->built_at) > age;
}

bool worker_may_mend(Relation table, const TableLog *log)
{
    const Trigger *trigger = find_log_trigger(table);

    if (log->has_head && !OidIsValid(log->head.trigger.oid))
        return true;
    return trigger != NULL && trigger->tgenabled == TRIGGER_FIRES_ALWAYS;
}
