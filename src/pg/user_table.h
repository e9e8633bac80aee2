/* Users' tables: their names, and whether they are there. */
#ifndef KDE_USER_TABLE_H
#define KDE_USER_TABLE_H

#include "pg/compat.h"

#include "storage/lockdefs.h"

/* With its schema if need be, for messages and hints. */
char *table_label(Oid relid);
/* With its schema always, for SQL. */
char *table_sql_name(Oid relid);
bool table_exists(Oid relid);
/* A temporary table of another connection, which this one cannot read. */
bool is_other_sessions(Oid relid);
/* An error if the table is gone, as it may be after the wait. With NoLock, it only checks that. */
void lock_table(Oid relid, LOCKMODE mode);

#endif
