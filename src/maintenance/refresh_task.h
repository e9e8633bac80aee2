/* The refresh of one table's synopsis, and what came of it. */
#ifndef KDE_REFRESH_TASK_H
#define KDE_REFRESH_TASK_H

#include "catalog/counted_changes.h"

typedef enum {
    REFRESH_UNCHANGED,
    REFRESH_APPENDED, /* rows had only come */
    REFRESH_FOLDED,
    REFRESH_REBUILT
} RefreshAction;

typedef struct Refreshed {
    Oid relid;
    const Definition *definition;
    RefreshAction action;
} Refreshed;

typedef struct RefreshTask {
    Refreshed *result;
    StoredSynopsis *stored; /* NULL if the table has none, as a new partition does not */
    CountedChanges changes; /* of an untracked table */
} RefreshTask;

#endif
