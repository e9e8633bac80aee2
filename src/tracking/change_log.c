#include "tracking/change_log.h"

#include "access/detoast.h"
#include "access/genam.h"
#include "access/heapam.h"
#include "access/xact.h"
#include "catalog/pg_am.h"
#include "storage/bufmgr.h"
#include "utils/fmgroids.h"
#include "utils/inval.h"
#include "utils/snapmgr.h"

#include "catalog/catalog.h"
#include "pg/bridge.h"
#include "pg/heap_pages.h"

/* An image of more bytes than this weighs as several. */
#define BYTES_A_WEIGHT 64.0
#define HEAD_VERSION 1

/* In the order in which they are read. */
typedef enum {
    LOG_HEAD,
    LOG_GAP,
    LOG_BATCH,
    EVERY_KIND
} LogRowKind;

/* The index has the first two. */
typedef enum {
    LOG_TABLE_COLUMN = 1,
    LOG_KIND_COLUMN,
    LOG_CONTENT_COLUMN,
    LOG_COLUMNS = LOG_CONTENT_COLUMN
} LogColumn;

/* The start of every row's data, since neither is ever NULL. */
typedef struct LogKey {
    Oid relid;
    int32 kind;
} LogKey;

/* A head's content. The number of each logged column follows, as an int16. */
typedef struct StoredHead {
    uint32 version, started;
    LogEpoch epoch;
    TriggerVersion trigger;
    uint32 column_count;
} StoredHead;

typedef struct LogRow {
    Relation log;
    HeapTupleData tuple;
    LogRowKind kind;
} LogRow;

/* Returns whether to go on. */
typedef bool (*LogVisitor)(LogRow *row, void *context);

typedef struct LogScan {
    Oid relid;
    LogRowKind kind;
    Snapshot snapshot;
    LogVisitor visit;
    void *context;
} LogScan;

/* REINDEX CONCURRENTLY makes a second one, and then drops the first. So they are looked up at each use. */
static bool is_index_of_keys(Relation index)
{
    const FormData_pg_index *form = index->rd_index;

    return index->rd_rel->relam == BTREE_AM_OID && form->indnatts == LOG_KIND_COLUMN &&
           form->indkey.values[0] == LOG_TABLE_COLUMN && form->indkey.values[1] == LOG_KIND_COLUMN &&
           RelationGetIndexPredicate(index) == NIL;
}

/* NULL if someone has dropped it. The log then seems to have no head, so no table is tracked. */
static Relation open_index_to_search(Relation log)
{
    List *indexes = RelationGetIndexList(log);
    Relation found = NULL;

    for (int i = 0; i < list_length(indexes) && found == NULL; i++) {
        Relation index = index_open(list_nth_oid(indexes, i), AccessShareLock);

        if (index->rd_index->indisvalid && is_index_of_keys(index))
            found = index;
        else
            index_close(index, AccessShareLock);
    }
    list_free(indexes);
    return found;
}

static bool is_row_of_scan(const LogScan *scan, HeapTuple tuple)
{
    const LogKey *key = (const LogKey *)GETSTRUCT(tuple);

    return key->relid == scan->relid && (scan->kind == EVERY_KIND || key->kind == (int32)scan->kind);
}

/* The index may point at a row that has been vacuumed away since, and whose place another has taken. */
static bool visit_page(Relation log, const LogScan *scan, BlockNumber block, const OffsetNumber *offsets,
                       int count)
{
    Buffer buffer = ReadBuffer(log, block);
    HeapTupleData visible[MaxHeapTuplesPerPage];
    int found = 0, visible_count = 0;
    bool goes_on = true;

    LockBuffer(buffer, BUFFER_LOCK_SHARE);
    for (int i = 0; i < count; i++)
        if (tuple_at(log, buffer, offsets[i], &visible[found]))
            __builtin_prefetch(visible[found++].t_data);
    for (int i = 0; i < found; i++)
        if (is_row_of_scan(scan, &visible[i]) &&
            HeapTupleSatisfiesVisibility(&visible[i], scan->snapshot, buffer))
            visible[visible_count++] = visible[i];
    LockBuffer(buffer, BUFFER_LOCK_UNLOCK);

    /* The pin keeps the rows where they are. */
    for (int i = 0; i < visible_count && goes_on; i++) {
        LogRow row = {
            .log = log, .tuple = visible[i], .kind = ((const LogKey *)GETSTRUCT(&visible[i]))->kind};

        goes_on = scan->visit(&row, scan->context);
    }
    ReleaseBuffer(buffer);
    return goes_on;
}

