#include "tracking/catch_up.h"

#include "access/heapam.h"
#include "access/visibilitymap.h"
#include "access/xact.h"
#include "storage/lmgr.h"
#include "utils/snapmgr.h"

#include "pg/heap_pages.h"

#define PAGES_BETWEEN_QUESTIONS 64

typedef struct Comparison {
    Relation table;
    Snapshot earlier, later;
    bool has_new_file;
    BufferAccessStrategy strategy;
    TupleTableSlot *slot;
    Batch batch;
    CatchUp work;
} Comparison;

static bool is_visible_at(Relation table, ItemPointer place, Snapshot snapshot)
{
    HeapTupleData tuple;

    if (ItemPointerGetBlockNumber(place) >= RelationGetNumberOfBlocks(table))
        return false;

    Buffer buffer = ReadBuffer(table, ItemPointerGetBlockNumber(place));
    LockBuffer(buffer, BUFFER_LOCK_SHARE);
    bool visible = tuple_at(table, buffer, ItemPointerGetOffsetNumber(place), &tuple) &&
                   HeapTupleSatisfiesVisibility(&tuple, snapshot, buffer);
    UnlockReleaseBuffer(buffer);
    return visible;
}

static ItemPointerData first_visible_row(Relation table, Snapshot snapshot)
{
    TableScanDesc scan = table_beginscan_strat(table, snapshot, 0, NULL, true, false);
    HeapTuple tuple = heap_getnext(scan, ForwardScanDirection);
    ItemPointerData place;

    ItemPointerSetInvalid(&place);
    if (tuple != NULL)
        place = tuple->t_self;
    table_endscan(scan);
    return place;
}

TableMoment note_moment(Relation table)
{
    Snapshot snapshot = GetActiveSnapshot();
    TableMoment moment = {.snapshot = palloc(EstimateSnapshotSpace(snapshot)),
                          .file = table->rd_rel->relfilenode};

    SerializeSnapshot(snapshot, moment.snapshot);
    ItemPointerSetInvalid(&moment.witness);
    if (relation_has_new_file(table))
        moment.witness = first_visible_row(table, snapshot);
    return moment;
}

/* Any statement that changes a table's rows or its file keeps one of these locks. */
static bool may_have_written(Relation table)
{
    return CheckRelationLockedByMe(table, RowExclusiveLock, false) ||
           CheckRelationLockedByMe(table, ExclusiveLock, true);
}

/* The running transactions below xmax can only become fewer. */
static bool may_have_changed(const Comparison *comparison)
{
    Snapshot earlier = comparison->earlier, later = comparison->later;

    return earlier->xmax != later->xmax || earlier->xcnt != later->xcnt ||
           may_have_written(comparison->table);
}

/* Most versions were settled before the earlier snapshot, which spares looking their transactions up. */
static inline bool is_long_settled(HeapTupleHeader header, TransactionId horizon)
{
    return (header->t_infomask & HEAP_XMAX_INVALID) &&
           NormalTransactionIdPrecedes(Max(HeapTupleHeaderGetRawXmin(header), FirstNormalTransactionId),
                                       horizon) &&
           HeapTupleHeaderXminCommitted(header);
}

/* COPY FREEZE writes rows that every snapshot sees, earlier ones too. */
static bool may_be_frozen_since(const Comparison *comparison, HeapTupleHeader header)
{
    if (!HeapTupleHeaderXminFrozen(header) ||
        !TransactionIdIsCurrentTransactionId(HeapTupleHeaderGetRawXmin(header)))
        return false;
    return (header->t_infomask & HEAP_COMBOCID) ||
           HeapTupleHeaderGetRawCommandId(header) >= comparison->earlier->curcid;
}

typedef struct ChangedVersion {
    HeapTupleData tuple;
    bool has_come;
} ChangedVersion;

/* Returns how many there are, or -1 if that cannot be told. */
static int find_changed_versions(const Comparison *comparison, Buffer buffer, ChangedVersion *changed)
{
    OffsetNumber last = PageGetMaxOffsetNumber(BufferGetPage(buffer));
    int count = 0;

    for (OffsetNumber offset = FirstOffsetNumber; offset <= last; offset++) {
        HeapTuple tuple = &changed[count].tuple;

        if (!tuple_at(comparison->table, buffer, offset, tuple) ||
            is_long_settled(tuple->t_data, comparison->earlier->xmin))
            continue;
        if (comparison->has_new_file && may_be_frozen_since(comparison, tuple->t_data))
            return -1;

        changed[count].has_come = HeapTupleSatisfiesVisibility(tuple, comparison->later, buffer);
        if (changed[count].has_come != HeapTupleSatisfiesVisibility(tuple, comparison->earlier, buffer))
            count++;
    }
    return count;
}

