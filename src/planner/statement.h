/*
 * Which statements are the client's own. Plain aggregates are approximated only in a read-only statement that
 * the client sent, and when its rows go straight back to the client.
 */
#ifndef KDE_STATEMENT_H
#define KDE_STATEMENT_H

#include "planner/planning.h"

/* Plans a statement as if the client had sent it with approximation on. */
PlannedStmt *plan_as_client(Query *query, const char *text, Planning *planning);

/* Chains the hooks for planning, utility commands and running a plan. */
void install_statement_hooks(void);

#endif
