/*
 * Brings the synopses of a family up to date. Segments add up, so rows that were only inserted become one
 * more segment. Any other change that matters takes a new build.
 */
#ifndef KDE_REFRESH_H
#define KDE_REFRESH_H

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
 * Brings the synopses of a locked family's first table up to date throughout it, and returns a list of
 * Refreshed. In a family of one table, a negative `min_stale` rebuilds even a synopsis that looks fresh,
 * unless it has an append key. `done` lists those that an earlier call has seen to.
 */
List *refresh_family(const List *family, double min_stale, const List *done);

#endif