/* The index gives the places of equal keys in order, so each page is locked once for all its rows. */
static void visit_places(Relation log, const LogScan *scan, IndexScanDesc places)
{
    OffsetNumber offsets[MaxHeapTuplesPerPage];
    ItemPointer place = index_getnext_tid(places, ForwardScanDirection);

    while (place != NULL) {
        BlockNumber block = ItemPointerGetBlockNumber(place);
        int count = 0;

        CHECK_FOR_INTERRUPTS();
        while (place != NULL && ItemPointerGetBlockNumber(place) == block && count < MaxHeapTuplesPerPage) {
            offsets[count++] = ItemPointerGetOffsetNumber(place);
            place = index_getnext_tid(places, ForwardScanDirection);
        }
        if (!visit_page(log, scan, block, offsets, count))
            return;
    }
}

/*
 * The index is searched with no snapshot of a transaction, and rows are checked here. So no predicate lock is
 * taken, and reading the log never fails a serializable writer.
 */
static void scan_log(LogScan scan, LOCKMODE mode)
{
    Relation log = open_log(mode);
    int key_count = scan.kind == EVERY_KIND ? 1 : 2;
    ScanKeyData keys[2];

    if (log == NULL)
        return;
    ScanKeyInit(&keys[0], LOG_TABLE_COLUMN, BTEqualStrategyNumber, F_OIDEQ, ObjectIdGetDatum(scan.relid));
    ScanKeyInit(&keys[1], LOG_KIND_COLUMN, BTEqualStrategyNumber, F_INT4EQ, Int32GetDatum(scan.kind));

    Relation index = open_index_to_search(log);
    if (index != NULL) {
        IndexScanDesc places = begin_index_scan(log, index, SnapshotAny, key_count);

        index_rescan(places, keys, key_count, NULL, 0);
        visit_places(log, &scan, places);
        index_endscan(places);
        index_close(index, AccessShareLock);
    }
    table_close(log, mode == AccessShareLock ? mode : NoLock);
}

/* It follows the key, which leaves it aligned. */
static inline Datum content_of(const LogRow *row)
{
    return PointerGetDatum((const char *)GETSTRUCT(&row->tuple) + sizeof(LogKey));
}

/* One that cannot be read is as good as none. */
static bool decode_head(Bytes content, LogHead *head)
{
    StoredHead stored;

    if (content.size < sizeof stored)
        return false;
    memcpy(&stored, content.data, sizeof stored);
    if (stored.version != HEAD_VERSION || content.size != sizeof stored + sizeof(int16) * stored.column_count)
        return false;

    *head = (LogHead){.epoch = stored.epoch, .started = stored.started, .trigger = stored.trigger};
    for (uint32 c = 0; c < stored.column_count; c++) {
        uint16 number;

        memcpy(&number, content.data + sizeof stored + sizeof number * c, sizeof number);
        head->columns = bms_add_member(head->columns, number);
    }
    return true;
}

