#include "maintenance/tending.h"

#include "access/table.h"
#include "catalog/pg_inherits.h"
#include "storage/lmgr.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#include "maintenance/build.h"
#include "maintenance/fold.h"
#include "maintenance/refresh.h"
#include "maintenance/settle.h"
#include "pg/user_table.h"
#include "tracking/log_upkeep.h"
#include "tracking/tracking_start.h"

/* A fold is due when the log has this share of the rows, within these limits, or else after so long. */
#define FOLD_SHARE 0.001
#define FEWEST_IMAGES_TO_FOLD 1000
#define MOST_IMAGES_TO_FOLD 100000
#define FOLD_AFTER_MS 10000

static List *definitions_of(const List *synopses)
{
    List *definitions = NIL;
    ListCell *cell;

    foreach (cell, synopses)
        definitions = lappend(definitions, &((StoredSynopsis *)lfirst(cell))->definition);
    return definitions;
}

static bool is_fold_due(const StoredSynopsis *stored, int64 images)
{
    double enough = KDE_CLAMP(FOLD_SHARE * (double)stored->rows, FEWEST_IMAGES_TO_FOLD, MOST_IMAGES_TO_FOLD);

    return (double)images >= enough ||
           TimestampDifferenceExceeds(last_segment(stored)->checked_at, GetCurrentTimestamp(), FOLD_AFTER_MS);
}

static TableNeed need_of_synopses(Relation table, const List *synopses, bool may_rebuild)
{
    LoggedChanges changes = find_logged_changes(table, COUNT_IMAGES);
    TableNeed need = changes.images.count > 0 ? NEEDS_LATER : NEEDS_NOTHING;
    ListCell *cell;

    if (changes.lost != NULL)
        return may_rebuild ? NEEDS_START : NEEDS_NOTHING;
    if (!bms_is_subset(columns_to_track(synopses), changes.columns) && may_rebuild)
        return NEEDS_START;

    foreach (cell, synopses) {
        const StoredSynopsis *stored = lfirst(cell);
        bool tracked = stored_holds(stored, table) && why_untracked(stored, table, &changes) == NULL;

        if (may_rebuild && (!tracked || is_due_to_forget(stored)))
            return NEEDS_REBUILD;
        if (changes.images.count > 0 && is_fold_due(stored, changes.images.count))
            need = NEEDS_FOLD;
    }
    return need;
}

static bool has_new_members(Oid relid, const List *definitions)
{
    List *family = find_all_inheritors(relid, NoLock, NULL);
    ListCell *cell;

    for_each_from (cell, family, 1)
        if (missing_definitions(lfirst_oid(cell), definitions) != NIL)
            return true;
    return false;
}

/*
 * A temporary table goes with no event, and a writer that had the trigger as it was dropped logs a little
 * more.
 */
static TableNeed need_without_synopses(Oid relid)
{
    TableLog log = read_log(relid, COUNT_IMAGES);

    return log.has_head || log.has_gap || log.images.count > 0 ? NEEDS_PURGE : NEEDS_NOTHING;
}

static TableNeed need_of_table(Relation table, bool may_rebuild)
{
    Oid relid = RelationGetRelid(table);
    List *synopses = synopses_to_track(relid);
    TableLog log = read_log(relid, NO_IMAGES);
    TableNeed need = NEEDS_NOTHING;

    if (synopses == NIL)
        return need_without_synopses(relid);
    if (!worker_may_mend(table, &log))
        return NEEDS_NOTHING;

    if (can_be_tracked(table))
        need = need_of_synopses(table, synopses, may_rebuild);
    if (need <= NEEDS_LATER && may_rebuild && has_new_members(relid, definitions_of(synopses)))
        return NEEDS_MEMBERS;
    return need;
}

TableNeed find_need(Oid relid, bool may_rebuild)
{
    if (!ConditionalLockRelationOid(relid, AccessShareLock))
        return NEEDS_LATER;
    if (!table_exists(relid))
        return need_without_synopses(relid);
    if (is_other_sessions(relid))
        return NEEDS_NOTHING;

    Relation table = table_open(relid, NoLock);
    TableNeed need = need_of_table(table, may_rebuild);
    table_close(table, NoLock);
    return need;
}

static Tending start_log(Oid relid)
{
    Relation table = table_open(relid, NoLock);
    bool started = start_log_for_later(table, columns_to_track(synopses_to_track(relid)));

    table_close(table, NoLock);
    return started ? TENDED : TENDING_PUT_OFF;
}

/* As the owner of the family's first table, who may not own them all. */
static Tending build_members(Oid relid)
{
    OwnerScope scope = enter_owner_scope(relid);
    List *family = lock_family(relid, false);

    leave_owner_scope(scope);
    build_new_members(family, definitions_of(synopses_to_track(relid)));
    return TENDED;
}

static Tending fold_or_rebuild(Oid relid, bool may_rebuild)
{
    TableBuild build = begin_table_build(relid);
    List *synopses = synopses_to_track(relid);
    List *unfolded = NIL;
    ListCell *cell;

    foreach (cell, synopses) {
        StoredSynopsis *stored = lfirst(cell);

        if (may_rebuild && (!is_tracked(&build, stored) || is_due_to_forget(stored) ||
                            !fold_synopsis(&build, stored, FOLD_UNLESS_WORN)))
            unfolded = lappend(unfolded, stored);
    }

    /* Whatever is tracked and has not been seen to is folded now. */
    bool succeeded = build_each(&build, definitions_of(unfolded));
    succeeded &= settle_and_empty_log(&build);
    end_table_build(&build);
    return succeeded ? TENDED : TENDING_FAILED;
}

Tending tend_table(Oid relid, TableNeed need, bool may_rebuild)
{
    if (!table_exists(relid)) {
        purge_if_gone(relid);
        return TENDED;
    }

    /*
     * The need was found without this lock, and the owner may have seen to it or dropped the synopses since.
     */
    if (!lock_synopses(relid, false))
        return TENDING_PUT_OFF;
    PushActiveSnapshot(GetLatestSnapshot());
    bool still_needed = find_need(relid, may_rebuild) == need;
    PopActiveSnapshot();

    if (!still_needed)
        return TENDING_PUT_OFF;
    if (need == NEEDS_PURGE) {
        tidy_log(relid);
        return TENDED;
    }
    if (need == NEEDS_START)
        return start_log(relid);
    return need == NEEDS_MEMBERS ? build_members(relid) : fold_or_rebuild(relid, may_rebuild);
}
