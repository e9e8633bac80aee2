#include "catalog/stamp.h"

#include "access/htup_details.h"
#include "access/transam.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "catalog/pg_am.h"
#include "storage/bufmgr.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

/* So many pages, spread evenly, are searched for a row from before the build. */
#define SEARCHED_PAGES 64

static bool has_storage(Relation table)
{
    return RELKIND_HAS_STORAGE(table->rd_rel->relkind);
}

/* Tells one connection's temporary table from a later one's that has the same OIDs. */
static int64 owning_backend(Relation table)
{
    return table->rd_rel->relpersistence == RELPERSISTENCE_TEMP ? MyStartTimestamp : 0;
}

void stamp_locate(Stamp *stamp, Relation table)
{
    bool empties_in_place = relation_has_new_file(table) || !RelationIsPermanent(table);

    stamp->row_type = table->rd_rel->reltype;
    stamp->file = table->rd_rel->relfilenode;
    stamp->backend = owning_backend(table);
    stamp->flags = empties_in_place ? STAMP_EMPTIES_IN_PLACE : 0;
    stamp->xid = (int64)U64FromFullTransactionId(GetCurrentFullTransactionId());
    stamp->command = GetCurrentCommandId(false);
    /* The snapshot's xmin has no epoch, and gets one by its distance from our own ID. */
    stamp->horizon = stamp->xid + (int32)(GetLatestSnapshot()->xmin - (TransactionId)stamp->xid);
}

Stamp *stamp_with_columns(const Stamp *stamp, const List *columns)
{
    Stamp *copy = palloc(STAMP_BYTES(list_length(columns)));

    memcpy(copy, stamp, STAMP_BYTES(0));
    for (int i = 0; i < list_length(columns); i++)
        copy->columns[i] = sign_column(list_nth(columns, i));
    return copy;
}

Stamp *stamp_create(Relation table, const List *columns)
{
    Stamp stamp = {.activity = table_activity(table)};

    stamp_locate(&stamp, table);
    if (!pgstat_track_counts)
        stamp.flags |= STAMP_UNCOUNTED;
    return stamp_with_columns(&stamp, columns);
}

void stamp_restore(Stamp *stamp, Relation table, int64 rows)
{
    stamp->rows = rows;
    stamp->flags |= STAMP_UNCOUNTED;
    stamp->unreported = Max(rows - stamp->activity.inserted, 0);
    stamp->activity.inserted = Min(stamp->activity.inserted, rows);
    if (has_storage(table) && stamp->activity.pages == 0)
        stamp->flags |= STAMP_AWAITS_LOAD;
}

static List *find_stamped_columns(const Stamp *stamp, int count, Oid relid, bool loosely)
{
    List *columns = NIL;

    for (int i = 0; i < count; i++) {
        Column *column = column_by_number(relid, (AttrNumber)stamp->columns[i].number);
        if (column == NULL)
            return NIL;

        bool may_differ = loosely && column->type >= FirstNormalObjectId;
        if (!may_differ && !signature_holds(&stamp->columns[i], column))
            return NIL;
        columns = lappend(columns, column);
    }
    return columns;
}

List *stamp_columns(const Stamp *stamp, int count, Oid relid)
{
    return find_stamped_columns(stamp, count, relid, false);
}

/* The row type shows that this is no later table with the same OID. */
List *stamp_columns_loosely(const Stamp *stamp, int count, Oid relid)
{
    return find_stamped_columns(stamp, count, relid, stamp->row_type == get_rel_type_id(relid));
}

/* What the rows that the builder's own transaction wrote can show. */
typedef enum {
    OWN_ROWS_BY_COMMAND, /* which a later update or delete overwrites, so that this is a guess */
    OWN_ROWS_ARE_OLD,
    OWN_ROWS_SHOW_NOTHING
} OwnRows;

typedef struct OldRowSearch {
    const Stamp *stamp;
    const BuildSnapshot *build_snapshot;
    OwnRows own_rows;
} OldRowSearch;

static bool row_predates(OldRowSearch search, HeapTupleHeader tuple)
{
    const Stamp *stamp = search.stamp;
    TransactionId xmin = HeapTupleHeaderGetRawXmin(tuple);

    /* ON CONFLICT leaves a row that lost the race with no xmin. */
    if (TransactionIdIsValid(xmin) && TransactionIdPrecedes(xmin, (TransactionId)stamp->horizon))
        return true;
    if (ended_before_build(search.build_snapshot, xmin))
        return true;
    if (xmin != (TransactionId)stamp->xid && !is_builders_transaction(search.build_snapshot, xmin))
        return false;
    if (search.own_rows == OWN_ROWS_BY_COMMAND)
        return HeapTupleHeaderGetRawCommandId(tuple) < stamp->command;
    return search.own_rows == OWN_ROWS_ARE_OLD;
}

