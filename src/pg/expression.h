/* Expressions over a row, which a synopsis can hold in place of columns. */
#ifndef KDE_EXPRESSION_H
#define KDE_EXPRESSION_H

#include "pg/column.h"

#define MAX_EXPRESSION_BYTES 1000

/* A column of that name, or else the text read as an expression; a bad one is an error that quotes it. */
Column *column_or_expression(Oid relid, const char *text);
/* The same for a Column's own name, which reads the same under any settings and for any role. */
Column *definition_column(Oid relid, const char *name);
List *definition_columns(Oid relid, const List *names);
/*
 * Reads stored text, in which `names` stand for the Columns in the same places, whatever they are called now.
 * NULL if it no longer makes an expression; but in parallel mode, text that cannot be parsed is an error.
 */
Column *stored_expression(Oid relid, const char *text, const List *names, const List *columns);
/* NULL unless a synopsis may hold the expression, whose Vars have TABLE_VARNO. */
Column *column_of_expression(Oid relid, Expr *expression);
/* The plain Columns that these are computed from, each once. */
List *input_columns(const List *columns);
/* As it goes into a query. */
const char *column_sql(const Column *column);

/* A tree walker also visits these two, which have no type and are not expressions by themselves. */
static inline bool node_has_value(const Node *node)
{
    return !IsA(node, List) && !IsA(node, CaseWhen);
}

/* Whether every function and operator in the tree is the server's own, and it has no cast to a domain. */
bool only_built_in(Node *node);
/* Whether a planned expression has a subquery, or a parameter that another part of the plan sets. */
bool may_run_a_plan(Node *node);

#endif
