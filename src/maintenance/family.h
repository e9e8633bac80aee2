/* A family is a table with its descendants, whose synopses are locked and built together. */
#ifndef KDE_FAMILY_H
#define KDE_FAMILY_H

#include "catalog/catalog.h"

/*
 * Checks ownership, and returns the table and its descendants, locked as a SELECT locks them and against
 * other builders. Without `wait`, a lock that is taken raises lock_not_available.
 */
List *lock_family(Oid relid, bool wait);
/* Deletes what temporary tables have left behind. */
void purge_orphans(void);
/* What the definition's synopses take, as they are stored now. */
int64 family_bytes(const List *family, const Definition *definition);
double *byte_shares(const List *family);
Definition *share_of_definition(const Definition *definition, double share);
int64 stored_bytes(const StoredSynopsis *stored);

#endif
