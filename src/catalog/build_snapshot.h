/*
 * A build snapshot records which rows a synopsis holds: those that the build's snapshot saw. A row's header
 * then tells whether it is new, wherever it lies, so an untracked table needs nothing on the writers' path.
 */
#ifndef KDE_BUILD_SNAPSHOT_H
#define KDE_BUILD_SNAPSHOT_H

#include "pg/compat.h"

#include "storage/itemptr.h"
#include "utils/relcache.h"
#include "utils/snapshot.h"

/* When the statistics counters last started from nothing. */
typedef struct Epoch {
    int64 database_reset, server_reset;
} Epoch;

/* A transaction, in the span of the snapshot, that was still running or was the builder's own. */
typedef struct OpenTransaction {
    int64 xid, is_own;
} OpenTransaction;

/* Stored as bigints, after the stamp. */
typedef struct BuildSnapshot {
    Epoch epoch;
    int64 xmin, xmax, command; /* of the snapshot; xmin has its epoch */
    int64 tail_page;           /* where appended rows begin */
    int64 tail_rows;           /* that the synopsis holds from there on, or UNKNOWN_TAIL_ROWS */
    int64 lost_rows;           /* changed before tracking was lost, as in a dump */
    int64 open_count;
    OpenTransaction open[FLEXIBLE_ARRAY_MEMBER]; /* ascending */
} BuildSnapshot;

#define BUILD_SNAPSHOT_BYTES(count) (offsetof(BuildSnapshot, open) + sizeof(OpenTransaction) * (count))
#define UNKNOWN_TAIL_ROWS (-1)

/* What some pages hold, under the active snapshot. */
typedef struct Survey {
    int64 old_rows;
    int64 inserted; /* new row versions that the counters will count as inserts, visible or not */
    int64 updated;  /* visible new versions of updated rows, which are not among the new rows */
    ItemPointerData *new_rows;
    size_t new_count, capacity;
} Survey;

bool is_heap(Relation table);
/* Whether a transaction ID, with its epoch, is too old to compare reliably with those in rows' headers. */
bool is_beyond_xid_reach(int64 full_xid);
/* Of the active snapshot. */
BuildSnapshot *build_snapshot_create(Relation table, Epoch epoch);
/* Whether a transaction from the snapshot's xmin on had ended by then. */
bool ended_before_build(const BuildSnapshot *build_snapshot, TransactionId xid);
/* Subtransactions count too. */
bool is_builders_transaction(const BuildSnapshot *build_snapshot, TransactionId xid);
/* Whether the active snapshot sees every row that the build snapshot's did. */
bool build_snapshot_precedes_snapshot(const BuildSnapshot *build_snapshot);
/* The first page that writers are likely to put rows into. */
BlockNumber find_tail(Relation table);
/* Adds one page to the survey, and returns whether it has any new row version. */
bool survey_page(const BuildSnapshot *build_snapshot, Relation table, BlockNumber block,
                 BufferAccessStrategy strategy, Survey *survey);

#endif
