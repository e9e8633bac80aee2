#include "tracking/tracking_start.h"

#include "access/table.h"
#include "access/xact.h"
#include "storage/lmgr.h"
#include "storage/proc.h"
#include "utils/rel.h"
#include "utils/resowner.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#include "catalog/installation.h"
#include "pg/attempt.h"
#include "pg/settings.h"
#include "pg/user_table.h"
#include "tracking/log_buffers.h"
#include "tracking/log_limit.h"
#include "tracking/worker_launch.h"

/* The lock that CREATE TRIGGER takes. */
#define AGAINST_WRITERS ShareRowExclusiveLock
/* It conflicts with a vacuum, as that one does, and with no writer. */
#define AGAINST_VACUUM ShareUpdateExclusiveLock

/* Writers queue behind a request for the lock, so each lasts only this long, and a longer pause follows. */
#define LOCK_TRY_MS 50
#define LOCK_PAUSE_MS 200
#define LOCK_TRIES 10
/* An autovacuum gives way after deadlock_timeout, and may need this much more. */
#define VACUUM_GRACE_MS 1000
/* Catching up is left to the worker when it has taken this long, or the shorter time if a writer waits. */
#define CATCH_UP_MS 5000
#define CATCH_UP_WITH_WAITERS_MS 400

/* In the transaction's memory. Those of subtransactions that were rolled back stay, and match no head. */
static struct {
    List *tables;  /* AwaitedTables */
    Snapshot held; /* the first one's, which keeps vacuums from what any of them saw */
} awaited;

void await_tracking(Relation table, LogEpoch epoch, const Bitmapset *columns)
{
    MemoryContext caller = MemoryContextSwitchTo(TopTransactionContext);
    AwaitedTable *entry = palloc(sizeof(AwaitedTable));

    *entry = (AwaitedTable){.relid = RelationGetRelid(table),
                            .epoch = epoch,
                            .columns = bms_copy(columns),
                            .moment = note_moment(table)};
    awaited.tables = lappend(awaited.tables, entry);
    MemoryContextSwitchTo(caller);

    /*
     * COPY FREEZE refuses to run beside two registered snapshots, and some levels have an older one already.
     */
    if (awaited.held == NULL && !IsolationUsesXactSnapshot())
        awaited.held = RegisterSnapshotOnOwner(GetActiveSnapshot(), TopTransactionResourceOwner);
}

const AwaitedTable *find_awaited(Oid relid, const LogHead *head)
{
    for (int i = list_length(awaited.tables) - 1; i >= 0; i--) {
        const AwaitedTable *entry = list_nth(awaited.tables, i);

        if (entry->relid == relid && same_epoch(entry->epoch, head->epoch))
            return entry;
    }
    return NULL;
}

typedef struct LockTry {
    const List *relids;
    LOCKMODE mode;
    int milliseconds; /* for all of them together */
} LockTry;

static void take_locks(void *argument)
{
    const LockTry *try = argument;
    TimestampTz deadline = TimestampTzPlusMilliseconds(GetCurrentTimestamp(), try->milliseconds);
    int nest_level = NewGUCNestLevel();
    ListCell *cell;

    foreach (cell, try->relids) {
        if (ConditionalLockRelationOid(lfirst_oid(cell), try->mode))
            continue;
        set_scoped("lock_timeout",
                   psprintf("%ld", Max(TimestampDifferenceMilliseconds(GetCurrentTimestamp(), deadline), 1)));
        LockRelationOid(lfirst_oid(cell), try->mode);
    }
    AtEOXact_GUC(false, nest_level);
}

/* All or none, so that no table's writers wait while another table is waited for. */
static bool try_locks(LockTry try)
{
    ErrorData *error = attempt_while_committing(take_locks, &try);

    if (error != NULL && !is_passing_error(error))
        ReThrowError(error);
    return error == NULL;
}

static void pause_between_tries(void)
{
    (void)WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, LOCK_PAUSE_MS,
                    PG_WAIT_EXTENSION);
    ResetLatch(MyLatch);
    CHECK_FOR_INTERRUPTS();
}

/* The worker waits for no vacuum, since that would cancel it, and it comes back later anyway. */
static void lock_out_writers(const List *relids)
{
    bool is_patient = !is_the_worker();
    LockTry against_vacuum = {relids, AGAINST_VACUUM, is_patient ? DeadlockTimeout + VACUUM_GRACE_MS : 1};

    if (!try_locks(against_vacuum))
        return;
    for (int tries = is_patient ? LOCK_TRIES : 1; tries > 0; tries--) {
        if (try_locks((LockTry){relids, AGAINST_WRITERS, LOCK_TRY_MS}))
            return;
        pause_between_tries();
    }
}

/* A materialized view takes no trigger. It changes only by REFRESH, which follow_ddl.c hears of. */
static LogHead restart_log(Relation table, LogEpoch epoch, const Bitmapset *columns)
{
    LogHead head = {.epoch = epoch, .started = true, .columns = bms_copy(columns)};

    write_log_buffers(RelationGetRelid(table));
    delete_table_log(RelationGetRelid(table));
    if (table->rd_rel->relkind == RELKIND_RELATION)
        head.trigger = create_log_trigger(table, columns);
    return head;
}

