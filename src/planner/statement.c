#include "planner/statement.h"

#include "commands/prepare.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "optimizer/planner.h"
#include "parser/parsetree.h"
#include "tcop/tcopprot.h"
#include "tcop/utility.h"

#include "catalog/usage.h"
#include "pg/settings.h"
#include "planner/hooks.h"

/* Only a statement's top query has an identifier, so that of a subquery is free to carry this mark. */
#define CLIENTS_SUBQUERY 0x6B64656171702121

static planner_hook_type earlier_planner;
static ProcessUtility_hook_type earlier_utility;
static Planning *planning, *imposed;

/* The utility command that the client sent, while it runs. */
static struct {
    bool stores;                     /* any query in it is not for the client's eyes alone */
    const char *prepared_text;       /* of EXECUTE */
    const DestReceiver *destination; /* of EXECUTE or FETCH */
} command;

/* A subquery with no place in the text comes from a policy or a rule, where it may guard what is seen. */
static bool mark_subqueries(Node *node, void *has_grouping)
{
    if (node == NULL || (IsA(node, SubLink) && ((SubLink *)node)->location < 0))
        return false;
    if (IsA(node, RangeTblEntry)) {
        RangeTblEntry *entry = (RangeTblEntry *)node;
        return entry->rtekind == RTE_SUBQUERY && !entry->security_barrier &&
               mark_subqueries((Node *)entry->subquery, has_grouping);
    }
    if (!IsA(node, Query))
        return expression_tree_walker(node, mark_subqueries, has_grouping);
    Query *query = (Query *)node;
    ListCell *cell;
    query->queryId = CLIENTS_SUBQUERY;
    *(bool *)has_grouping |= query->hasAggs || query->groupClause != NIL || query->distinctClause != NIL;
    foreach (cell, query->rtable)
        (void)mark_subqueries(lfirst(cell), has_grouping);
    return query_tree_walker(query, mark_subqueries, has_grouping, QTW_IGNORE_RANGE_TABLE);
}

static bool locks_or_writes(Node *node, void *unused)
{
    if (node == NULL || !IsA(node, Query))
        return node != NULL && expression_tree_walker(node, locks_or_writes, NULL);
    Query *query = (Query *)node;
    return query->commandType != CMD_SELECT || query->rowMarks != NIL ||
           query_tree_walker(query, locks_or_writes, NULL, 0);
}

static bool holds_aggregate(Node *node, void *queries);

static bool column_holds_aggregate(const Query *query, AttrNumber column, List *outer)
{
    TargetEntry *target = get_tle_by_resno(query->targetList, column);
    return target != NULL && holds_aggregate((Node *)target->expr, lcons((void *)query, list_copy(outer)));
}

/* `queries` lists the enclosing ones, innermost first. What is not understood is a key, which must match
 * exactly. */
static bool holds_aggregate(Node *node, void *queries)
{
    ListCell *cell;

    if (node == NULL || IsA(node, Aggref))
        return node != NULL;
    if (IsA(node, SubLink))
        return column_holds_aggregate((Query *)((SubLink *)node)->subselect, 1, queries);
    if (!IsA(node, Var))
        return expression_tree_walker(node, holds_aggregate, queries);
    const Var *var = (Var *)node;
    List *outer = list_copy_tail(queries, (int)var->varlevelsup);
    const RangeTblEntry *entry = rt_fetch(var->varno, ((Query *)linitial(outer))->rtable);
    if (entry->rtekind == RTE_JOIN && var->varattno > 0)
        return holds_aggregate(list_nth(entry->joinaliasvars, var->varattno - 1), outer);
    if (entry->rtekind == RTE_SUBQUERY)
        return column_holds_aggregate(entry->subquery, var->varattno, outer);
    outer = entry->rtekind == RTE_CTE && !entry->self_reference
                ? list_copy_tail(outer, (int)entry->ctelevelsup)
                : NIL;
    foreach (cell, outer != NIL ? ((Query *)linitial(outer))->cteList : NIL)
        if (strcmp(((CommonTableExpr *)lfirst(cell))->ctename, entry->ctename) == 0)
            return column_holds_aggregate((Query *)((CommonTableExpr *)lfirst(cell))->ctequery, var->varattno,
                                          outer);
    return false;
}

