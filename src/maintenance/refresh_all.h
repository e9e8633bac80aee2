/*
 * Refreshing every table that the caller owns. Each is tried in a subtransaction and does not wait for locks,
 * so one that is busy or fails does not hold up the others.
 */
#ifndef KDE_REFRESH_ALL_H
#define KDE_REFRESH_ALL_H

#include "pg/compat.h"

#include "nodes/pg_list.h"

typedef struct RefreshRound {
    double min_stale;
    List *done;   /* Refreshed, of all the tables so far */
    List *latest; /* those of the table that was tried last */
} RefreshRound;

typedef enum {
    TABLE_DONE,    /* or it has been dropped */
    TABLE_SKIPPED, /* it was locked */
    TABLE_FAILED   /* with a WARNING */
} TableRefresh;

/* Parents come first, so that a partition is refreshed with its family and not again for itself. */
List *tables_to_refresh(void);
TableRefresh try_refresh_table(RefreshRound *round, Oid relid);

#endif
