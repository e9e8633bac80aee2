/* Building and refreshing the synopses of a table and its descendants. */
#ifndef KDE_BUILD_H
#define KDE_BUILD_H

#include "catalog/catalog.h"

typedef enum {
    REFRESH_UNCHANGED,
    REFRESH_APPENDED,
    REFRESH_REBUILT
} RefreshAction;

/* What a refresh did to one table's synopsis. */
typedef struct Refreshed {
    Oid relid;
    const Definition *definition;
    RefreshAction action;
} Refreshed;

/*
 * Checks ownership, and returns the table and its descendants, locked as a SELECT locks them and against
 * other builders. Without `wait`, a lock that is taken raises lock_not_available.
 */
List *lock_family(Oid relid, bool wait);

/* Builds a list of Definitions on each table of a locked family, in one scan of each. */
void build_family(const List *family, const List *definitions);
/* What the definition's synopses take, as they are stored now. */
int64 family_bytes(const List *family, const Definition *definition);
/*
 * Brings the synopses of the family's first table up to date throughout it, and returns a list of Refreshed.
 * A negative `min_stale` rebuilds even one that looks fresh, unless it has an append key. `done` lists those
 * that an earlier call has seen to.
 */
List *refresh_family(const List *family, double min_stale, const List *done);
/* Deletes what temporary tables have left behind. */
void purge_orphans(void);

#endif
