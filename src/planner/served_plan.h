/*
 * Plans a client's statement, with synopses in place of its large tables where that may do.
 *
 * Planning is most of a served statement's time, so it is done once where that can be. A copy of the query is
 * rewritten to propagate intervals from the blocks that are guessed to be served, and planned. Only if the
 * guess was wrong is that done again. The exact plan is made when it is needed.
 */
#ifndef KDE_SERVED_PLAN_H
#define KDE_SERVED_PLAN_H

#include "planner/planning.h"

#include "optimizer/planner.h"

/* The planner that comes after this library's hook, with all its arguments but the query. */
typedef struct PlannerCall {
    planner_hook_type planner;
    const char *text;
    int options;
    ParamListInfo parameters;
} PlannerCall;

static inline PlannedStmt *call_planner(const PlannerCall *call, Query *query)
{
    return call->planner(query, call->text, call->options, call->parameters);
}

/* Either PostgreSQL's own plan of the query, or one statement node. `planning` is the current one. */
PlannedStmt *plan_statement(Query *query, const PlannerCall *call, Planning *planning);

#endif
