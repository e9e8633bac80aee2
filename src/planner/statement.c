#include "planner/statement.h"

#include "nodes/params.h"
#include "optimizer/optimizer.h"
#include "tcop/pquery.h"

/* True for CREATE TABLE AS, REFRESH and their like, under EXPLAIN or not. */
static bool portal_stores(void)
{
    if (ActivePortal == NULL)
        return false;
    if (ActivePortal->queryDesc != NULL && ActivePortal->queryDesc->dest != NULL &&
        ActivePortal->queryDesc->dest->mydest == DestIntoRel)
        return true;
    if (ActivePortal->commandTag == CMDTAG_EXPLAIN) {
        Node *explained =
            ((ExplainStmt *)linitial_node(PlannedStmt, ActivePortal->stmts)->utilityStmt)->query;
        Node *utility = IsA(explained, Query) ? ((Query *)explained)->utilityStmt : NULL;
        return utility != NULL && !IsA(utility, ExecuteStmt) && !IsA(utility, DeclareCursorStmt);
    }
    return ActivePortal->commandTag == CMDTAG_CREATE_TABLE_AS ||
           ActivePortal->commandTag == CMDTAG_SELECT_INTO ||
           ActivePortal->commandTag == CMDTAG_CREATE_MATERIALIZED_VIEW ||
           ActivePortal->commandTag == CMDTAG_REFRESH_MATERIALIZED_VIEW ||
           ActivePortal->commandTag == CMDTAG_COPY;
}

bool plan_only_reads(PlannerInfo *root)
{
    for (; root != NULL; root = root->parent_root)
        if (root->parse->commandType != CMD_SELECT || root->parse->hasModifyingCTE ||
            root->parse->rowMarks != NIL || contain_volatile_functions((Node *)root->parse))
            return false;
    return !portal_stores() && !InSecurityRestrictedOperation();
}

/*
 * Every way of running a query inside another (SPI, SQL functions, triggers) pushes an error context. That
 * shows nesting even when this library was loaded in the middle of the outer statement.
 */
bool result_goes_to_client(void)
{
    for (const ErrorContextCallback *context = error_context_stack; context != NULL;
         context = context->previous)
        if (context->callback != ParamsErrorCallback)
            return false;
    return !portal_stores() && !InSecurityRestrictedOperation();
}
