/* Finds the keys and the aggregates of a grouping or DISTINCT step that the planner has prepared. */
#ifndef KDE_GROUPING_H
#define KDE_GROUPING_H

#include "pg/compat.h"

#include "nodes/pathnodes.h"

/* What a grouping or DISTINCT step computes, in the planner's terms. */
typedef struct Grouping {
    PathTarget *target;
    List *clauses; /* SortGroupClauses */
    List *keys;    /* the expression of each, and then columns that any one row of a group may supply */
    List *aggregates;
    List *unread_columns; /* in the target, though no step above reads them, so they may be NULL */
    bool has_grouping_function;
    bool has_approx;
    bool has_plain; /* an aggregate that is not an approx_ call, or none at all */
    const char *obstacle;
} Grouping;

/* `clauses` are those of the query's GROUP BY or DISTINCT. */
Grouping read_grouping(PlannerInfo *root, PathTarget *target, List *clauses);

#endif
