/*
 * Reads and writes the log of changes, an ordinary table, so that a snapshot sees the log's rows just as it
 * sees the changes that they stand for. Like the catalog it is used below SQL, and needs no grant.
 *
 * A table has three kinds of rows there: one head, batches of images, and perhaps a gap.
 */
#ifndef KDE_CHANGE_LOG_H
#define KDE_CHANGE_LOG_H

#include "tracking/images.h"
#include "tracking/log_trigger.h"

#include "utils/snapshot.h"

/* The moment of a build or a fold, as its Stamp has it. */
typedef struct LogEpoch {
    int64 xid, command;
} LogEpoch;

/* Of no synopsis. */
#define NO_EPOCH ((LogEpoch){0})

static inline bool same_epoch(LogEpoch one, LogEpoch other)
{
    return one.xid == other.xid && one.command == other.command;
}

/* Says from when on the log has the table's changes, and for as long as what holds. */
typedef struct LogHead {
    LogEpoch epoch; /* the synopses with this stamp lack just the changes that are in the log */
    bool started;   /* otherwise tracking has been asked for, and the table's writers have not let it begin */
    TriggerVersion trigger; /* that writes the changes; zeros for a table that takes none */
    Bitmapset *columns;     /* the numbers of those that are logged */
} LogHead;

/* What the log has of one table, under a snapshot. */
typedef struct TableLog {
    bool has_head;
    LogHead head;
    bool has_gap; /* some change was not logged */
    Images images;
    bool too_long; /* it has more images than were asked for, and the rest were not read */
} TableLog;

/* For read_log. */
#define COUNT_IMAGES (-1)
#define NO_IMAGES (-2)

/*
 * Under the active snapshot. With COUNT_IMAGES, the images are counted and not kept, and with NO_IMAGES only
 * the head and any gap are read. A transaction's latest changes are not here until log_buffers.h has written
 * them.
 */
TableLog read_log(Oid relid, double most_images);
/* Whether anyone has committed one, or this transaction has written one. */
bool log_has_gap(Oid relid);
/* Whether all transactions together, committed or not, have logged more than this weight for the table. */
bool log_outweighs(Oid relid, double limit);
/* Under the latest snapshot. */
List *tables_in_log(void);

/* What logging a batch counts for against a limit: its images, or more if those are large. */
double weight_of_batch(double images, size_t bytes);

void log_batch(Oid relid, Bytes batch);
/* It also tells the table's writers, which then stop logging. */
void log_gap(Oid relid);

/* These need lock_synopses. They delete the rows that the snapshot sees. */
void replace_log_head(Oid relid, const LogHead *head);
void delete_log_batches(Oid relid, Snapshot snapshot);
/* Writers take a gap as leave to stop logging, so they must be locked out, or the trigger gone. */
void delete_table_log(Oid relid);

#endif
