/* Columns of users' tables: finding them, and who may read them. */
#ifndef KDE_COLUMN_H
#define KDE_COLUMN_H

#include "pg/compat.h"

#include "nodes/primnodes.h"
#include "storage/lockdefs.h"

/* A column of a table, or an expression over its row, whose name is then its text and which has no number. */
typedef struct Column {
    char *name;
    AttrNumber number;
    Oid type; /* under any domain */
    int32 typmod;
    Oid collation;
    Expr *expression; /* with Vars of varno 1; a virtual generated column has one too */
    List *inputs;     /* the Columns in it */
} Column;

/* The parts of a dotted name, as SQL would read them; NIL if the text is no name. */
List *split_sql_name(const char *text);
/* NULL if there is none, or it was dropped. */
Column *column_by_number(Oid relid, AttrNumber number);
/* Tries a name as spelled, and then as SQL would read it. NULL if neither is there. */
Column *column_find(Oid relid, const char *name);
Column *column_require(Oid relid, const char *name);
/* The place of the column with this name among Columns, or -1. */
int column_position(const List *columns, const char *name);
List *column_names(const List *columns);
/* With varno 1, and the type that the table declares. */
Var *column_var(Oid relid, const Column *column);
/* What a row gives for the column, as its base type. */
Expr *column_value(const Column *column);
void require_range_type(const Column *column);

/* With its schema if need be, for messages and hints. */
char *table_label(Oid relid);
/* With its schema always, for SQL. */
char *table_sql_name(Oid relid);
bool table_exists(Oid relid);
/* A temporary table of another connection, which this one cannot read. */
bool is_other_sessions(Oid relid);
/* Locks the table, which may have been dropped during the wait. */
void lock_table(Oid relid, LOCKMODE mode);

typedef enum {
    ACCESS_GRANTED,
    ACCESS_NO_PRIVILEGE,
    ACCESS_ROW_SECURITY
} Access;

/* For the calling role, and a list of Columns. As in SQL, no columns need a right on any one. */
Access check_access(Oid relid, const List *columns);
/* False too if the table has been dropped, as one that is not locked can be at any moment. */
bool may_read_some_column(Oid relid);
void require_access(Oid relid, const List *columns);

/* Checks for some right first, so that strangers take no lock. */
void lock_for_reading(Oid relid);

typedef struct OwnerScope {
    Oid user;
    int security, nest_level;
} OwnerScope;

/* Acts as the table's owner, as ANALYZE does, so that the owner's code never has the caller's rights. */
OwnerScope enter_owner_scope(Oid relid);
void leave_owner_scope(OwnerScope scope);
/* Until the enclosing scope or nest level ends. */
void set_scoped(const char *setting, const char *value);

#endif
