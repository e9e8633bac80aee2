#include "tracking/worker_launch.h"

#include "access/parallel.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "postmaster/bgworker.h"
#include "storage/lock.h"
#include "utils/timestamp.h"

#include "pg/settings.h"

/* An advisory lock tag that neither SQL's own advisory locks nor lock_synopses can collide with. */
#define WORKER_LOCK_CLASS 0x6B66
/* In all databases together. Parallel query and logical replication need max_worker_processes too. */
#define MOST_WORKERS 3
#define PROCESSES_A_WORKER 4
#define NO_PLACE (-1)

static bool is_worker;
static int own_place = NO_PLACE;

static LOCKTAG tag_of_database(void)
{
    LOCKTAG tag;

    SET_LOCKTAG_ADVISORY(tag, MyDatabaseId, 0, 0, WORKER_LOCK_CLASS);
    return tag;
}

static LOCKTAG tag_of_place(int place)
{
    LOCKTAG tag;

    SET_LOCKTAG_ADVISORY(tag, InvalidOid, 0, place, WORKER_LOCK_CLASS);
    return tag;
}

/* For the connection, and with no error if the lock table is full. */
static bool try_lock(LOCKTAG tag)
{
    return try_session_lock(&tag, ExclusiveLock) != LOCKACQUIRE_NOT_AVAIL;
}

static void unlock(LOCKTAG tag)
{
    (void)LockRelease(&tag, ExclusiveLock, true);
}

/* Returns the place that it holds, or NO_PLACE. */
static int take_place(void)
{
    int places = Max(Min(max_worker_processes / PROCESSES_A_WORKER, MOST_WORKERS), 1);

    if (!try_lock(tag_of_database()))
        return NO_PLACE;
    for (int place = 0; place < places; place++)
        if (try_lock(tag_of_place(place)))
            return place;
    unlock(tag_of_database());
    return NO_PLACE;
}

static void leave_place(int place)
{
    unlock(tag_of_place(place));
    unlock(tag_of_database());
}

bool is_the_worker(void)
{
    return is_worker;
}

bool claim_worker_place(void)
{
    is_worker = true;
    own_place = take_place();
    return own_place != NO_PLACE;
}

void give_up_worker_place(void)
{
    leave_place(own_place);
    own_place = NO_PLACE;
}

/* If the server has no process to spare, a later call tries again. */
static void launch_worker(void)
{
    BackgroundWorker worker = {.bgw_name = "kdeaqp worker",
                               .bgw_type = "kdeaqp worker",
                               .bgw_flags = BGWORKER_SHMEM_ACCESS | BGWORKER_BACKEND_DATABASE_CONNECTION,
                               .bgw_start_time = BgWorkerStart_RecoveryFinished,
                               .bgw_restart_time = BGW_NEVER_RESTART,
                               .bgw_library_name = "kdeaqp",
                               .bgw_function_name = "kde_worker_main",
                               .bgw_main_arg = ObjectIdGetDatum(MyDatabaseId)};

    (void)RegisterDynamicBackgroundWorker(&worker, NULL);
}

/* Connections that look at the same moment may each start one, of which all but the first leave at once. */
void wake_worker(void)
{
    static TimestampTz last_look;
    TimestampTz now = GetCurrentTimestamp();

    if (!settings.auto_refresh || !TimestampDifferenceExceeds(last_look, now, WAKE_INTERVAL_MS))
        return;
    last_look = now;
    if (own_place != NO_PLACE || !IsUnderPostmaster || IsBinaryUpgrade || IsParallelWorker() ||
        RecoveryInProgress())
        return;

    int place = take_place();
    if (place == NO_PLACE)
        return;
    leave_place(place);
    launch_worker();
}
