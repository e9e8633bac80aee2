#include "catalog/build_snapshot.h"

#include "access/heapam.h"
#include "access/htup_details.h"
#include "access/xact.h"
#include "catalog/pg_am.h"
#include "storage/bufmgr.h"
#include "storage/procarray.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

/* Under contention the server extends a table by up to 512 pages at once, and writers fill them in any order.
 */
#define LONGEST_TAIL 1024
#define FULL_PAGES_BEFORE_TAIL 2

bool is_heap(Relation table)
{
    return RELKIND_HAS_STORAGE(table->rd_rel->relkind) && table->rd_rel->relam == HEAP_TABLE_AM_OID;
}

BlockNumber find_tail(Relation table)
{
    BlockNumber pages = RelationGetNumberOfBlocks(table), tail = pages > 0 ? pages - 1 : 0;

    for (BlockNumber block = tail;
         block > 0 && tail - block < FULL_PAGES_BEFORE_TAIL && pages - block < LONGEST_TAIL;) {
        Buffer buffer = ReadBuffer(table, --block);
        LockBuffer(buffer, BUFFER_LOCK_SHARE);
        Page page = BufferGetPage(buffer);
        if (PageIsNew(page) || (PageGetMaxOffsetNumber(page) < 4 && PageGetHeapFreeSpace(page) > BLCKSZ / 2))
            tail = block;
        UnlockReleaseBuffer(buffer);
    }
    return tail;
}

BuildSnapshot *build_snapshot_create(Relation table, Epoch epoch)
{
    Snapshot snapshot = GetActiveSnapshot();
    FullTransactionId next = ReadNextFullTransactionId();
    TransactionId end = XidFromFullTransactionId(next);
    size_t capacity = 8;
    BuildSnapshot *build_snapshot = palloc(BUILD_SNAPSHOT_BYTES(capacity));
    Survey tail = {0};

    *build_snapshot =
        (BuildSnapshot){.epoch = epoch,
                        .xmin = (int64)U64FromFullTransactionId(next) - (uint32)(end - snapshot->xmin),
                        .xmax = snapshot->xmax,
                        .command = snapshot->curcid};
    /* One by one, since a snapshot that has overflowed does not list its subtransactions. */
    for (TransactionId xid = snapshot->xmin; xid != end; xid++) {
        bool own = TransactionIdIsNormal(xid) && TransactionIdIsCurrentTransactionId(xid);
        CHECK_FOR_INTERRUPTS();
        if (!own && !(TransactionIdIsNormal(xid) && TransactionIdPrecedes(xid, snapshot->xmax) &&
                      XidInMVCCSnapshot(xid, snapshot)))
            continue;
        if ((size_t)build_snapshot->open_count == capacity)
            build_snapshot = repalloc(build_snapshot, BUILD_SNAPSHOT_BYTES(capacity *= 2));
        build_snapshot->open[build_snapshot->open_count++] = (OpenTransaction){xid, own};
    }
    if (!is_heap(table))
        return build_snapshot;
    build_snapshot->tail_page = find_tail(table);
    for (BlockNumber block = build_snapshot->tail_page, pages = RelationGetNumberOfBlocks(table);
         block < pages; block++)
        (void)survey_page(build_snapshot, table, block, NULL, &tail);
    build_snapshot->tail_rows = tail.old_rows;
    return build_snapshot;
}

static const OpenTransaction *find_open(const BuildSnapshot *build_snapshot, TransactionId xid)
{
    for (int64 first = 0, end = build_snapshot->open_count; first < end;) {
        const OpenTransaction *middle = &build_snapshot->open[(first + end) / 2];
        if (middle->xid == xid)
            return middle;
        if (TransactionIdPrecedes((TransactionId)middle->xid, xid))
            first = middle - build_snapshot->open + 1;
        else
            end = middle - build_snapshot->open;
    }
    return NULL;
}

bool is_builders_transaction(const BuildSnapshot *build_snapshot, TransactionId xid)
{
    const OpenTransaction *open = find_open(build_snapshot, xid);

    return open != NULL && open->is_own;
}

/* Others see a synopsis only once its builder has committed, but the builder's own older snapshot sees it
 * too. */
