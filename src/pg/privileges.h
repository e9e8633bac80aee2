/*
 * Who may read what, and whose rights code runs with. A synopsis describes every row of its columns, so its
 * reader needs SELECT on each of them, and must not be under row security.
 */
#ifndef KDE_PRIVILEGES_H
#define KDE_PRIVILEGES_H

#include "pg/column.h"

typedef enum {
    ACCESS_GRANTED,
    ACCESS_NO_PRIVILEGE,
    ACCESS_ROW_SECURITY
} Access;

/* For the calling role, and a list of Columns. As in SQL, an empty list needs a right on some column. */
Access check_access(Oid relid, const List *columns);
/* False too if the table has been dropped, as one that is not locked can be at any moment. */
bool may_read_some_column(Oid relid);
/* An error unless check_access grants it. */
void require_access(Oid relid, const List *columns);

/* Locks the table as a SELECT does. It checks for some right first, so that strangers take no lock. */
void lock_for_reading(Oid relid);

typedef struct OwnerScope {
    Oid user;
    int security, nest_level;
} OwnerScope;

/* Acts as the table's owner, as ANALYZE does, so that the owner's code never has the caller's rights. */
OwnerScope enter_owner_scope(Oid relid);
void leave_owner_scope(OwnerScope scope);

#endif
