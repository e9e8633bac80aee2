/*
 * The background worker of one database. It goes through the tables in the log, each in a transaction of its
 * own, until there has been nothing to do for a while. It behaves as autovacuum does, and the server takes it
 * for that.
 */
#include "maintenance/tending.h"

#include "access/table.h"
#include "access/xact.h"
#include "commands/vacuum.h"
#include "nodes/makefuncs.h"
#include "postmaster/bgworker.h"
#include "postmaster/interrupt.h"
#include "storage/bufmgr.h"
#include "storage/ipc.h"
#include "storage/proc.h"
#include "tcop/tcopprot.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#include "catalog/installation.h"
#include "catalog/usage.h"
#include "maintenance/progress.h"
#include "pg/settings.h"
#include "pg/user_table.h"
#include "tracking/change_log.h"
#include "tracking/worker_launch.h"

#define NAP_MS 1000
/* After a round it also naps this many times as long as looking at the tables took. */
#define NAP_FACTOR 20
/* A table that took some time is left alone for this many times as long. */
#define REST_FACTOR 3
#define IDLE_MS 15000
/*
 * It then leaves its place, so that another database can have a turn, and starts a successor if there is
 * work.
 */
#define LIFETIME_MS 120000
/* After a failure, and twice as long after each further one, up to the most. */
#define FIRST_BACKOFF_MS 10000
#define MOST_BACKOFF_DOUBLINGS 8
#define VACUUM_INTERVAL_MS 10000
/* A log of more pages gives its empty ones back. */
#define LARGE_LOG_PAGES 2048

PGDLLEXPORT void kde_worker_main(Datum database);

/* What a round has found and done. */
typedef struct Round {
    List *tables;
    bool may_work; /* otherwise it only looks */
    bool has_work; /* now or soon */
    bool has_written;
    long looking_ms;
} Round;

typedef struct Turn {
    Round *round;
    Oid relid;
    Backoff backoff;
    TableNeed need;
    TimestampTz began_work_at; /* 0 if it has done none */
    Tending tending;
} Turn;

static MemoryContext round_memory;

/*
 * Returns the error, which it has logged, or NULL. A cancel is one too: it is how the server makes us give
 * way.
 */
static ErrorData *in_transaction(void (*work)(void *), void *argument)
{
    ErrorData *volatile error = NULL;

    PG_TRY();
    {
        SetCurrentStatementStartTimestamp();
        StartTransactionCommand();
        PushActiveSnapshot(GetTransactionSnapshot());
        work(argument);
        if (ActiveSnapshotSet())
            PopActiveSnapshot();
        CommitTransactionCommand();
    }
    PG_CATCH();
    {
        HOLD_INTERRUPTS();
        MemoryContextSwitchTo(round_memory);
        error = CopyErrorData();
        EmitErrorReport();
        AbortOutOfAnyTransaction();
        FlushErrorState();
        RESUME_INTERRUPTS();
    }
    PG_END_TRY();
    MemoryContextSwitchTo(round_memory);
    pgstat_report_activity(STATE_IDLE, NULL);
    return error;
}

static void list_tables(void *argument)
{
    Round *round = argument;
    Oid catalog = try_lock_catalog();

    MemoryContextSwitchTo(round_memory);
    if (OidIsValid(catalog))
        round->tables = tables_in_log();
}

static void take_turn(void *argument)
{
    Turn *turn = argument;
    TimestampTz now = GetCurrentTimestamp();

    if (!OidIsValid(try_lock_catalog()))
        return;
    turn->backoff = read_usage(turn->relid).backoff;

    bool may_rebuild = now >= turn->backoff.next_rebuild_at;
    TableNeed need = find_need(turn->relid, may_rebuild);
    turn->need = need;
    turn->round->has_work |= need != NEEDS_NOTHING;
    turn->round->looking_ms += TimestampDifferenceMilliseconds(now, GetCurrentTimestamp());
    if (need <= NEEDS_LATER || !turn->round->may_work || now < turn->backoff.rests_until)
        return;

    turn->began_work_at = now;
    pgstat_report_activity(STATE_RUNNING, psprintf("kdeaqp: refreshing table %s", table_label(turn->relid)));
    progress_start();
    progress_table(turn->relid, 1, 1);
    turn->tending = tend_table(turn->relid, need, may_rebuild);
}

