#include "pg/bridge.h"

#include "access/xact.h"
#include "storage/lock.h"
#include "utils/resowner.h"

#include "backend/backends.h"
#include "pg/settings.h"
#include "synopsis/segment/segment_format.h"

/* An advisory lock tag that SQL's own advisory locks, whose last field is 1 or 2, cannot collide with. */
#define GPU_LOCK_CLASS 0x6B64

static void *allocate(void *context, size_t bytes)
{
    return MemoryContextAllocExtended(context, bytes, MCXT_ALLOC_HUGE | MCXT_ALLOC_ZERO);
}

static bool cancelled(void)
{
    return InterruptPending && (QueryCancelPending || ProcDiePending) && INTERRUPTS_CAN_BE_PROCESSED();
}

static void release_device(XactEvent event, void *unused)
{
    cuda_backend.device->release();
}

/* The transaction owns the lock, so that it outlasts the statement. */
static bool try_lock_gpu_slot(int slot)
{
    ResourceOwner owner = CurrentResourceOwner;
    LOCKTAG tag;

    SET_LOCKTAG_ADVISORY(tag, InvalidOid, 0, slot, GPU_LOCK_CLASS);
    CurrentResourceOwner = TopTransactionResourceOwner;
    bool locked = LockAcquire(&tag, ExclusiveLock, false, true) != LOCKACQUIRE_NOT_AVAIL;
    CurrentResourceOwner = owner;
    return locked;
}

/* A context lasts until the transaction ends, as does the cluster-wide lock that permits it. */
static bool claim_device(void)
{
    static bool registered;

    if (!registered) {
        RegisterXactCallback(release_device, NULL);
        registered = true;
    }
    for (int slot = 0; slot < settings.max_gpu_contexts; slot++)
        if (try_lock_gpu_slot(slot))
            return true;
    return false;
}

Host host_in(MemoryContext context)
{
    static int cores;

    if (cores == 0)
        cores = available_cores();
    return (Host){.allocate = allocate,
                  .arena = context,
                  .cancelled = cancelled,
                  .claim_device = claim_device,
                  .backend = settings.backend == AUTO_BACKEND ? NULL : backend_get(settings.backend),
                  .threads = Min(settings.max_threads, cores)};
}

void check_status(KdeStatus status, const char *subject)
{
    CHECK_FOR_INTERRUPTS();
    if (status == KDE_CANCELLED)
        ereport(ERROR, errcode(ERRCODE_QUERY_CANCELED), errmsg("canceling statement"));
    if (status == KDE_NOT_POSITIVE_DEFINITE)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("the bandwidth matrix is not symmetric and positive definite"),
                errhint("H is a covariance matrix; for one column, it is the square of h."));
    if (status == KDE_NO_LAPACK)
        ereport(ERROR, errcode(ERRCODE_UNDEFINED_FILE),
                errmsg("could not load liblapacke, which a full bandwidth matrix needs"),
                errhint("Install LAPACKE, or use the method plugin or lscv_diagonal."));
    if (status == KDE_SEARCH_FAILED)
        ereport(ERROR, errcode(ERRCODE_EXTERNAL_ROUTINE_EXCEPTION),
                errmsg("NLopt failed before it had tried a bandwidth for %s", subject),
                errhint("It may have run out of memory. The methods plugin and lscv_scalar do not need it."));
    if (status == KDE_DEVICE_FAILED)
        ereport(ERROR, errcode(ERRCODE_EXTERNAL_ROUTINE_EXCEPTION),
                errmsg("back end \"cuda\" failed: %s", cuda_backend.device->failure()),
                errhint("With kdeaqp.backend = auto, the work finishes on the CPU."));
    if (status == KDE_DAMAGED)
        ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED), errmsg("%s is damaged", subject),
                errhint("Build the synopsis again with kde_build."));
    if (status == KDE_NEWER_FORMAT)
        ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
                errmsg("%s has a newer format than this version of kdeaqp reads", subject),
                errdetail("This version reads format %d.", FORMAT_VERSION),
                errhint("Upgrade kdeaqp, or build the synopsis again with kde_build."));
    if (status != KDE_OK)
        elog(ERROR, "unexpected status %d for %s", status, subject);
}

Bytes bytes_of_datum(Datum value)
{
    bytea *bytes = DatumGetByteaPP(value);

    return (Bytes){(const uint8_t *)VARDATA_ANY(bytes), VARSIZE_ANY_EXHDR(bytes)};
}

Datum datum_of_bytes(Bytes bytes)
{
    if (bytes.size > MaxAllocSize - VARHDRSZ)
        ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
                errmsg("a part of the synopsis takes %zu bytes, which is more than one value can hold",
                       bytes.size),
                errhint("Use fewer groups or measures, or lower maintenance_work_mem."));
    bytea *result = palloc(VARHDRSZ + bytes.size);
    SET_VARSIZE(result, VARHDRSZ + bytes.size);
    memcpy(VARDATA(result), bytes.data, bytes.size);
    return PointerGetDatum(result);
}
