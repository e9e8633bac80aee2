/*
 * Where estimates arise, and how further aggregates and window functions take them. propagate_expression.c
 * rewrites the arguments first, and these then change the call in place.
 */
#ifndef KDE_PROPAGATE_AGGREGATE_H
#define KDE_PROPAGATE_AGGREGATE_H

#include "planner/query_level.h"

/* Has an aggregate that a synopsis is to answer give an estimate, if it is of a kind that can. */
void mark_to_give_estimate(const QueryLevel *level, Aggref *aggregate);
/* count(*), marked in that way. */
Expr *estimated_row_count(const QueryLevel *level);

/* For an aggregate of one argument, which had `type` and has been rewritten to `value`. */
void propagate_into_aggregate(const QueryLevel *level, Aggref *aggregate, Node *value, Oid type);
void propagate_into_window(WindowFunc *window, const Operands *operands);

#endif
