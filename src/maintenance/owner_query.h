/*
 * Runs a build's query, once the caller has entered the scope of the table's owner (pg/privileges.h). The
 * owner may lack the rights to name what is in the query, so its names alone are looked up as a superuser.
 */
#ifndef KDE_OWNER_QUERY_H
#define KDE_OWNER_QUERY_H

#include "pg/compat.h"

#include "lib/stringinfo.h"
#include "nodes/plannodes.h"

/* Its text holds only names and numbers. Values and expressions stand in it as $1, $2 and so on. */
typedef struct OwnerQuery {
    StringInfoData sql;
    List *arguments; /* Consts for values, and expressions over the first table of their query level */
} OwnerQuery;

void owner_query_init(OwnerQuery *query);
void append_value(OwnerQuery *query, Oid type, NullableDatum value);
void append_expression(OwnerQuery *query, Expr *expression);

PlannedStmt *plan_owner_query(const OwnerQuery *query);
/* For a query that returns one row, under the active snapshot. */
NullableDatum *run_owner_query(const OwnerQuery *query, PlannedStmt *plan);

#endif
