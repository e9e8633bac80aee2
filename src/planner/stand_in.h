/* The relation of partial aggregates that stands in for a table: its columns, its path and its plan. */
#ifndef KDE_STAND_IN_H
#define KDE_STAND_IN_H

#include "pg/compat.h"

#include "nodes/pathnodes.h"

/* The planner expects as many values of date_trunc(..., t) as of t, but no synopsis is that fine. */
#define MOST_EXPECTED_ROWS 1000

/* The relation that stands in for the table. Its first column is the handle of a partial. */
typedef struct StandIn {
    Index varno;
    List *keys;       /* for each further column: its place among the request's keys, or NO_KEY */
    List *columns;    /* Vars */
    List *key_values; /* the keys as the table has them */
    int source_param;
    List *parameters;
    double rows;
} StandIn;

Var *stand_in_handle(const StandIn *stand_in);
/* A new Var of the value's type. The column is added unless there is one for that key and type. */
Var *stand_in_column(StandIn *stand_in, int key, Node *value);
/* How many rows a lookup gives, by these keys of the table. */
double estimated_partials(PlannerInfo *root, const RelOptInfo *table, List *keys);
RangeTblEntry *entry_of_stand_in(const StandIn *stand_in);

void install_stand_in_paths(void);

#endif
