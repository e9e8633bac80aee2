#include "catalog/build_snapshot.h"

#include "access/heapam.h"
#include "access/htup_details.h"
#include "access/xact.h"
#include "catalog/pg_am.h"
#include "storage/bufmgr.h"
#include "storage/procarray.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "pg/heap_pages.h"

/* Under contention the server adds up to 512 pages at once, and writers fill them in any order. */
#define LONGEST_TAIL 1024
#define FULL_PAGES_BEFORE_TAIL 2
/* A page with fewer rows, and half of its room, is taken for one that writers have only begun. */
#define FEWEST_ROWS_OF_FULL_PAGE 4
/* Half of the distance at which transaction IDs wrap around. */
#define XID_REACH (INT64_C(1) << 30)
#define FIRST_OPEN_CAPACITY 8

bool is_heap(Relation table)
{
    return RELKIND_HAS_STORAGE(table->rd_rel->relkind) && table->rd_rel->relam == HEAP_TABLE_AM_OID;
}

bool is_beyond_xid_reach(int64 full_xid)
{
    return (int64)U64FromFullTransactionId(ReadNextFullTransactionId()) - full_xid > XID_REACH;
}

static bool page_is_nearly_empty(Relation table, BlockNumber block)
{
    Buffer buffer = ReadBuffer(table, block);

    LockBuffer(buffer, BUFFER_LOCK_SHARE);
    Page page = BufferGetPage(buffer);
    bool nearly_empty = PageIsNew(page) || (PageGetMaxOffsetNumber(page) < FEWEST_ROWS_OF_FULL_PAGE &&
                                            PageGetHeapFreeSpace(page) > BLCKSZ / 2);
    UnlockReleaseBuffer(buffer);
    return nearly_empty;
}

/* Goes back from the last page, until it has met several full pages in a row. */
BlockNumber find_tail(Relation table)
{
    BlockNumber pages = RelationGetNumberOfBlocks(table);
    BlockNumber tail = pages > 0 ? pages - 1 : 0;
    BlockNumber block = tail;

    while (block > 0 && tail - block < FULL_PAGES_BEFORE_TAIL && pages - block < LONGEST_TAIL) {
        block--;
        if (page_is_nearly_empty(table, block))
            tail = block;
    }
    return tail;
}

/* IDs are tried one by one, since a snapshot that has overflowed does not list its subtransactions. */
static BuildSnapshot *add_open_transactions(BuildSnapshot *build_snapshot, Snapshot snapshot,
                                            TransactionId end)
{
    size_t capacity = FIRST_OPEN_CAPACITY;

    build_snapshot = repalloc(build_snapshot, BUILD_SNAPSHOT_BYTES(capacity));
    for (TransactionId xid = snapshot->xmin; xid != end; xid++) {
        CHECK_FOR_INTERRUPTS();
        if (!TransactionIdIsNormal(xid))
            continue;

        bool own = TransactionIdIsCurrentTransactionId(xid);
        bool is_open =
            own || (TransactionIdPrecedes(xid, snapshot->xmax) && XidInMVCCSnapshot(xid, snapshot));
        if (!is_open)
            continue;

        if ((size_t)build_snapshot->open_count == capacity) {
            capacity *= 2;
            build_snapshot = repalloc(build_snapshot, BUILD_SNAPSHOT_BYTES(capacity));
        }
        build_snapshot->open[build_snapshot->open_count++] = (OpenTransaction){.xid = xid, .is_own = own};
    }
    return build_snapshot;
}

static void note_tail(BuildSnapshot *build_snapshot, Relation table)
{
    Survey survey = {0};

    build_snapshot->tail_page = find_tail(table);
    BlockNumber pages = RelationGetNumberOfBlocks(table);
    for (BlockNumber block = build_snapshot->tail_page; block < pages; block++)
        (void)survey_page(build_snapshot, table, block, NULL, &survey);
    build_snapshot->tail_rows = survey.old_rows;
}

BuildSnapshot *build_snapshot_create(Relation table, Epoch epoch)
{
    Snapshot snapshot = GetActiveSnapshot();
    FullTransactionId next = ReadNextFullTransactionId();
    TransactionId end = XidFromFullTransactionId(next);
    /* The snapshot's xmin has no epoch, and gets one by its distance from the next ID. */
    int64 full_xmin = (int64)U64FromFullTransactionId(next) - (uint32)(end - snapshot->xmin);
    BuildSnapshot *build_snapshot = palloc(sizeof(BuildSnapshot));

    *build_snapshot = (BuildSnapshot){
        .epoch = epoch, .xmin = full_xmin, .xmax = snapshot->xmax, .command = snapshot->curcid};
    build_snapshot = add_open_transactions(build_snapshot, snapshot, end);
    if (is_heap(table))
        note_tail(build_snapshot, table);
    return build_snapshot;
}

