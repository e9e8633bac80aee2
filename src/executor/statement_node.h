/*
 * The whole plan of a statement with plain aggregates that synopses may serve. It gives the rows of the
 * served plan if they pass every check, and else those of the exact plan, which PostgreSQL then makes of the
 * untouched query. Each of the two has an executor of its own.
 */
#ifndef KDE_STATEMENT_NODE_H
#define KDE_STATEMENT_NODE_H

#include "executor/plans.h"

#include "executor/execdesc.h"
#include "nodes/extensible.h"

/*
 * Users know two nodes as Custom Scan (kdeaqp), and a name can have only one set of methods. This node's
 * custom_private is a Statement, and that of the node for approx_ calls is an Aggregation.
 */
extern const CustomScanMethods kdeaqp_methods;

bool is_statement_plan(const PlannedStmt *plan);
/* Before each run of such a plan. Only rows that go straight to the client may be estimates. */
void prepare_statement_run(QueryDesc *query, bool may_serve, uint64 count);

#endif
