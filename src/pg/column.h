/* Columns of users' tables, and how they are found by name or number. */
#ifndef KDE_COLUMN_H
#define KDE_COLUMN_H

#include "pg/compat.h"

#include "nodes/primnodes.h"

/* The varno of the table, in an expression over its row. */
#define TABLE_VARNO 1

/* A column of a table, or an expression over its row, whose name is then its text and which has no number. */
typedef struct Column {
    char *name;
    AttrNumber number;
    Oid type; /* under any domain */
    int32 typmod;
    Oid collation;
    Expr *expression; /* with Vars of TABLE_VARNO; a virtual generated column has one too */
    List *inputs;     /* the Columns in it */
} Column;

/* The parts of a dotted name, as SQL would read them; NIL if the text is no name. */
List *split_sql_name(const char *text);
/* NULL if there is none, it was dropped, or it is a system column. */
Column *column_by_number(Oid relid, AttrNumber number);
/* Tries a name as spelled, and then as SQL would read it. NULL if neither is there. */
Column *column_find(Oid relid, const char *name);
/* The same, with an error in place of NULL. */
Column *column_require(Oid relid, const char *name);
/* The place of the column with this name among Columns, or -1. */
int column_position(const List *columns, const char *name);
List *column_names(const List *columns);
/* With the type that the table declares, even if that is a domain. */
Var *column_var(Oid relid, const Column *column);
/* What a row gives for the column, as its base type. */
Expr *column_value(const Column *column);
/* An error unless the column could be an axis. */
void require_range_type(const Column *column);
/* An error unless it could be grouped by. */
void require_group_type(const Column *column);
/* The numbers of the stored columns that these Columns are computed from. */
Bitmapset *attributes_of_columns(const List *columns);

#endif