static const OpenTransaction *find_open(const BuildSnapshot *build_snapshot, TransactionId xid)
{
    int64 first = 0, end = build_snapshot->open_count;

    while (first < end) {
        int64 middle = (first + end) / 2;
        const OpenTransaction *open = &build_snapshot->open[middle];

        if (open->xid == xid)
            return open;
        if (TransactionIdPrecedes((TransactionId)open->xid, xid))
            first = middle + 1;
        else
            end = middle;
    }
    return NULL;
}

bool ended_before_build(const BuildSnapshot *build_snapshot, TransactionId xid)
{
    return TransactionIdFollowsOrEquals(xid, (TransactionId)build_snapshot->xmin) &&
           TransactionIdPrecedes(xid, (TransactionId)build_snapshot->xmax) &&
           find_open(build_snapshot, xid) == NULL;
}

bool is_builders_transaction(const BuildSnapshot *build_snapshot, TransactionId xid)
{
    const OpenTransaction *open = find_open(build_snapshot, xid);

    return open != NULL && open->is_own;
}

/*
 * Others see a synopsis only once its builder has committed, but the builder's own older snapshot sees it
 * too. Every transaction that the active snapshot does not see must then be one that the build's did not.
 */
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
    if (!open->is_own)
        return true;

    /* The builder's own rows are told apart by command. One whose combo ID hides that is taken for old. */
    return !(tuple->t_infomask & HEAP_COMBOCID) &&
           HeapTupleHeaderGetRawCommandId(tuple) >= build_snapshot->command;
}

/* So that nothing is allocated while a page is locked. */
static void make_room_for_page(Survey *survey)
{
    if (survey->new_count + MaxHeapTuplesPerPage <= survey->capacity)
        return;

    survey->capacity = 2 * survey->capacity + MaxHeapTuplesPerPage;
    size_t bytes = sizeof(ItemPointerData) * survey->capacity;
    survey->new_rows = survey->new_rows == NULL ? palloc(bytes) : repalloc_huge(survey->new_rows, bytes);
}

static inline void count_new_version(Survey *survey, const HeapTupleData *tuple, bool visible)
{
    TransactionId xid = HeapTupleHeaderGetRawXmin(tuple->t_data);

    if (tuple->t_data->t_infomask & HEAP_UPDATED) {
        if (visible)
            survey->updated++;
        return;
    }

    /* The counters have an insert once its transaction has ended, however it did, and our own at once. */
    if (visible || TransactionIdIsCurrentTransactionId(xid) || !TransactionIdIsInProgress(xid))
        survey->inserted++;
    if (visible)
        survey->new_rows[survey->new_count++] = tuple->t_self;
}

bool survey_page(const BuildSnapshot *build_snapshot, Relation table, BlockNumber block,
                 BufferAccessStrategy strategy, Survey *survey)
{
    Snapshot snapshot = GetActiveSnapshot();
    bool any_new = false;

    CHECK_FOR_INTERRUPTS();
    make_room_for_page(survey);

    Buffer buffer = ReadBufferExtended(table, MAIN_FORKNUM, block, RBM_NORMAL, strategy);
    LockBuffer(buffer, BUFFER_LOCK_SHARE);
    /* With the page locked, no row on it can be from a later transaction. */
    uint32 span = XidFromFullTransactionId(ReadNextFullTransactionId()) - (TransactionId)build_snapshot->xmin;
    Page page = BufferGetPage(buffer);
    bool all_visible = PageIsAllVisible(page) && !snapshot->takenDuringRecovery;
    OffsetNumber last = PageGetMaxOffsetNumber(page);

    for (OffsetNumber offset = FirstOffsetNumber; offset <= last; offset++) {
        HeapTupleData tuple;

        if (!tuple_at(table, buffer, offset, &tuple))
            continue;

        bool visible = all_visible || HeapTupleSatisfiesVisibility(&tuple, snapshot, buffer);

        if (is_new(build_snapshot, span, tuple.t_data)) {
            any_new = true;
            count_new_version(survey, &tuple, visible);
        } else if (visible) {
            survey->old_rows++;
        }
    }
    UnlockReleaseBuffer(buffer);
    return any_new;
}