static bool page_has_old_row(OldRowSearch search, Page page)
{
    OffsetNumber last = PageGetMaxOffsetNumber(page);

    for (OffsetNumber offset = FirstOffsetNumber; offset <= last; offset++) {
        ItemId item = PageGetItemId(page, offset);

        if (ItemIdIsNormal(item) && row_predates(search, (HeapTupleHeader)PageGetItem(page, item)))
            return true;
    }
    return false;
}

/* VACUUM FULL, CLUSTER and SET TABLESPACE keep each row's xmin. Rows loaded after a TRUNCATE are newer. */
static bool has_old_rows(OldRowSearch search, Relation table)
{
    BlockNumber pages = RelationGetNumberOfBlocks(table);
    BlockNumber searched = Min(pages, SEARCHED_PAGES);

    if (table->rd_rel->relam != HEAP_TABLE_AM_OID || is_beyond_xid_reach(search.stamp->horizon))
        return false;

    for (uint64 i = 0; i < searched; i++) {
        Buffer buffer = ReadBuffer(table, (BlockNumber)(i * pages / searched));

        LockBuffer(buffer, BUFFER_LOCK_SHARE);
        bool found = page_has_old_row(search, BufferGetPage(buffer));
        UnlockReleaseBuffer(buffer);
        if (found)
            return true;
    }
    return false;
}

/*
 * TRUNCATE resets only the count of live rows, so the rows that it took are those inserted, and neither
 * deleted nor live. The load is taken to be intact while they are fewer than half of it.
 */
static bool load_is_intact(Relation table, int64 rows)
{
    Activity now = table_activity(table);
    int64 live = read_counter(pg_stat_get_live_tuples, RelationGetRelid(table));
    int64 inserted = read_counter(pg_stat_get_tuples_inserted, RelationGetRelid(table));
    int64 truncated = inserted - now.deleted - live;

    return now.pages > 0 && truncated < (rows + 1) / 2;
}

/* For a synopsis that was restored before its table's rows. */
static bool load_holds(const Stamp *stamp, Relation table)
{
    /* A parallel restore gives even an empty table a new file. */
    if (stamp->rows == 0)
        return true;
    /* A dump may have left the rows out. Then the table's pages could not hold even most of them. */
    if (is_heap(table) &&
        (int64)RelationGetNumberOfBlocks(table) * MaxHeapTuplesPerPage < stamp->rows / 2 + 1)
        return false;
    if (stamp->file == table->rd_rel->relfilenode && RelationIsPermanent(table))
        return true;
    /* A parallel restore gives the table a new file after the stamp. */
    return load_is_intact(table, stamp->rows);
}

/* No old row was found. That is a TRUNCATE, unless updates explain it or the table has not changed. */
static bool activity_explains_no_old_rows(const Stamp *stamp, Relation table)
{
    Activity then = stamp->activity;
    Activity now = table_activity(table);
    bool rows_replaced = now.updated > then.updated || now.deleted > then.deleted;
    bool unchanged = now.pages == then.pages && now.inserted == then.inserted;

    return now.pages > 0 && (rows_replaced || unchanged);
}

bool stamp_holds(const Stamp *stamp, const BuildSnapshot *build_snapshot, Relation table)
{
    OldRowSearch search = {stamp, build_snapshot, OWN_ROWS_BY_COMMAND};

    if (stamp->flags & STAMP_UNUSABLE)
        return false;
    if (stamp->row_type != table->rd_rel->reltype || stamp->backend != owning_backend(table))
        return false;
    if (!has_storage(table))
        return true;
    /* A standby has none of an unlogged table's rows. */
    if (!RelationIsPermanent(table) && RecoveryInProgress())
        return false;

    if (stamp->flags & STAMP_AWAITS_LOAD)
        return load_holds(stamp, table);
    if (stamp->file != table->rd_rel->relfilenode)
        return has_old_rows(search, table);
    if (!(stamp->flags & STAMP_EMPTIES_IN_PLACE) || stamp->rows == 0)
        return true;
    return has_old_rows(search, table) || activity_explains_no_old_rows(stamp, table);
}

/*
 * What empties a file in place, a crash or a commit, comes after the builder's transaction and takes all its
 * rows. A new file may come from that transaction's own TRUNCATE.
 */
bool stamp_proves_rows_kept(const Stamp *stamp, const BuildSnapshot *build_snapshot, Relation table)
{
    OwnRows own_rows = stamp->file == table->rd_rel->relfilenode ? OWN_ROWS_ARE_OLD : OWN_ROWS_SHOW_NOTHING;

    return has_old_rows((OldRowSearch){stamp, build_snapshot, own_rows}, table);
}

/* A block sample's rows are an estimate, which says nothing of what the counters have yet to report. */
void stamp_rows(Stamp *stamp, int64 rows, bool sampled)
{
    stamp->rows = rows;
    if (!sampled)
        stamp->unreported = Max(rows - (stamp->activity.inserted - stamp->activity.deleted), 0);
}
