/* Brings the synopses of a family up to date: by a fold (fold.h), an append (append.h) or a new build. */
#ifndef KDE_REFRESH_H
#define KDE_REFRESH_H

#include "maintenance/refresh_task.h"

/*
 * Brings the synopses of a locked family's first table up to date throughout it, and returns a list of
 * Refreshed. In a family of one table, a negative `min_stale` rebuilds even a synopsis that looks fresh,
 * unless it has an append key. `done` lists those that an earlier call has seen to.
 */
List *refresh_family(const List *family, double min_stale, const List *done);

/*
 * Those of a family's Definitions that a local table in it has no synopsis for, as a new partition has none.
 */
List *missing_definitions(Oid member, const List *definitions);
/* Builds just those, throughout a locked family. */
void build_new_members(const List *family, const List *definitions);

#endif
