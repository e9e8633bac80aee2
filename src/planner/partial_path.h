/*
 * Plans a query of partial aggregates as a subquery of the aggregation that it was made from.
 *
 * The query is made from one that the planner has already prepared: views and subqueries are pulled up,
 * constants folded, and sublinks planned. Preparing it again changes nothing, once the few forms that only
 * the planner uses have been put back. This also works for a query whose planning began before the library
 * was loaded.
 */
#ifndef KDE_PARTIAL_PATH_H
#define KDE_PARTIAL_PATH_H

#include "planner/stand_in.h"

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
