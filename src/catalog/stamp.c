#include "catalog/stamp.h"

#include "access/htup_details.h"
#include "access/transam.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "catalog/pg_am.h"
#include "catalog/pg_enum.h"
#include "common/hashfn.h"
#include "storage/bufmgr.h"
#include "utils/catcache.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

#include "pg/keys.h"

#define WITNESS_PAGES 64
/* Transaction IDs compare reliably only within this distance. */
#define XID_REACH (INT64_C(1) << 30)

static int64 table_counter(PGFunction shared, PGFunction pending, Oid relid)
{
    return DatumGetInt64(DirectFunctionCall1(shared, ObjectIdGetDatum(relid))) +
           DatumGetInt64(DirectFunctionCall1(pending, ObjectIdGetDatum(relid)));
}

static bool has_storage(Relation table)
{
    return RELKIND_HAS_STORAGE(table->rd_rel->relkind);
}

/* This connection's changes count at once; others' when they report them. */
Activity table_activity(Relation table)
{
    Oid relid = RelationGetRelid(table);

    return (Activity){table_counter(pg_stat_get_tuples_inserted, pg_stat_get_xact_tuples_inserted, relid),
                      table_counter(pg_stat_get_tuples_updated, pg_stat_get_xact_tuples_updated, relid),
                      table_counter(pg_stat_get_tuples_deleted, pg_stat_get_xact_tuples_deleted, relid),
                      has_storage(table) ? RelationGetNumberOfBlocks(table) : 0};
}

bool activity_was_reset(Activity then, Activity now)
{
    return now.inserted < then.inserted || now.updated < then.updated || now.deleted < then.deleted;
}

double stale_fraction(const Stamp *stamp, Relation table)
{
    if (table->rd_rel->relkind == RELKIND_FOREIGN_TABLE)
        return -1;
    Activity now = table_activity(table), then = stamp->activity;
    bool reset = activity_was_reset(then, now);
    int64 inserted = now.inserted - (reset ? 0 : then.inserted);
    int64 changed = now.updated + now.deleted - (reset ? 0 : then.updated + then.deleted);

    if (!reset && (now.pages == then.pages || (stamp->flags & STAMP_AWAITS_LOAD)))
        inserted = Max(inserted - stamp->unreported, 0);
    double counted = (double)(inserted + changed) / (double)Max(stamp->rows, 1);
    /* Growth still shows where the counters do not. Beside them, it is too coarse for a few pages. */
    double slack = counted == 0 || reset ? 0 : 2 + (double)then.pages * counted;
    if (stamp->flags & STAMP_AWAITS_LOAD)
        return counted;
    return Max(counted, ((double)(now.pages - then.pages) - slack) / (double)Max(then.pages, 1));
}

/* Groups are stored by their labels, so renaming an enum's value changes the type; adding one does not. */
static ColumnStamp sign_column(const Column *column, int64 last_enum_value)
{
    ColumnStamp result = {column->number, 0, (int64)column->type << 32 | (uint32)column->typmod};

    if (is_number_type(column->type) || is_time_type(column->type))
        return result;
    Oid element = get_base_element_type(column->type);
    CatCList *values =
        SearchSysCacheList1(ENUMTYPOIDNAME, ObjectIdGetDatum(OidIsValid(element) ? element : column->type));
    for (int i = 0; i < values->n_members; i++) {
        Form_pg_enum value = (Form_pg_enum)GETSTRUCT(&values->members[i]->tuple);
        if (value->oid > last_enum_value)
            continue;
        result.last_enum_value = Max(result.last_enum_value, value->oid);
        result.signature ^= (int64)hash_bytes_extended((const unsigned char *)NameStr(value->enumlabel),
                                                       (int)strlen(NameStr(value->enumlabel)), value->oid);
    }
    ReleaseSysCacheList(values);
    return result;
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

Stamp *stamp_create(Relation table, const List *columns)
{
    Stamp *stamp = palloc0(STAMP_BYTES(list_length(columns)));

    stamp_locate(stamp, table);
    stamp->activity = table_activity(table);
    for (int i = 0; i < list_length(columns); i++)
        stamp->columns[i] = sign_column(list_nth(columns, i), PG_UINT32_MAX);
    return stamp;
}

void stamp_restore(Stamp *stamp, Relation table, int64 rows)
{
    stamp->rows = rows;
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
        if (column == NULL ||
            sign_column(column, stamp->columns[i].last_enum_value).signature != stamp->columns[i].signature)
            return NIL;
        columns = lappend(columns, column);
    }
    return columns;
}

static bool page_predates(const Stamp *stamp, Page page)
{
    OffsetNumber last = PageGetMaxOffsetNumber(page);

    for (OffsetNumber offset = FirstOffsetNumber; offset <= last; offset++) {
        ItemId item = PageGetItemId(page, offset);
        if (!ItemIdIsNormal(item))
            continue;
        HeapTupleHeader tuple = (HeapTupleHeader)PageGetItem(page, item);
        TransactionId xmin = HeapTupleHeaderGetRawXmin(tuple);
        if (TransactionIdPrecedes(xmin, (TransactionId)stamp->horizon) ||
            (xmin == (TransactionId)stamp->xid && HeapTupleHeaderGetRawCommandId(tuple) < stamp->command))
            return true;
    }
    return false;
}

/*
 * VACUUM FULL, CLUSTER and SET TABLESPACE keep each row's xmin; rows loaded after a TRUNCATE are all
 * newer.
 */
static bool has_old_rows(const Stamp *stamp, Relation table)
{
    BlockNumber pages = RelationGetNumberOfBlocks(table), probes = Min(pages, WITNESS_PAGES);
    bool found = false;

    if (table->rd_rel->relam != HEAP_TABLE_AM_OID ||
        (int64)U64FromFullTransactionId(ReadNextFullTransactionId()) - stamp->horizon > XID_REACH)
        return false;
    for (uint64 probe = 0; probe < probes && !found; probe++) {
        Buffer buffer = ReadBuffer(table, (BlockNumber)(probe * pages / probes));
        LockBuffer(buffer, BUFFER_LOCK_SHARE);
        found = page_predates(stamp, BufferGetPage(buffer));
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

bool stamp_holds(const Stamp *stamp, Relation table)
{
    bool temporary = table->rd_rel->relpersistence == RELPERSISTENCE_TEMP;

    if (stamp->row_type != table->rd_rel->reltype || stamp->backend != (temporary ? MyStartTimestamp : 0))
        return false;
    if (!has_storage(table))
        return true;
    if (!RelationIsPermanent(table) && RecoveryInProgress())
        return false;
    if (stamp->flags & STAMP_AWAITS_LOAD)
        return (stamp->file == table->rd_rel->relfilenode && RelationIsPermanent(table)) ||
               load_is_intact(table, stamp->rows);
    if (stamp->file != table->rd_rel->relfilenode)
        return has_old_rows(stamp, table);
    if (!(stamp->flags & STAMP_EMPTIES_IN_PLACE) || stamp->rows == 0 || has_old_rows(stamp, table))
        return true;

    /* No old row was found. That is a TRUNCATE, unless updates explain it or the table has not changed. */
    Activity now = table_activity(table), then = stamp->activity;
    return now.pages > 0 && (now.updated > then.updated || now.deleted > then.deleted ||
                             (now.pages == then.pages && now.inserted == then.inserted));
}
