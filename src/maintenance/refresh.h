/* Brings the synopses of a table and its descendants up to date. */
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
 * Brings the synopses of the family's first table up to date throughout it, and returns a list of Refreshed.
 * A negative `min_stale` rebuilds even one that looks fresh, unless it has an append key. `done` lists those
 * that an earlier call has seen to.
 */
List *refresh_family(const List *family, double min_stale, const List *done);

#endif
