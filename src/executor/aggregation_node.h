/*
 * The node that stands for one aggregation. It looks the request up, and gives either the reply's own rows,
 * or those of a child plan that joins and combines partial aggregates. Its custom_private is an Aggregation,
 * and its custom_exprs are the parameters.
 */
#ifndef KDE_AGGREGATION_NODE_H
#define KDE_AGGREGATION_NODE_H

#include "executor/lookup_stats.h"

#include "nodes/extensible.h"

/* For plain aggregates, inside a served plan. A refusal ends that plan. */
extern const CustomScanMethods totals_methods;
/*
 * With any other methods, the node is for approx_ calls alone, in any plan. Its last child is then the exact
 * plan of the aggregation.
 */
Node *create_aggregation_state(CustomScan *plan);

/* A served plan, while it runs. */
typedef struct Serving {
    const Statement *statement;
    LookupStats *stats;
    List *nodes;
} Serving;

/* For the run that begins, or NULL. Returns the one before. */
Serving *begin_serving(Serving *serving);
/* Has every node look its request up now, so that a refusal comes before any other work. */
void look_up_in_advance(const Serving *serving);

#endif
