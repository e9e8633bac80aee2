#include "catalog/usage.h"

#include "access/xact.h"
#include "common/hashfn.h"
#include "mb/pg_wchar.h"
#include "storage/dsm.h"
#include "storage/fd.h"
#include "storage/lwlock.h"
#include "storage/spin.h"
#include "utils/timestamp.h"

#include "pg/attempt.h"

/*
 * Without a preload no shared memory can be reserved, not even for a handle, and what the server has to spare
 * is for its locks. So the handle is kept in a folder whose contents backups leave out.
 */
#define HANDLE_FILE PG_STAT_TMP_DIR "/kdeaqp.handle"
#define RETRY_AFTER_MS 60000

/* A table can be in one bucket only. When that is full, the table that was used longest ago gives way. */
#define BUCKETS 256
#define BUCKET_TABLES 8

typedef struct Bucket {
    slock_t lock;
    Usage tables[BUCKET_TABLES];
} Bucket;

/* Dynamic shared memory, which lasts until the server stops or crashes. */
typedef struct SharedUsage {
    TimestampTz server_start; /* tells it from another segment that has since been given the same handle */
    Bucket buckets[BUCKETS];
} SharedUsage;

static SharedUsage *counts;

static bool read_handle(dsm_handle *handle)
{
    FILE *file = AllocateFile(HANDLE_FILE, PG_BINARY_R);

    if (file == NULL)
        return false;
    bool was_read = fread(handle, sizeof(dsm_handle), 1, file) == 1;
    FreeFile(file);
    return was_read;
}

static bool holds_usage(dsm_segment *segment)
{
    const SharedUsage *shared = dsm_segment_address(segment);

    return dsm_segment_map_length(segment) >= sizeof(SharedUsage) && shared->server_start == PgStartTime;
}

static dsm_segment *attach_existing(void)
{
    dsm_handle handle;

    if (!read_handle(&handle))
        return NULL;

    dsm_segment *segment = dsm_attach(handle);
    if (segment != NULL && !holds_usage(segment)) {
        dsm_detach(segment);
        return NULL;
    }
    return segment;
}

static bool write_handle(dsm_handle handle)
{
    FILE *file = AllocateFile(HANDLE_FILE, PG_BINARY_W);

    if (file == NULL)
        return false;
    bool written = fwrite(&handle, sizeof handle, 1, file) == 1;
    return FreeFile(file) == 0 && written;
}

static dsm_segment *create_segment(void)
{
    dsm_segment *segment = dsm_create(sizeof(SharedUsage), 0);
    SharedUsage *fresh = dsm_segment_address(segment);

    memset(fresh, 0, sizeof(SharedUsage));
    fresh->server_start = PgStartTime;
    for (int b = 0; b < BUCKETS; b++)
        SpinLockInit(&fresh->buckets[b].lock);
    if (!write_handle(dsm_segment_handle(segment)))
        ereport(ERROR, errcode_for_file_access(), errmsg("could not write file \"%s\": %m", HANDLE_FILE));
    dsm_pin_segment(segment);
    return segment;
}

static void attach_or_create(void *unused)
{
    LWLockAcquire(AddinShmemInitLock, LW_EXCLUSIVE);
    dsm_segment *segment = attach_existing();
    if (segment == NULL)
        segment = create_segment();
    dsm_pin_mapping(segment);
    counts = dsm_segment_address(segment);
    LWLockRelease(AddinShmemInitLock);
}

void prepare_usage(void)
{
    static TimestampTz next_try;

    if (counts != NULL || !IsUnderPostmaster || IsInParallelMode() ||
        GetCurrentStatementStartTimestamp() < next_try)
        return;

    ErrorData *error = attempt(attach_or_create, NULL);
    if (error == NULL)
        return;
    next_try = TimestampTzPlusMilliseconds(GetCurrentStatementStartTimestamp(), RETRY_AFTER_MS);
    ereport(LOG,
            errmsg("kdeaqp is not counting this connection's statements in kde_stats: %s", error->message));
}

/* NULL while there is no memory for the counts. */
static Bucket *bucket_of(Oid relid)
{
    prepare_usage();
    if (counts == NULL)
        return NULL;

    /* The database's OID is shifted by half a word, so that like OIDs in both do not cancel. */
    uint32 hash = murmurhash32(relid ^ (MyDatabaseId << 16));
    return &counts->buckets[hash % BUCKETS];
}

static bool is_entry_of(const Usage *usage, Oid relid)
{
    return usage->relid == relid && usage->database == MyDatabaseId;
}

static TimestampTz last_touched(const Usage *usage)
{
    return Max(usage->last_used, Max(usage->backoff.rests_until, usage->backoff.next_rebuild_at));
}

/* The table's entry, or else the one to give it. */
static Usage *find_entry(Bucket *bucket, Oid relid)
{
    Usage *oldest = bucket->tables;

    for (Usage *usage = bucket->tables; usage < bucket->tables + BUCKET_TABLES; usage++) {
        if (is_entry_of(usage, relid))
            return usage;
        if (last_touched(usage) < last_touched(oldest))
            oldest = usage;
    }
    return oldest;
}

static Usage *claim_entry(Bucket *bucket, Oid relid)
{
    Usage *usage = find_entry(bucket, relid);

    if (!is_entry_of(usage, relid))
        *usage = (Usage){.database = MyDatabaseId, .relid = relid};
    return usage;
}

void count_usage(Oid relid, const char *reason)
{
    Bucket *bucket = bucket_of(relid);
    int length = reason != NULL ? pg_mbcliplen(reason, (int)strlen(reason), USAGE_REASON_BYTES - 1) : 0;
    TimestampTz now = GetCurrentStatementStartTimestamp();

    if (bucket == NULL)
        return;

    SpinLockAcquire(&bucket->lock);
    Usage *usage = claim_entry(bucket, relid);
    usage->last_used = now;
    if (reason == NULL) {
        usage->served++;
    } else {
        usage->fell_back++;
        memcpy(usage->last_reason, reason, length);
        usage->last_reason[length] = '\0';
    }
    SpinLockRelease(&bucket->lock);
}

Usage read_usage(Oid relid)
{
    Bucket *bucket = bucket_of(relid);
    Usage usage = {0};

    if (bucket != NULL) {
        SpinLockAcquire(&bucket->lock);
        usage = *find_entry(bucket, relid);
        SpinLockRelease(&bucket->lock);
    }
    return is_entry_of(&usage, relid) ? usage : (Usage){0};
}

void set_backoff(Oid relid, Backoff backoff)
{
    Bucket *bucket = bucket_of(relid);

    if (bucket == NULL)
        return;
    SpinLockAcquire(&bucket->lock);
    claim_entry(bucket, relid)->backoff = backoff;
    SpinLockRelease(&bucket->lock);
}