static bool was_in_vain(const Turn *turn)
{
    bool has_scanned = turn->need == NEEDS_REBUILD || turn->need == NEEDS_MEMBERS;

    return has_scanned && turn->tending == TENDED && find_need(turn->relid, true) == turn->need;
}

static void note_backoff(void *argument)
{
    Turn *turn = argument;
    Backoff *backoff = &turn->backoff;
    TimestampTz now = GetCurrentTimestamp();
    int64 pause_ms = (int64)FIRST_BACKOFF_MS << Min(backoff->failures, MOST_BACKOFF_DOUBLINGS);

    backoff->rests_until = now + REST_FACTOR * (now - turn->began_work_at);
    if (turn->tending == TENDING_FAILED || was_in_vain(turn)) {
        backoff->next_rebuild_at = TimestampTzPlusMilliseconds(now, pause_ms);
        backoff->failures++;
    } else if (turn->tending == TENDED && turn->need != NEEDS_START && now >= backoff->next_rebuild_at) {
        backoff->failures = 0;
    }
    set_backoff(turn->relid, *backoff);
}

static bool has_given_way(const ErrorData *error)
{
    return error->sqlerrcode == ERRCODE_QUERY_CANCELED || error->sqlerrcode == ERRCODE_LOCK_NOT_AVAILABLE;
}

static void attend_to_table(Round *round, Oid relid)
{
    Turn turn = {.round = round, .relid = relid};
    const ErrorData *error = in_transaction(take_turn, &turn);

    if (turn.began_work_at == 0)
        return;
    if (error != NULL)
        turn.tending = has_given_way(error) ? TENDING_PUT_OFF : TENDING_FAILED;
    round->has_written |= turn.tending != TENDING_PUT_OFF;
    (void)in_transaction(note_backoff, &turn);
}

static Round go_round(bool may_work)
{
    Round round = {.may_work = may_work};
    ListCell *cell;

    MemoryContextReset(round_memory);
    (void)in_transaction(list_tables, &round);
    foreach (cell, round.tables)
        attend_to_table(&round, lfirst_oid(cell));
    return round;
}

static bool is_log_large(void)
{
    Relation log = open_log(AccessShareLock);
    bool is_large = log != NULL && RelationGetNumberOfBlocks(log) > LARGE_LOG_PAGES;

    if (log != NULL)
        table_close(log, AccessShareLock);
    return is_large;
}

static DefElem *vacuum_option(char *name, bool value)
{
    return makeDefElem(name, (Node *)makeString(value ? "on" : "off"), -1);
}

/* Dead rows slow every reading of the log, and autovacuum may be off, or a minute away. */
static void vacuum_own_tables(void *unused)
{
    if (!OidIsValid(log_relid()))
        return;

    /* VACUUM commits as it goes, so the statement must outlast this transaction, as a portal's does. */
    PortalContext = round_memory;
    MemoryContextSwitchTo(PortalContext);
    VacuumStmt *statement = makeNode(VacuumStmt);
    statement->is_vacuumcmd = true;
    statement->options =
        list_make2(vacuum_option("skip_locked", true), vacuum_option("truncate", is_log_large()));
    statement->rels = list_make2(makeVacuumRelation(NULL, log_relid(), NIL),
                                 makeVacuumRelation(NULL, catalog_relid(), NIL));
    ExecVacuum(make_parsestate(NULL), statement, true);
}