static Bytes encode_head(const LogHead *head)
{
    StoredHead stored = {.version = HEAD_VERSION,
                         .started = head->started,
                         .epoch = head->epoch,
                         .trigger = head->trigger,
                         .column_count = bms_num_members(head->columns)};
    StringInfoData content;

    initStringInfo(&content);
    appendBinaryStringInfoNT(&content, (const char *)&stored, sizeof stored);
    for (int number = bms_next_member(head->columns, 0); number > 0;
         number = bms_next_member(head->columns, number))
        appendBinaryStringInfoNT(&content, (const char *)&(uint16){number}, sizeof(uint16));
    return (Bytes){(const uint8_t *)content.data, content.len};
}

typedef struct LogReading {
    TableLog log;
    double most_images;
    CommandId command; /* of the snapshot */
} LogReading;

static bool read_row(LogRow *row, void *context)
{
    LogReading *reading = context;
    TableLog *log = &reading->log;

    /*
     * An old snapshot sees two heads after its transaction has folded, if another had folded in between. It
     * then lacks the batches that its own fold has deleted.
     */
    if (row->kind == LOG_HEAD && !log->has_head) {
        log->has_head = decode_head(bytes_of_datum(content_of(row)), &log->head);
    } else if (row->kind != LOG_BATCH) {
        log->has_gap = true;
    } else if (reading->most_images == NO_IMAGES) {
        return false;
    } else {
        bool is_own = TransactionIdIsCurrentTransactionId(HeapTupleHeaderGetXmin(row->tuple.t_data));

        gather_batch(&log->images, bytes_of_datum(content_of(row)),
                     is_own ? reading->command : InvalidCommandId);
        log->too_long = !log->images.counts_only && (double)log->images.count > reading->most_images;
    }
    return !log->has_gap && !log->too_long;
}

TableLog read_log(Oid relid, double most_images)
{
    Snapshot snapshot = GetActiveSnapshot();
    LogReading reading = {.log.images.counts_only = most_images == COUNT_IMAGES,
                          .most_images = most_images,
                          .command = snapshot->curcid};

    scan_log((LogScan){relid, EVERY_KIND, snapshot, read_row, &reading}, AccessShareLock);
    return reading.log;
}

static bool note_found(LogRow *row, void *found)
{
    *(bool *)found = true;
    return false;
}

bool log_has_gap(Oid relid)
{
    bool found = false;

    scan_log((LogScan){relid, LOG_GAP, SnapshotSelf, note_found, &found}, AccessShareLock);
    return found;
}

double weight_of_batch(double images, size_t bytes)
{
    return Max(images, (double)bytes / BYTES_A_WEIGHT);
}

static bool subtract_weight(LogRow *row, void *context)
{
    double *left = context;
    Datum content = content_of(row);
    Images images = {.counts_only = true};

    /* A batch that is stored out of line has few images for its bytes. */
    if (!VARATT_IS_EXTERNAL(DatumGetPointer(content)))
        gather_batch(&images, bytes_of_datum(content), InvalidCommandId);
    *left -= weight_of_batch((double)images.count, toast_raw_datum_size(content));
    return *left >= 0;
}

bool log_outweighs(Oid relid, double limit)
{
    SnapshotData uncommitted_too;

    InitDirtySnapshot(uncommitted_too);
    scan_log((LogScan){relid, LOG_BATCH, &uncommitted_too, subtract_weight, &limit}, AccessShareLock);
    return limit < 0;
}

/* Each is found by one descent of the index, however many rows the one before it has. */
static List *tables_in_index(Relation log, Relation index)
{
    IndexScanDesc places = begin_index_scan(log, index, SnapshotAny, 1);
    List *tables = NIL;

    places->xs_want_itup = true;
    for (Oid relid = InvalidOid;;) {
        ScanKeyData key;
        bool is_null;

        ScanKeyInit(&key, LOG_TABLE_COLUMN, BTGreaterStrategyNumber, F_OIDGT, ObjectIdGetDatum(relid));
        index_rescan(places, &key, 1, NULL, 0);
        if (index_getnext_tid(places, ForwardScanDirection) == NULL)
            break;
        relid =
            DatumGetObjectId(index_getattr(places->xs_itup, LOG_TABLE_COLUMN, places->xs_itupdesc, &is_null));
        tables = lappend_oid(tables, relid);
    }
    index_endscan(places);
    return tables;
}