static void examine(Query *query, Planning *found)
{
    uint64 identifier = query->queryId;
    bool has_grouping = false;
    ListCell *cell;

    (void)mark_subqueries((Node *)query, &has_grouping);
    query->queryId = identifier;
    found->obstacle = !has_grouping                               ? "the statement has no aggregate"
                      : locks_or_writes((Node *)query, NULL)      ? "the statement writes or locks rows"
                      : contain_volatile_functions((Node *)query) ? "the statement calls a volatile function"
                                                                  : NULL;
    found->eligible = found->obstacle == NULL;
    foreach (cell, found->eligible ? query->targetList : NIL)
        if (holds_aggregate((Node *)((TargetEntry *)lfirst(cell))->expr, list_make1(query)))
            found->value_columns = lappend_int(found->value_columns, foreach_current_index(cell));
}

/* The server passes on the very text that the client sent. No function's body has that address. */
static bool is_clients(const Query *query, const char *text)
{
    return text != NULL && (text == debug_query_string || text == command.prepared_text) && !command.stores &&
           query->querySource == QSRC_ORIGINAL && !InSecurityRestrictedOperation();
}

static PlannedStmt *on_planning(Query *query, const char *text, int options, ParamListInfo parameters)
{
    Planning own = {0}, *outer = planning,
             *found = imposed != NULL                                   ? imposed
                      : settings.approximate && is_clients(query, text) ? &own
                                                                        : NULL;
    PlannedStmt *volatile plan = NULL;

    imposed = NULL;
    if (found != NULL)
        examine(query, found);
    planning = found;
    PG_TRY();
    {
        plan =
            (earlier_planner != NULL ? earlier_planner : standard_planner)(query, text, options, parameters);
    }
    PG_FINALLY();
    {
        planning = outer;
    }
    PG_END_TRY();
    if (found == &own && !own.has_lookup && OidIsValid(own.refused_table))
        report_statement(false, own.refusal.reason);
    return plan;
}

Planning *current_planning(void)
{
    return planning;
}

bool may_approximate(const PlannerInfo *root)
{
    return planning != NULL && planning->eligible &&
           (root->parent_root == NULL || root->parse->queryId == CLIENTS_SUBQUERY);
}

PlannedStmt *plan_as_client(Query *query, const char *text, Planning *found)
{
    PlannedStmt *volatile plan = NULL;

    imposed = found;
    PG_TRY();
    {
        plan = pg_plan_query(query, text, CURSOR_OPT_PARALLEL_OK, NULL);
    }
    PG_FINALLY();
    {
        imposed = NULL;
    }
    PG_END_TRY();
    return plan;
}

static void note_command(Node *statement, const DestReceiver *destination)
{
    if (IsA(statement, ExplainStmt)) {
        Node *inner = ((Query *)((ExplainStmt *)statement)->query)->utilityStmt;
        if (inner != NULL)
            note_command(inner, NULL);
        return;
    }
    PreparedStatement *prepared =
        IsA(statement, ExecuteStmt) ? FetchPreparedStatement(((ExecuteStmt *)statement)->name, false) : NULL;
    command.prepared_text = prepared != NULL ? prepared->plansource->query_string : NULL;
    command.stores =
        !IsA(statement, ExecuteStmt) && !IsA(statement, FetchStmt) && !IsA(statement, DeclareCursorStmt);
    command.destination = command.stores ? NULL : destination;
}

static void on_utility(PlannedStmt *statement, const char *text, bool read_only_tree,
                       ProcessUtilityContext context, ParamListInfo parameters, QueryEnvironment *environment,
                       DestReceiver *destination, QueryCompletion *completion)
{
    __typeof__(command) outer = command;

    command = (__typeof__(command)){.stores = context != PROCESS_UTILITY_TOPLEVEL};
    PG_TRY();
    {
        if (context == PROCESS_UTILITY_TOPLEVEL)
            note_command(statement->utilityStmt, destination);
        (earlier_utility != NULL ? earlier_utility : standard_ProcessUtility)(
            statement, text, read_only_tree, context, parameters, environment, destination, completion);
    }
    PG_FINALLY();
    {
        command = outer;
    }
    PG_END_TRY();
}

/* EXPLAIN ANALYZE and MOVE throw the rows away. */
bool goes_to_client(const DestReceiver *destination)
{
    return destination->mydest == DestRemote || destination->mydest == DestRemoteExecute ||
           destination->mydest == DestNone || destination == command.destination;
}

void report_statement(bool served, const char *detail)
{
    if (settings.report != 0)
        ereport(settings.report,
                errmsg(served ? "kdeaqp: served from %s" : "kdeaqp: exact plan, because %s", detail),
                errhidecontext(true));
}

void install_statement_hooks(void)
{
    earlier_planner = planner_hook;
    planner_hook = on_planning;
    earlier_utility = ProcessUtility_hook;
    ProcessUtility_hook = on_utility;
}
