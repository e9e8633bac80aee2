/*
 * A family is a table and its descendants. They are locked together, each has a synopsis for the same
 * definition, and they share its max_bytes.
 */
#ifndef KDE_FAMILY_H
#define KDE_FAMILY_H

#include "catalog/catalog.h"

/*
 * Checks ownership, and returns the table and its descendants, locked as a SELECT locks them and against
 * other builders. Without `wait`, a lock that is taken raises lock_not_available.
 */
List *lock_family(Oid relid, bool wait);

/* Each member's share of max_bytes, in the family's order. */
double *byte_shares(const List *family);
/* A copy with that share of its max_bytes. */
Definition *share_of_definition(const Definition *definition, double share);
/* What the definition's synopses take, as they are stored. */
int64 family_bytes(const List *family, const Definition *definition);

#endif