static void hand_over_batch(Comparison *comparison)
{
    if (comparison->batch.images > 0)
        comparison->work.take_batch(bytes_of_batch(&comparison->batch), comparison->work.context);
    clear_batch(&comparison->batch);
}

static bool add_version(Comparison *comparison, ChangedVersion *version)
{
    TupleTableSlot *row = ExecStoreHeapTuple(&version->tuple, comparison->slot, false);
    RowChange change = version->has_come ? (RowChange){.after = row} : (RowChange){.before = row};

    if (!add_to_batch(&comparison->batch, change))
        return false;
    if (batch_is_full(&comparison->batch))
        hand_over_batch(comparison);
    return true;
}

static bool compare_page(Comparison *comparison, BlockNumber block)
{
    Buffer buffer =
        ReadBufferExtended(comparison->table, MAIN_FORKNUM, block, RBM_NORMAL, comparison->strategy);
    ChangedVersion changed[MaxHeapTuplesPerPage + 1];

    LockBuffer(buffer, BUFFER_LOCK_SHARE);
    int count = find_changed_versions(comparison, buffer, changed);
    LockBuffer(buffer, BUFFER_LOCK_UNLOCK);

    /* The pin keeps the versions where they are. */
    bool succeeded = count >= 0;
    for (int i = 0; i < count && succeeded; i++)
        succeeded = add_version(comparison, &changed[i]);
    ExecClearTuple(comparison->slot);
    ReleaseBuffer(buffer);
    return succeeded;
}

static CatchUpResult compare_pages(Comparison *comparison)
{
    BlockNumber pages = RelationGetNumberOfBlocks(comparison->table);
    CatchUpResult result = CAUGHT_UP;
    Buffer map = InvalidBuffer;
    uint32 compared = 0;

    for (BlockNumber block = 0; block < pages && result == CAUGHT_UP; block++) {
        CHECK_FOR_INTERRUPTS();
        /* COPY FREEZE also marks its pages. */
        if (!comparison->has_new_file && VM_ALL_VISIBLE(comparison->table, block, &map))
            continue;

        compared++;
        if (compared % PAGES_BETWEEN_QUESTIONS == 0 && comparison->work.gives_up(comparison->work.context))
            result = CATCH_UP_ABANDONED;
        else if (!compare_page(comparison, block))
            result = CATCH_UP_IMPOSSIBLE;
    }
    if (BufferIsValid(map))
        ReleaseBuffer(map);
    return result;
}

static CatchUpResult compare_snapshots(Comparison *comparison, ItemPointerData witness)
{
    Relation table = comparison->table;

    if (!may_have_changed(comparison))
        return CAUGHT_UP;
    if (ItemPointerIsValid(&witness) && !is_visible_at(table, &witness, comparison->earlier))
        return CATCH_UP_IMPOSSIBLE;

    comparison->strategy = GetAccessStrategy(BAS_BULKREAD);
    comparison->slot = MakeSingleTupleTableSlot(RelationGetDescr(table), &TTSOpsHeapTuple);
    comparison->batch = start_batch(RelationGetDescr(table), comparison->work.columns);
    CatchUpResult result = compare_pages(comparison);
    if (result == CAUGHT_UP)
        hand_over_batch(comparison);

    ExecDropSingleTupleTableSlot(comparison->slot);
    FreeAccessStrategy(comparison->strategy);
    return result;
}

CatchUpResult catch_up(Relation table, const TableMoment *moment, CatchUp work)
{
    if (table->rd_rel->relfilenode != moment->file)
        return CATCH_UP_IMPOSSIBLE;

    Comparison comparison = {.table = table,
                             .earlier = RegisterSnapshot(RestoreSnapshot(moment->snapshot)),
                             .later = GetActiveSnapshot(),
                             .has_new_file = relation_has_new_file(table),
                             .work = work};
    CatchUpResult result = compare_snapshots(&comparison, moment->witness);
    UnregisterSnapshot(comparison.earlier);
    return result;
}
