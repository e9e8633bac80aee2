/*
 * Which aggregates are the client's own. Plain ones are approximated only in a read-only statement that the
 * client sent, in parts of it that the client wrote, and when its rows go straight back to the client.
 */
#ifndef KDE_STATEMENT_H
#define KDE_STATEMENT_H

#include "query/request.h"

#include "executor/execdesc.h"
#include "nodes/pathnodes.h"

/* What the planner learns of one statement. */
typedef struct Planning {
    bool eligible;
    const char *obstacle; /* why not, if the client sent it */
    List *value_columns;  /* places in the target list that hold aggregates' values, and not keys */
    bool has_lookup;
    /* The first aggregation that was left to the exact plan: */
    Oid refused_table;
    Refusal refusal;
    /* For advice: */
    bool collects;
    List *requests; /* of every aggregation that a synopsis could serve */
} Planning;

/* NULL unless the planner is working on a statement with approximation on. */
Planning *current_planning(void);
bool may_approximate(const PlannerInfo *root);
/* Plans a statement as if the client had sent it with approximation on. */
PlannedStmt *plan_as_client(Query *query, const char *text, Planning *planning);
bool goes_to_client(const DestReceiver *destination);
/* A line at the level of kdeaqp.report. */
void report_statement(bool served, const char *detail);

#endif