bool build_snapshot_precedes_snapshot(const BuildSnapshot *build_snapshot)
{
    Snapshot snapshot = GetActiveSnapshot();
    TransactionId end = (TransactionId)build_snapshot->xmax;

    if (!IsolationUsesXactSnapshot() || !TransactionIdIsValid(GetTopTransactionIdIfAny()))
        return true;
    for (uint32 i = 0; i < snapshot->xcnt; i++)
        if (TransactionIdPrecedes(snapshot->xip[i], end) &&
            find_open(build_snapshot, snapshot->xip[i]) == NULL)
            return false;
    for (TransactionId xid = snapshot->xmax; TransactionIdPrecedes(xid, end); xid++)
        if (find_open(build_snapshot, xid) == NULL)
            return false;
    return true;
}

/* Freezing keeps the raw xmin. One that lies outside the span since the build snapshot is from before it. */
static inline bool is_new(const BuildSnapshot *build_snapshot, uint32 span, HeapTupleHeader tuple)
{
    TransactionId xid = HeapTupleHeaderGetRawXmin(tuple);

    if ((uint32)(xid - (TransactionId)build_snapshot->xmin) >= span || !TransactionIdIsNormal(xid))
        return false;
    const OpenTransaction *open = find_open(build_snapshot, xid);
    if (open == NULL)
        return TransactionIdFollowsOrEquals(xid, (TransactionId)build_snapshot->xmax);
    return !open->is_own || (!(tuple->t_infomask & HEAP_COMBOCID) &&
                             HeapTupleHeaderGetRawCommandId(tuple) >= build_snapshot->command);
}

static void note_new_row(Survey *survey, BlockNumber block, OffsetNumber offset)
{
    ItemPointerSet(&survey->new_rows[survey->new_count], block, offset);
    survey->new_count++;
}

bool survey_page(const BuildSnapshot *build_snapshot, Relation table, BlockNumber block,
                 BufferAccessStrategy strategy, Survey *survey)
{
    Snapshot snapshot = GetActiveSnapshot();
    bool any_new = false;

    CHECK_FOR_INTERRUPTS();
    if (survey->new_count + MaxHeapTuplesPerPage > survey->capacity) {
        survey->capacity = 2 * survey->capacity + MaxHeapTuplesPerPage;
        survey->new_rows = survey->new_rows == NULL
                               ? palloc(sizeof(ItemPointerData) * survey->capacity)
                               : repalloc_huge(survey->new_rows, sizeof(ItemPointerData) * survey->capacity);
    }
    Buffer buffer = ReadBufferExtended(table, MAIN_FORKNUM, block, RBM_NORMAL, strategy);
    LockBuffer(buffer, BUFFER_LOCK_SHARE);
    uint32 span = XidFromFullTransactionId(ReadNextFullTransactionId()) - (TransactionId)build_snapshot->xmin;
    Page page = BufferGetPage(buffer);
    bool all_visible = PageIsAllVisible(page) && !snapshot->takenDuringRecovery;
    for (OffsetNumber offset = FirstOffsetNumber, last = PageGetMaxOffsetNumber(page); offset <= last;
         offset++) {
        ItemId item = PageGetItemId(page, offset);
        if (!ItemIdIsNormal(item))
            continue;
        HeapTupleData tuple = {.t_len = ItemIdGetLength(item),
                               .t_tableOid = RelationGetRelid(table),
                               .t_data = (HeapTupleHeader)PageGetItem(page, item)};
        ItemPointerSet(&tuple.t_self, block, offset);
        bool visible = all_visible || HeapTupleSatisfiesVisibility(&tuple, snapshot, buffer);
        if (!is_new(build_snapshot, span, tuple.t_data)) {
            survey->old_rows += visible;
            continue;
        }
        any_new = true;
        if (tuple.t_data->t_infomask & HEAP_UPDATED) {
            survey->updated += visible;
            continue;
        }
        TransactionId xid = HeapTupleHeaderGetRawXmin(tuple.t_data);
        survey->inserted +=
            visible || TransactionIdIsCurrentTransactionId(xid) || !TransactionIdIsInProgress(xid);
        if (visible)
            note_new_row(survey, block, offset);
    }
    UnlockReleaseBuffer(buffer);
    return any_new;
}
