/*
 * An aggregation that has joins or grouping sets, as a query of its own. Partial aggregates stand in for the
 * table there, and each aggregate is one that combines them.
 *
 * That gives the same groups because a partial holds rows that the rest of the query cannot tell apart: it
 * has the value of every expression of the table that is used outside an aggregate. Whatever a join or a
 * condition does with one of its rows, it does with all.
 */
#ifndef KDE_PARTIAL_QUERY_H
#define KDE_PARTIAL_QUERY_H

#include "planner/match.h"

/*
 * Matches the keys and the aggregates, and returns the query, whose columns are the grouping's target.
 * `settled` are conditions that hold for every partial. Check the matcher's obstacle before any use of the
 * result.
 */
Query *make_partial_query(PlannerInfo *root, Matcher *matcher, const Grouping *grouping, const List *settled);

#endif