List *tables_in_log(void)
{
    Relation log = open_log(AccessShareLock);

    if (log == NULL)
        return NIL;

    Relation index = open_index_to_search(log);
    List *tables = index != NULL ? tables_in_index(log, index) : NIL;
    if (index != NULL)
        index_close(index, AccessShareLock);
    table_close(log, AccessShareLock);
    return tables;
}

static void index_row(Relation log, Datum *values, bool *nulls, ItemPointer place)
{
    List *indexes = RelationGetIndexList(log);
    ListCell *cell;

    foreach (cell, indexes) {
        Relation index = index_open(lfirst_oid(cell), RowExclusiveLock);

        if (index->rd_index->indisready && is_index_of_keys(index))
            (void)index_insert(index, values, nulls, place, log, UNIQUE_CHECK_NO, false, NULL);
        index_close(index, NoLock);
    }
    list_free(indexes);
}

/* The extension may have been dropped by this very transaction. Nobody who decodes the WAL sees the row. */
static void insert_row(LogKey key, Bytes content, CommandId command)
{
    Relation log = open_log(RowExclusiveLock);
    Datum values[LOG_COLUMNS] = {ObjectIdGetDatum(key.relid), Int32GetDatum(key.kind),
                                 datum_of_bytes(content)};
    bool nulls[LOG_COLUMNS] = {false};

    if (log == NULL)
        return;

    HeapTuple tuple = heap_form_tuple(RelationGetDescr(log), values, nulls);

    /* A table with TOAST is written under a snapshot, and a commit has none. */
    bool lacks_snapshot = !ActiveSnapshotSet();
    if (lacks_snapshot)
        PushActiveSnapshot(GetTransactionSnapshot());
    heap_insert(log, tuple, command, HEAP_INSERT_NO_LOGICAL, NULL);
    if (lacks_snapshot)
        PopActiveSnapshot();
    index_row(log, values, nulls, &tuple->t_self);

    table_close(log, NoLock);
    heap_freetuple(tuple);
    pfree(DatumGetPointer(values[LOG_CONTENT_COLUMN - 1]));
}

/*
 * Its images have their own commands, which come earlier than the present one. So the row must be visible to
 * every snapshot of this transaction that sees any of them. The same goes for a gap.
 */
void log_batch(Oid relid, Bytes batch)
{
    insert_row((LogKey){relid, LOG_BATCH}, batch, FirstCommandId);
}

void log_gap(Oid relid)
{
    insert_row((LogKey){relid, LOG_GAP}, (Bytes){.data = (const uint8_t *)""}, FirstCommandId);
    CacheInvalidateRelcacheByRelid(relid);
}

static bool delete_row(LogRow *row, void *unused)
{
    simple_heap_delete(row->log, &row->tuple.t_self);
    return true;
}

static void delete_rows(Oid relid, LogRowKind kind, Snapshot snapshot)
{
    snapshot = RegisterSnapshot(snapshot);
    scan_log((LogScan){relid, kind, snapshot, delete_row, NULL}, RowExclusiveLock);
    UnregisterSnapshot(snapshot);
}

void replace_log_head(Oid relid, const LogHead *head)
{
    forbid_scans_of_toast(log_relid());
    delete_rows(relid, LOG_HEAD, GetLatestSnapshot());
    insert_row((LogKey){relid, LOG_HEAD}, encode_head(head), GetCurrentCommandId(true));
    CommandCounterIncrement();
}

void delete_log_batches(Oid relid, Snapshot snapshot)
{
    delete_rows(relid, LOG_BATCH, snapshot);
    CommandCounterIncrement();
}

void delete_table_log(Oid relid)
{
    delete_rows(relid, EVERY_KIND, GetLatestSnapshot());
    CommandCounterIncrement();
}
