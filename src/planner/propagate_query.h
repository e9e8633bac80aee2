/*
 * Rewrites a statement so that intervals propagate from its aggregates to the client, through subqueries,
 * CTEs and set operations.
 *
 * A group that may be empty gives a row that may not exist. Such a row has its Presence with it. That does no
 * harm while conditions, inner joins and sorts only drop or move the row. Before anything counts it, and for
 * each row that LIMIT takes, it must be certain.
 */
#ifndef KDE_PROPAGATE_QUERY_H
#define KDE_PROPAGATE_QUERY_H

#include "pg/compat.h"

#include "nodes/parsenodes.h"

/* In place. `estimating` has the blocks that give estimates. Returns whether the rows end in a Presence. */
bool propagate_intervals(Query *statement, const Bitmapset *estimating);

#endif