bool start_log_for_later(Relation table, const Bitmapset *columns)
{
    lock_out_writers(list_make1_oid(RelationGetRelid(table)));
    if (!ConditionalLockRelationOid(RelationGetRelid(table), AGAINST_WRITERS))
        return false;

    LogHead head = restart_log(table, NO_EPOCH, columns);
    replace_log_head(RelationGetRelid(table), &head);
    return true;
}

typedef struct Handover {
    Relation table;
    TimestampTz locked_at;
    double weight; /* of what has been logged */
} Handover;

static void log_caught_batch(Bytes batch, void *context)
{
    Handover *handover = context;

    handover->weight += weight_of_batch(0, batch.size);
    log_batch(RelationGetRelid(handover->table), batch);
}

static bool takes_too_long(void *context)
{
    const Handover *handover = context;
    long elapsed = TimestampDifferenceMilliseconds(handover->locked_at, GetCurrentTimestamp());

    if (handover->weight > log_limit(handover->table) || elapsed > CATCH_UP_MS)
        return true;
    return elapsed > CATCH_UP_WITH_WAITERS_MS && LockHasWaitersRelation(handover->table, AGAINST_WRITERS);
}

void leave_to_worker(Oid relid, const char *why)
{
    if (is_the_worker())
        return;
    ereport(NOTICE, errmsg("table %s is not tracked yet, since %s", table_label(relid), why),
            errdetail("Until it is, unchanged SQL on it runs exactly."),
            errhint("The background worker will start tracking it, and so will kde_refresh."));
    wake_worker();
}

/* The table's writers are locked out. */
static void start_tracking(const AwaitedTable *entry, TimestampTz locked_at)
{
    Handover handover = {.table = table_open(entry->relid, NoLock), .locked_at = locked_at};
    LogHead head = restart_log(handover.table, entry->epoch, entry->columns);
    CatchUp work = {.columns = entry->columns,
                    .take_batch = log_caught_batch,
                    .gives_up = takes_too_long,
                    .context = &handover};

    PushActiveSnapshot(GetLatestSnapshot());
    CatchUpResult result = catch_up(handover.table, &entry->moment, work);
    PopActiveSnapshot();

    if (result != CAUGHT_UP)
        head.epoch = NO_EPOCH;
    if (result == CATCH_UP_ABANDONED)
        leave_to_worker(entry->relid, "catching up with its changes would have held up its writers");
    replace_log_head(entry->relid, &head);
    table_close(handover.table, NoLock);
}

/* Those whose build stands, and was the last of its table. */
static List *still_awaited(void)
{
    List *entries = NIL;
    ListCell *cell;

    foreach (cell, awaited.tables) {
        const AwaitedTable *entry = lfirst(cell);
        TableLog log = read_log(entry->relid, NO_IMAGES);

        if (table_exists(entry->relid) && log.has_head && same_epoch(log.head.epoch, entry->epoch))
            entries = lappend(entries, (void *)entry);
    }
    return entries;
}

/* A prepared transaction may keep its locks for a long time, so it takes none for this. */
static bool has_writers_locked_out(Oid relid, bool prepares)
{
    if (!prepares)
        return ConditionalLockRelationOid(relid, AGAINST_WRITERS);

    Relation table = table_open(relid, NoLock);
    bool locked = CheckRelationLockedByMe(table, AGAINST_WRITERS, true);
    table_close(table, NoLock);
    return locked;
}

static void start_tracking_awaited(bool prepares)
{
    List *entries = still_awaited();
    List *relids = NIL;
    ListCell *cell;

    foreach (cell, entries)
        relids = lappend_oid(relids, ((const AwaitedTable *)lfirst(cell))->relid);
    if (!prepares && relids != NIL)
        lock_out_writers(relids);

    /* If not all could be locked, those that are free now still can. */
    TimestampTz locked_at = GetCurrentTimestamp();
    foreach (cell, entries) {
        const AwaitedTable *entry = lfirst(cell);

        if (has_writers_locked_out(entry->relid, prepares))
            start_tracking(entry, locked_at);
        else
            leave_to_worker(entry->relid, prepares
                                              ? "its build is in a prepared transaction"
                                              : "another transaction went on writing to it, or vacuuming it");
    }
}

static void end_awaiting(XactEvent event, void *unused)
{
    bool prepares = event == XACT_EVENT_PRE_PREPARE;

    if (awaited.tables != NIL && (prepares || event == XACT_EVENT_PRE_COMMIT)) {
        CommandCounterIncrement();
        PushActiveSnapshot(GetLatestSnapshot());
        start_tracking_awaited(prepares);
        PopActiveSnapshot();
        UnregisterSnapshotFromOwner(awaited.held, TopTransactionResourceOwner);
    }
    awaited.tables = NIL;
    awaited.held = NULL;
}

void install_tracking_start(void)
{
    RegisterXactCallback(end_awaiting, NULL);
}
