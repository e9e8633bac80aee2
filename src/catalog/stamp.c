#include "catalog/stamp.h"

#include "access/htup_details.h"
#include "access/transam.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "catalog/pg_am.h"
#include "storage/bufmgr.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#define WITNESS_PAGES 64

static bool has_storage(Relation table)
{
    return RELKIND_HAS_STORAGE(table->rd_rel->relkind);
}

void stamp_locate(Stamp *stamp, Relation table)
{
    bool new_file = relation_has_new_file(table);

    stamp->row_type = table->rd_rel->reltype;
    stamp->file = table->rd_rel->relfilenode;
    stamp->backend = table->rd_rel->relpersistence == RELPERSISTENCE_TEMP ? MyStartTimestamp : 0;
    stamp->flags = new_file || !RelationIsPermanent(table) ? STAMP_EMPTIES_IN_PLACE : 0;
    stamp->xid = (int64)U64FromFullTransactionId(GetCurrentFullTransactionId());
    stamp->command = GetCurrentCommandId(false);
    stamp->horizon = stamp->xid + (int32)(GetLatestSnapshot()->xmin - (TransactionId)stamp->xid);
}

Stamp *stamp_with_columns(const Stamp *stamp, const List *columns)
{
    Stamp *copy = memcpy(palloc(STAMP_BYTES(list_length(columns))), stamp, STAMP_BYTES(0));

    for (int i = 0; i < list_length(columns); i++)
        copy->columns[i] = sign_column(list_nth(columns, i));
    return copy;
}

Stamp *stamp_create(Relation table, const List *columns)
{
    Stamp stamp = {.activity = table_activity(table)};

    stamp_locate(&stamp, table);
    stamp.flags |= pgstat_track_counts ? 0 : STAMP_UNTRACKED;
    return stamp_with_columns(&stamp, columns);
}

void stamp_restore(Stamp *stamp, Relation table, int64 rows)
{
    stamp->rows = rows;
    stamp->flags |= STAMP_UNTRACKED;
    stamp->unreported = Max(rows - stamp->activity.inserted, 0);
    stamp->activity.inserted = Min(stamp->activity.inserted, rows);
    if (has_storage(table) && stamp->activity.pages == 0 && rows > 0)
        stamp->flags |= STAMP_AWAITS_LOAD;
}

List *stamp_columns(const Stamp *stamp, int count, Oid relid)
{
    List *columns = NIL;

    for (int i = 0; i < count; i++) {
        Column *column = column_by_number(relid, (AttrNumber)stamp->columns[i].number);
        if (column == NULL || !signature_holds(&stamp->columns[i], column))
            return NIL;
        columns = lappend(columns, column);
    }
    return columns;
}

static bool page_predates(const Stamp *stamp, const BuildSnapshot *build_snapshot, Page page)
{
    OffsetNumber last = PageGetMaxOffsetNumber(page);

    for (OffsetNumber offset = FirstOffsetNumber; offset <= last; offset++) {
        ItemId item = PageGetItemId(page, offset);
        if (!ItemIdIsNormal(item))
            continue;
        HeapTupleHeader tuple = (HeapTupleHeader)PageGetItem(page, item);
        TransactionId xmin = HeapTupleHeaderGetRawXmin(tuple);
        bool is_builders = xmin == (TransactionId)stamp->xid || is_builders_transaction(build_snapshot, xmin);
        if (TransactionIdPrecedes(xmin, (TransactionId)stamp->horizon) ||
            (is_builders && HeapTupleHeaderGetRawCommandId(tuple) < stamp->command))
            return true;
    }
    return false;
}

/*
 * VACUUM FULL, CLUSTER and SET TABLESPACE keep each row's xmin; rows loaded after a TRUNCATE are all
 * newer.
 */
static bool has_old_rows(const Stamp *stamp, const BuildSnapshot *build_snapshot, Relation table)
{
    BlockNumber pages = RelationGetNumberOfBlocks(table), probes = Min(pages, WITNESS_PAGES);
    bool found = false;

    if (table->rd_rel->relam != HEAP_TABLE_AM_OID ||
        (int64)U64FromFullTransactionId(ReadNextFullTransactionId()) - stamp->horizon > XID_REACH)
        return false;
    for (uint64 probe = 0; probe < probes && !found; probe++) {
        Buffer buffer = ReadBuffer(table, (BlockNumber)(probe * pages / probes));
        LockBuffer(buffer, BUFFER_LOCK_SHARE);
        found = page_predates(stamp, build_snapshot, BufferGetPage(buffer));
        UnlockReleaseBuffer(buffer);
    }
    return found;
}

/* A parallel restore gives the table a new file after the stamp. TRUNCATE resets only the live count. */
static bool load_is_intact(Relation table, int64 rows)
{
    Activity now = table_activity(table);
    int64 live = DatumGetInt64(
        DirectFunctionCall1(pg_stat_get_live_tuples, ObjectIdGetDatum(RelationGetRelid(table))));
    int64 reported = DatumGetInt64(
        DirectFunctionCall1(pg_stat_get_tuples_inserted, ObjectIdGetDatum(RelationGetRelid(table))));

    return now.pages > 0 && reported - now.deleted - live < (rows + 1) / 2;
}

bool stamp_holds(const Stamp *stamp, const BuildSnapshot *build_snapshot, Relation table)
{
    bool temporary = table->rd_rel->relpersistence == RELPERSISTENCE_TEMP;

    if ((stamp->flags & STAMP_UNUSABLE) || stamp->row_type != table->rd_rel->reltype ||
        stamp->backend != (temporary ? MyStartTimestamp : 0))
        return false;
    if (!has_storage(table))
        return true;
    if (!RelationIsPermanent(table) && RecoveryInProgress())
        return false;
    /* A dump may have left the table's rows out. */
    if ((stamp->flags & STAMP_AWAITS_LOAD) && is_heap(table) &&
        (int64)RelationGetNumberOfBlocks(table) * MaxHeapTuplesPerPage < stamp->rows / 2 + 1)
        return false;
    if (stamp->flags & STAMP_AWAITS_LOAD)
        return (stamp->file == table->rd_rel->relfilenode && RelationIsPermanent(table)) ||
               load_is_intact(table, stamp->rows);
    if (stamp->file != table->rd_rel->relfilenode)
        return has_old_rows(stamp, build_snapshot, table);
    if (!(stamp->flags & STAMP_EMPTIES_IN_PLACE) || stamp->rows == 0 ||
        has_old_rows(stamp, build_snapshot, table))
        return true;

    /* No old row was found. That is a TRUNCATE, unless updates explain it or the table has not changed. */
    Activity now = table_activity(table), then = stamp->activity;
    return now.pages > 0 && (now.updated > then.updated || now.deleted > then.deleted ||
                             (now.pages == then.pages && now.inserted == then.inserted));
}
