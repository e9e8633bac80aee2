/* Plans a query of partial aggregates as a subquery of the aggregation that it was made from. */
#ifndef KDE_PARTIAL_PATH_H
#define KDE_PARTIAL_PATH_H

#include "pg/compat.h"

#include "nodes/pathnodes.h"

/*
 * The planner takes an expression of a time for as many values as the time has, and no synopsis is that fine.
 */
#define MOST_EXPECTED_ROWS 1000

/* The relation that stands in for the table. Its first column is the handle of a partial. */
typedef struct StandIn {
    Index varno;
    List *keys;       /* for each further column: its place among the request's keys, or NO_KEY */
    List *columns;    /* Vars */
    List *key_values; /* the keys as the table has them */
    int source_param;
    List *bounds;
    double rows;
} StandIn;

Var *stand_in_handle(const StandIn *stand_in);
/* A column of the value's type. */
Var *stand_in_column(StandIn *stand_in, int key, Node *value);
/* How many rows a lookup gives, by these keys of the table. */
double estimated_partials(PlannerInfo *root, const RelOptInfo *table, List *keys);

/*
 * Gives the query, whose joins are those of the root, the root's range table with the stand-in in it. Returns
 * NULL, or why that cannot be planned again.
 */
const char *copy_range_table(PlannerInfo *root, Query *query, const StandIn *stand_in);

typedef struct Combining {
    Path *path;
    List *alternatives; /* as hide_subplans returns them */
} Combining;

Combining plan_partial_query(PlannerInfo *root, Query *query);
bool is_partial_query(const Query *query);

#endif
