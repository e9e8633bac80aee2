#include "planner/statement.h"

#include "access/xact.h"
#include "commands/prepare.h"
#include "optimizer/planner.h"
#include "tcop/tcopprot.h"
#include "tcop/utility.h"

#include "executor/statement_node.h"
#include "pg/settings.h"
#include "planner/served_plan.h"

static planner_hook_type earlier_planner;
static ProcessUtility_hook_type earlier_utility;
static ExecutorRun_hook_type earlier_run;
/* For the next call of the planner, by plan_as_client. */
static Planning *imposed;

/* The utility command that the client sent, while it runs. */
typedef struct UtilityCommand {
    bool stores;                     /* any query in it is not for the client's eyes alone */
    const char *prepared_text;       /* of EXECUTE */
    const DestReceiver *destination; /* of EXECUTE or FETCH */
} UtilityCommand;

static UtilityCommand command;

/* The server passes on the very text that the client sent. No function's body has that address. */
static bool is_client_statement(const Query *query, const char *text)
{
    return text != NULL && (text == debug_query_string || text == command.prepared_text) && !command.stores &&
           query->querySource == QSRC_ORIGINAL && !InSecurityRestrictedOperation();
}

/* NULL for a statement whose plain aggregates stay exact. */
static Planning *planning_for(const Query *query, const char *text, Planning *own)
{
    Planning *given = imposed;

    imposed = NULL;
    if (given != NULL)
        return given;
    return settings.approximate && is_client_statement(query, text) ? own : NULL;
}

static PlannedStmt *on_planning(Query *query, const char *text, int options, ParamListInfo parameters)
{
    PlannerCall call = {.planner = earlier_planner != NULL ? earlier_planner : standard_planner,
                        .text = text,
                        .options = options,
                        .parameters = parameters};
    Planning own = {0};
    Planning *volatile planning = planning_for(query, text, &own);
    PlannedStmt *volatile plan = NULL;

    Planning *outer = set_current_planning(planning);
    PG_TRY();
    {
        plan = planning != NULL ? plan_statement(query, &call, planning) : call_planner(&call, query);
    }
    PG_FINALLY();
    {
        (void)set_current_planning(outer);
    }
    PG_END_TRY();
    return plan;
}

PlannedStmt *plan_as_client(Query *query, const char *text, Planning *planning)
{
    PlannedStmt *volatile plan = NULL;

    imposed = planning;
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

/* NULL if there is no such statement, which EXECUTE itself will report. */
static const char *text_of_prepared(const ExecuteStmt *execute)
{
    const PreparedStatement *prepared = FetchPreparedStatement(execute->name, false);

    return prepared != NULL ? prepared->plansource->query_string : NULL;
}

static void note_command(Node *statement, const DestReceiver *destination)
{
    if (IsA(statement, ExplainStmt)) {
        Node *inner = ((Query *)((ExplainStmt *)statement)->query)->utilityStmt;
        if (inner != NULL)
            note_command(inner, NULL);
        return;
    }
    command.prepared_text = IsA(statement, ExecuteStmt) ? text_of_prepared((ExecuteStmt *)statement) : NULL;
    command.stores =
        !IsA(statement, ExecuteStmt) && !IsA(statement, FetchStmt) && !IsA(statement, DeclareCursorStmt);
    command.destination = command.stores ? NULL : destination;
}

static void on_utility(PlannedStmt *statement, const char *text, bool read_only_tree,
                       ProcessUtilityContext context, ParamListInfo parameters, QueryEnvironment *environment,
                       DestReceiver *destination, QueryCompletion *completion)
{
    ProcessUtility_hook_type process = earlier_utility != NULL ? earlier_utility : standard_ProcessUtility;
    UtilityCommand outer = command;

    command = (UtilityCommand){.stores = context != PROCESS_UTILITY_TOPLEVEL};
    PG_TRY();
    {
        if (context == PROCESS_UTILITY_TOPLEVEL)
            note_command(statement->utilityStmt, destination);
        process(statement, text, read_only_tree, context, parameters, environment, destination, completion);
    }
    PG_FINALLY();
    {
        command = outer;
    }
    PG_END_TRY();
}

/* EXPLAIN ANALYZE and MOVE throw the rows away. */
static bool goes_to_client(const DestReceiver *destination)
{
    return destination->mydest == DestRemote || destination->mydest == DestRemoteExecute ||
           destination->mydest == DestNone || destination == command.destination;
}

/* A plan is kept, and may later run into a table or a function. Only now is it known where its rows go. */
static void on_executor_run(QueryDesc *query, ScanDirection direction, uint64 count RUN_ONCE_PARAMETER)
{
    ExecutorRun_hook_type run = earlier_run != NULL ? earlier_run : standard_ExecutorRun;

    if (is_statement_plan(query->plannedstmt)) {
        bool may_serve = settings.approximate && goes_to_client(query->dest) && !IsInParallelMode() &&
                         !InSecurityRestrictedOperation();
        prepare_statement_run(query, may_serve, count);
    }
    run(query, direction, count RUN_ONCE_ARGUMENT(run_once));
}

void install_statement_hooks(void)
{
    earlier_planner = planner_hook;
    planner_hook = on_planning;
    earlier_utility = ProcessUtility_hook;
    ProcessUtility_hook = on_utility;
    earlier_run = ExecutorRun_hook;
    ExecutorRun_hook = on_executor_run;
    RegisterCustomScanMethods(&kdeaqp_methods);
}
