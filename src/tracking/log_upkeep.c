#include "tracking/log_upkeep.h"

#include "access/table.h"
#include "storage/lmgr.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "pg/user_table.h"
#include "tracking/log_buffers.h"
#include "tracking/tracking_start.h"

static bool is_partitioned(Relation table)
{
    return table->rd_rel->relkind == RELKIND_PARTITIONED_TABLE;
}

List *synopses_to_track(Oid relid)
{
    Relation table = table_open(relid, AccessShareLock);
    bool is_possible = can_be_tracked(table) || (is_partitioned(table) && OidIsValid(log_relid()));
    List *all = is_possible ? catalog_read(relid, NULL) : NIL;
    List *synopses = NIL;
    ListCell *cell;

    foreach (cell, all) {
        StoredSynopsis *stored = lfirst(cell);

        if (stored->definition.track && stored_resolve_definition(stored))
            synopses = lappend(synopses, stored);
    }
    table_close(table, AccessShareLock);
    return synopses;
}

Bitmapset *columns_to_track(const List *synopses)
{
    Bitmapset *columns = NULL;
    ListCell *cell;

    foreach (cell, synopses)
        columns = bms_add_members(columns, columns_to_log(lfirst(cell)));
    return columns;
}

/* Returns whether the head has changed. */
static bool narrow_log(Relation table, LogHead *head, Bitmapset *columns)
{
    if (bms_subset_compare(columns, head->columns) != BMS_SUBSET1 || !OidIsValid(head->trigger.oid) ||
        !narrow_log_trigger(table, columns, &head->trigger))
        return false;
    head->columns = columns;
    return true;
}

/*
 * A statement that is under way may yet write rows that the build's snapshot counts as seen, and no trigger
 * would tell of them. Our caller has the table open once.
 */
static bool is_being_written(Relation table)
{
    return table->rd_refcnt > 1 && CheckRelationLockedByMe(table, RowExclusiveLock, false);
}

/*
 * A log that is unbroken goes on from the new epoch, even while a trigger with more columns is awaited, in
 * case that never comes. A gap stays until then, since writers may have stopped logging for it.
 */
void advance_log(Relation table, LogEpoch epoch, const List *synopses)
{
    Oid relid = RelationGetRelid(table);
    Bitmapset *columns = columns_to_track(synopses);
    TableLog log = read_log(relid, NO_IMAGES);
    bool is_unbroken = why_log_is_broken(table, &log) == NULL;
    LogHead head = is_unbroken ? log.head : (LogHead){0};

    /* A file that this transaction has made can still be emptied in place. */
    bool covers_them = is_unbroken && bms_is_subset(columns, head.columns) && !relation_has_new_file(table);
    if (covers_them) {
        (void)narrow_log(table, &head, columns);
    } else if (can_be_tracked(table) && !is_being_written(table)) {
        await_tracking(table, epoch, columns);
    } else if (can_be_tracked(table)) {
        head = (LogHead){0};
        leave_to_worker(relid, "it was built inside a statement that writes to it");
    }

    head.epoch = epoch;
    delete_log_batches(relid, GetActiveSnapshot());
    replace_log_head(relid, &head);
}

static void stop_tracking(Oid relid, Relation table)
{
    if (table != NULL)
        drop_log_trigger(table);
    write_log_buffers(relid);
    delete_table_log(relid);
}

void tidy_log(Oid relid)
{
    Relation table = OidIsValid(log_relid()) ? try_table_open(relid, AccessShareLock) : NULL;
    List *synopses = table != NULL ? synopses_to_track(relid) : NIL;

    PushActiveSnapshot(GetLatestSnapshot());
    TableLog log = read_log(relid, NO_IMAGES);
    if (synopses == NIL)
        stop_tracking(relid, table);
    else if (log.has_head && narrow_log(table, &log.head, columns_to_track(synopses)))
        replace_log_head(relid, &log.head);
    PopActiveSnapshot();

    if (table != NULL)
        table_close(table, NoLock);
}
