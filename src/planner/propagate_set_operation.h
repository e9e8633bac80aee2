/* UNION, INTERSECT and EXCEPT, on columns that have become estimates in some branch. */
#ifndef KDE_PROPAGATE_SET_OPERATION_H
#define KDE_PROPAGATE_SET_OPERATION_H

#include "planner/query_level.h"

/* The range table entries of the branches. */
List *branches_of(const Query *query);
/* The types of each one's columns. They are to be read before the branches are rewritten. */
List *column_types_of(const List *branches);
/* Afterwards this makes the branches agree again, with estimates in all of them or in none. */
void reconcile_branches(QueryLevel *level, const List *branches, const List *types);

#endif
