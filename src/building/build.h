/* Building, refreshing and dropping the synopses of a table and its descendants. */
#ifndef KDE_BUILD_H
#define KDE_BUILD_H

#include "catalog/catalog.h"

typedef enum {
    REFRESH_UNCHANGED,
    REFRESH_APPENDED,
    REFRESH_REBUILT
} RefreshAction;

/* Checks ownership, takes the lock that ANALYZE takes, and returns the table and its descendants. */
List *lock_family(Oid relid);

/* These three work on one table, without its descendants. */
void build_table(Oid relid, const Recipe *recipe);
/* A negative `min_stale` refreshes even a synopsis that looks fresh. */
RefreshAction refresh_table(Oid relid, const Recipe *recipe, double min_stale);
/* Deletes what temporary tables have left behind. */
void purge_orphans(void);

#endif