/* A cancel that comes too late for the work that it was meant for is dropped. */
static void nap(long milliseconds)
{
    TimestampTz end = TimestampTzPlusMilliseconds(GetCurrentTimestamp(), milliseconds);

    pgstat_report_stat(true);
    for (long left = milliseconds; left > 0;
         left = TimestampDifferenceMilliseconds(GetCurrentTimestamp(), end)) {
        (void)WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, left, PG_WAIT_EXTENSION);
        ResetLatch(MyLatch);
        QueryCancelPending = false;
        CHECK_FOR_INTERRUPTS();
    }
    if (ConfigReloadPending) {
        ConfigReloadPending = false;
        ProcessConfigFile(PGC_SIGHUP);
    }
}

static bool has_passed(TimestampTz since, int milliseconds)
{
    return TimestampDifferenceExceeds(since, GetCurrentTimestamp(), milliseconds);
}

static void work_until_idle(void)
{
    TimestampTz started_at = GetCurrentTimestamp();
    TimestampTz busy_at = started_at, vacuumed_at = started_at;
    bool has_dead_rows = false;

    nap(NAP_MS);
    while (settings.auto_refresh && !has_passed(busy_at, IDLE_MS) && !has_passed(started_at, LIFETIME_MS)) {
        Round round = go_round(true);

        if (round.has_work)
            busy_at = GetCurrentTimestamp();
        has_dead_rows |= round.has_written;
        if (has_dead_rows && has_passed(vacuumed_at, VACUUM_INTERVAL_MS)) {
            (void)in_transaction(vacuum_own_tables, NULL);
            vacuumed_at = GetCurrentTimestamp();
            has_dead_rows = false;
        }
        nap(Max(NAP_MS, NAP_FACTOR * round.looking_ms));
    }
}

/*
 * A database's owner can give it any of these, and none suits work that runs as other roles, in the
 * background. CREATE INDEX CONCURRENTLY does not wait for an autovacuum's snapshot, so a new index may lack
 * rows that ours sees.
 */
static void override_settings(void)
{
    static const char *const overrides[][2] = {{"search_path", "pg_catalog, pg_temp"},
                                               {"default_transaction_isolation", "read committed"},
                                               {"default_transaction_read_only", "off"},
                                               {"synchronous_commit", "local"},
                                               {"lock_timeout", "50ms"},
                                               {"transaction_timeout", "0"},
                                               {"enable_indexonlyscan", "off"},
                                               {"max_parallel_workers_per_gather", "0"},
                                               {"kdeaqp.approximate", "off"},
                                               {"kdeaqp.max_threads", "1"}};

    for (size_t i = 0; i < lengthof(overrides); i++)
        if (GetConfigOption(overrides[i][0], true, false) != NULL)
            SetConfigOption(overrides[i][0], overrides[i][1], PGC_SUSET, PGC_S_OVERRIDE);
}

void kde_worker_main(Datum database)
{
    pqsignal(SIGHUP, SignalHandlerForConfigReload);
    pqsignal(SIGTERM, die);
    BackgroundWorkerUnblockSignals();

    /*
     * With this flag the server cancels us for whoever has waited deadlock_timeout for one of our locks, and
     * ends us for DROP DATABASE, or to copy or rename it. It is copied to where others look as we connect.
     */
    MyProc->statusFlags |= PROC_IS_AUTOVACUUM;
    BackgroundWorkerInitializeConnectionByOid(DatumGetObjectId(database), InvalidOid, 0);
    override_settings();
    if (!settings.auto_refresh || !claim_worker_place())
        return;

    round_memory = AllocSetContextCreate(TopMemoryContext, "kdeaqp worker", ALLOCSET_DEFAULT_SIZES);
    work_until_idle();
    give_up_worker_place();

    /*
     * A connection that has just seen us will not look again at once, so what it writes meanwhile is ours to
     * see.
     */
    nap(WAKE_INTERVAL_MS);
    if (settings.auto_refresh && go_round(false).has_work)
        wake_worker();
}
