#include "catalog/usage.h"

#include "access/xact.h"
#include "common/hashfn.h"
#include "mb/pg_wchar.h"
#include "storage/dsm.h"
#include "storage/lwlock.h"
#include "storage/shmem.h"
#include "storage/spin.h"

/* A table can be in one bucket only. When that is full, the table that was used longest ago gives way. */
#define BUCKETS 256
#define BUCKET_TABLES 8

typedef struct Bucket {
    slock_t lock;
    Usage tables[BUCKET_TABLES];
} Bucket;

/*
 * Without a preload there is no shared memory to reserve. The few bytes of a handle fit in the server's
 * slack, and lead to a dynamic segment. NULL if none can be made.
 */
static Bucket *shared_buckets(void)
{
    static Bucket *buckets;
    bool found;

    if (buckets != NULL || !IsUnderPostmaster)
        return buckets;
    LWLockAcquire(AddinShmemInitLock, LW_EXCLUSIVE);
    dsm_handle *handle = ShmemInitStruct("kdeaqp usage", sizeof(dsm_handle), &found);
    *handle = found ? *handle : DSM_HANDLE_INVALID;
    bool fresh = *handle == DSM_HANDLE_INVALID;
    dsm_segment *segment =
        fresh ? dsm_create(sizeof(Bucket) * BUCKETS, DSM_CREATE_NULL_IF_MAXSEGMENTS) : dsm_attach(*handle);
    if (segment != NULL) {
        dsm_pin_mapping(segment);
        buckets = dsm_segment_address(segment);
    }
    if (segment != NULL && fresh) {
        memset(buckets, 0, sizeof(Bucket) * BUCKETS);
        for (int b = 0; b < BUCKETS; b++)
            SpinLockInit(&buckets[b].lock);
        dsm_pin_segment(segment);
        *handle = dsm_segment_handle(segment);
    }
    LWLockRelease(AddinShmemInitLock);
    return buckets;
}

static Bucket *bucket_of(Oid relid)
{
    Bucket *buckets = shared_buckets();
    return buckets != NULL ? &buckets[murmurhash32(relid ^ MyDatabaseId << 16) % BUCKETS] : NULL;
}

/* The table's entry, or else the one to give it. */
static Usage *find_entry(Bucket *bucket, Oid relid)
{
    Usage *oldest = bucket->tables;

    for (Usage *usage = bucket->tables; usage < bucket->tables + BUCKET_TABLES; usage++) {
        if (usage->relid == relid && usage->database == MyDatabaseId)
            return usage;
        oldest = usage->last_used < oldest->last_used ? usage : oldest;
    }
    return oldest;
}

void count_usage(Oid relid, const char *reason)
{
    Bucket *bucket = bucket_of(relid);
    int length = reason != NULL ? pg_mbcliplen(reason, (int)strlen(reason), USAGE_REASON_BYTES - 1) : 0;
    TimestampTz now = GetCurrentStatementStartTimestamp();

    if (bucket == NULL)
        return;
    SpinLockAcquire(&bucket->lock);
    Usage *usage = find_entry(bucket, relid);
    if (usage->relid != relid || usage->database != MyDatabaseId)
        *usage = (Usage){.database = MyDatabaseId, .relid = relid};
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
    return usage.relid == relid && usage.database == MyDatabaseId ? usage : (Usage){0};
}
