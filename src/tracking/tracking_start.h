/*
 * Starts to track a table that has been built. The trigger can be added only while writers are locked out,
 * and that lock lasts until the transaction ends. So it is added as the transaction commits, when the changes
 * since the build's snapshot are caught up with and logged. Until then the table is awaited, and the
 * transaction's own queries catch up for themselves.
 */
#ifndef KDE_TRACKING_START_H
#define KDE_TRACKING_START_H

#include "tracking/catch_up.h"
#include "tracking/change_log.h"

typedef struct AwaitedTable {
    Oid relid;
    LogEpoch epoch; /* of the build */
    Bitmapset *columns;
    TableMoment moment;
} AwaitedTable;

/* Has the server tell of the ends of transactions. */
void install_tracking_start(void);

/* From the active snapshot on, which the head with this epoch must stand for. */
void await_tracking(Relation table, LogEpoch epoch, const Bitmapset *columns);
/* NULL unless this transaction awaits the table from the head's epoch on. */
const AwaitedTable *find_awaited(Oid relid, const LogHead *head);
/* Tells the user that the table will not be tracked when this transaction ends. `why` completes "since". */
void leave_to_worker(Oid relid, const char *why);

/*
 * Starts the log with no synopsis at its head, so that a build in a later transaction needs neither the lock
 * nor the catching up. False if the table's writers leave no room within a moment.
 */
bool start_log_for_later(Relation table, const Bitmapset *columns);

#endif
