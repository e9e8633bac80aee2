/* Plans users' statements for advice. Nothing here runs one. */
#ifndef KDE_STATEMENT_TEXT_H
#define KDE_STATEMENT_TEXT_H

#include "planner/statement.h"

/*
 * One statement, which may have the $n parameters of pg_stat_statements. NULL, with the planning's obstacle
 * set, for anything but a SELECT. If `*has_parameters` is set, the plan must not be run.
 */
PlannedStmt *plan_text(const char *text, Planning *planning, bool *has_parameters);

#endif
