/* Sorts, DISTINCT and windows, on columns that have become estimates. */
#ifndef KDE_PROPAGATE_SORTS_H
#define KDE_PROPAGATE_SORTS_H

#include "planner/query_level.h"

/* Whether the clause sorts by the type's own order, which is that of estimates too. */
bool is_natural_order(const SortGroupClause *clause, Oid type);
/* Has the clause sort estimates in the same direction. */
void sort_as_estimates(const QueryLevel *level, SortGroupClause *clause, Oid type);
bool can_sort_by(const List *clauses);
Node *make_sort_key(const QueryLevel *level, Node *estimate, int mode);

/*
 * For a column that has become an estimate of `type`, and that the query may sort by. Returns whether it is
 * sorted for a LIMIT, in which case each row that is taken must be checked with it.
 */
bool propagate_sorts(const QueryLevel *level, TargetEntry *target, Oid type);

#endif
