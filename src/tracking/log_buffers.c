#include "tracking/log_buffers.h"

#include "access/xact.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "pg/user_table.h"
#include "tracking/change_log.h"
#include "tracking/log_limit.h"

#define NOT_WRITTEN 0
#define TOP_LEVEL 1

struct LogBuffer {
    Oid relid;
    Bitmapset *columns;
    Batch batch;
    double limit; /* of the table's log */
    bool stopped; /* the log has a gap, so images are of no use */
    /* The nesting levels of subtransactions: */
    int level;         /* whose changes these are */
    int written_level; /* a deeper one that has logged them, and may yet be rolled back; or NOT_WRITTEN */
};

/* In the transaction's memory. */
static struct {
    List *buffers; /* by level, the outermost first */
    bool is_committing;
} transaction;

static void write_batch(LogBuffer *buffer)
{
    Bytes bytes = bytes_of_batch(&buffer->batch);

    if (buffer->batch.images == 0 || buffer->written_level != NOT_WRITTEN || !table_exists(buffer->relid))
        return;
    if (log_turns_out_full(buffer->relid, weight_of_batch(buffer->batch.images, bytes.size), buffer->limit))
        stop_logging(buffer->relid);
    else
        log_batch(buffer->relid, bytes);
}

static void write_buffer(LogBuffer *buffer)
{
    int level = GetCurrentTransactionNestLevel();

    write_batch(buffer);
    if (buffer->level == level)
        clear_batch(&buffer->batch);
    else if (buffer->written_level == NOT_WRITTEN)
        buffer->written_level = level;
}

static void write_buffers_from(int level)
{
    ListCell *cell;

    foreach (cell, transaction.buffers)
        if (((LogBuffer *)lfirst(cell))->level >= level)
            write_buffer(lfirst(cell));
}

void write_log_buffers(Oid relid)
{
    ListCell *cell;

    foreach (cell, transaction.buffers)
        if (((LogBuffer *)lfirst(cell))->relid == relid)
            write_buffer(lfirst(cell));
    CommandCounterIncrement();
}

static void free_buffers_from(int level)
{
    while (transaction.buffers != NIL && ((LogBuffer *)llast(transaction.buffers))->level >= level) {
        LogBuffer *buffer = llast(transaction.buffers);

        transaction.buffers = list_delete_last(transaction.buffers);
        pfree(buffer->batch.bytes.data);
        pfree(buffer->batch.columns);
        bms_free(buffer->columns);
        pfree(buffer);
    }
}

/* What an outer level's buffer has had written by this level shares its fate. */
static void leave_level(int level, bool commits)
{
    ListCell *cell;

    free_buffers_from(level);
    foreach (cell, transaction.buffers) {
        LogBuffer *buffer = lfirst(cell);

        if (buffer->written_level != level)
            continue;
        buffer->written_level = commits ? level - 1 : NOT_WRITTEN;
        if (buffer->written_level == buffer->level) {
            clear_batch(&buffer->batch);
            buffer->written_level = NOT_WRITTEN;
        }
    }
}

static void follow_subtransaction(SubXactEvent event, SubTransactionId own, SubTransactionId parent,
                                  void *unused)
{
    int level = GetCurrentTransactionNestLevel();

    if (event == SUBXACT_EVENT_PRE_COMMIT_SUB)
        write_buffers_from(level);
    if (event == SUBXACT_EVENT_COMMIT_SUB || event == SUBXACT_EVENT_ABORT_SUB)
        leave_level(level, event == SUBXACT_EVENT_COMMIT_SUB);
    if (event == SUBXACT_EVENT_ABORT_SUB)
        forget_own_gaps();
}

static void follow_transaction(XactEvent event, void *unused)
{
    if (event == XACT_EVENT_PRE_COMMIT || event == XACT_EVENT_PRE_PREPARE) {
        write_buffers_from(TOP_LEVEL);
        transaction.is_committing = true;
        return;
    }
    /* A prepared transaction may be rolled back by another connection. */
    if (event != XACT_EVENT_COMMIT)
        forget_own_gaps();
    transaction.buffers = NIL;
    transaction.is_committing = false;
}

void install_log_buffers(void)
{
    RegisterXactCallback(follow_transaction, NULL);
    RegisterSubXactCallback(follow_subtransaction, NULL);
}

static LogBuffer *new_buffer(Relation table, const Bitmapset *columns)
{
    MemoryContext caller = MemoryContextSwitchTo(TopTransactionContext);
    LogBuffer *buffer = palloc(sizeof(LogBuffer));

    *buffer = (LogBuffer){.relid = RelationGetRelid(table),
                          .columns = bms_copy(columns),
                          .batch = start_batch(RelationGetDescr(table), columns),
                          .limit = log_limit(table),
                          .level = GetCurrentTransactionNestLevel()};
    transaction.buffers = lappend(transaction.buffers, buffer);
    MemoryContextSwitchTo(caller);
    return buffer;
}

static LogBuffer *existing_buffer(Relation table, const Bitmapset *columns)
{
    int level = GetCurrentTransactionNestLevel();

    for (int i = list_length(transaction.buffers) - 1; i >= 0; i--) {
        LogBuffer *buffer = list_nth(transaction.buffers, i);

        if (buffer->level < level)
            break;
        if (buffer->relid == RelationGetRelid(table) && bms_equal(buffer->columns, columns) &&
            batch_suits(&buffer->batch, RelationGetDescr(table)))
            return buffer;
    }
    return NULL;
}

LogBuffer *find_log_buffer(Relation table, const Bitmapset *columns)
{
    LogBuffer *buffer = existing_buffer(table, columns);

    if (buffer == NULL)
        buffer = new_buffer(table, columns);
    buffer->stopped = logging_has_stopped(buffer->relid);
    return buffer;
}

void buffer_change(LogBuffer *buffer, RowChange change)
{
    bool is_update = change.before != NULL && change.after != NULL;

    if (buffer->stopped || (is_update && !changes_logged_columns(&buffer->batch, change)))
        return;

    if (!add_to_batch(&buffer->batch, change)) {
        clear_batch(&buffer->batch);
        stop_logging(buffer->relid);
        buffer->stopped = true;
    }
    /* Another extension may write as the transaction commits, after our own turn. */
    if (batch_is_full(&buffer->batch) || transaction.is_committing) {
        write_buffer(buffer);
        buffer->stopped = logging_has_stopped(buffer->relid);
    }
}

void gather_buffered_images(Oid relid, Images *images)
{
    ListCell *cell;

    foreach (cell, transaction.buffers) {
        const LogBuffer *buffer = lfirst(cell);

        if (buffer->relid == relid && buffer->batch.images > 0 && buffer->written_level == NOT_WRITTEN)
            gather_batch(images, bytes_of_batch(&buffer->batch), GetActiveSnapshot()->curcid);
    }
}
