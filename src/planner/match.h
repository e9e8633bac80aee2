/* Turns a query's aggregation into a request. The plan keeps it as a plain node tree, from which the executor
 * makes it again. */
#ifndef KDE_MATCH_H
#define KDE_MATCH_H

#include "query/request.h"

#include "nodes/pathnodes.h"

/* What a grouping or DISTINCT step computes, in the planner's terms. Its row is keys, aggregates, GROUPINGs.
 */
typedef struct Grouping {
    List *clauses; /* SortGroupClauses */
    List *keys, *aggregates, *grouping_functions;
    bool asked; /* it has an approx_ aggregate */
    bool has_plain;
    const char *obstacle;
} Grouping;

Grouping read_grouping(PlannerInfo *root, const PathTarget *target, bool distinct);

/* The same in a request's terms, for one of the tables that it reads. */
typedef struct Aggregation {
    Oid relid;
    bool pruned; /* `leaves` lists the tables to use */
    bool joins, correlated;
    double exact_cost;
    List *leaves, *clauses, *keys, *sort_operators, *aggregates, *grouping_sets;
    List *grouping_functions; /* for each, the places of its arguments among the keys */
    List *join_columns;       /* Vars of the table */
    List *value_columns;      /* of the statement */
    int joined_count;
    /* For the planner alone, and in its terms: */
    List *bounds, *joined_values, *join_vars, *join_clauses;
} Aggregation;

/* `clauses` are the table's own. Returns NULL, or what stands in the way. */
const char *match_aggregation(PlannerInfo *root, const Grouping *grouping, RelOptInfo *table, bool joins,
                              const List *clauses, Aggregation *aggregation);
List *aggregation_pack(const Aggregation *aggregation);
Aggregation aggregation_unpack(const List *packed);
/* `aggregation` must outlive the request. Its joiner, if any, cannot run yet. */
Request request_of(const Aggregation *aggregation);

#endif
