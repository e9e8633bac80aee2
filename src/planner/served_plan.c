#include "planner/served_plan.h"

#include "access/xact.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "optimizer/planmain.h"
#include "utils/snapmgr.h"

#include "catalog/cache.h"
#include "executor/lookup_stats.h"
#include "executor/statement_node.h"
#include "intervals/fallback.h"
#include "intervals/operations.h"
#include "pg/attempt.h"
#include "pg/make_nodes.h"
#include "planner/guess_blocks.h"
#include "planner/propagate_query.h"

/* A served plan may be thrown away if it costs this share of the exact one, or about a millisecond. */
#define MOST_WASTED_SHARE 0.05
#define NEGLIGIBLE_WASTE 200
/* Beside an exact plan that LIMIT makes this cheap, a refusal costs too much. Its pages are mostly cached. */
#define CHEAP_STATEMENT_COST 5000
/* The planner's costs are rough, so two plans count as different only beyond this factor. */
#define COST_TOLERANCE 2

/* The served plan while it is being made. It may be made several times, or be given up. */
typedef struct TrialPlan {
    Query *query;
    const PlannerCall *call;
    Planning *planning;
    Statement statement;
    bool needs_workers;
} TrialPlan;

static bool locks_or_writes(Node *node, void *unused)
{
    if (node == NULL)
        return false;
    if (!IsA(node, Query))
        return expression_tree_walker(node, locks_or_writes, NULL);
    Query *query = (Query *)node;
    return query->commandType != CMD_SELECT || query->rowMarks != NIL ||
           query_tree_walker(query, locks_or_writes, NULL, 0);
}

/* WHERE CURRENT OF looks for a scan of the table in the cursor's own plan. */
static bool is_updatable_cursor(const Query *query, int options)
{
    ListCell *cell;

    if (!(options & CURSOR_OPT_FAST_PLAN) || can_give_estimates(query) || query->distinctClause != NIL)
        return false;
    foreach (cell, query->rtable) {
        const RangeTblEntry *entry = lfirst(cell);
        if ((entry->rtekind == RTE_RELATION && entry->relkind != RELKIND_VIEW) ||
            (entry->rtekind == RTE_SUBQUERY && is_updatable_cursor(entry->subquery, options)))
            return true;
    }
    return false;
}

static const char *obstacle_of_statement(Query *query, const Blocks *blocks, int options)
{
    if (!blocks->has_grouping)
        return "the statement has no aggregate";
    if (is_updatable_cursor(query, options))
        return "the cursor gives rows of a table, which WHERE CURRENT OF may change";
    if (locks_or_writes((Node *)query, NULL))
        return "the statement writes or locks rows";
    if (contain_volatile_functions((Node *)query))
        return "the statement calls a volatile function";
    return NULL;
}

static PlannedStmt *plan_untouched(Query *query, const PlannerCall *call, Planning *planning)
{
    planning->may_serve = false;
    planning->forgoes_workers = false;
    planning->estimating = NULL;
    planning->found = (Findings){0};
    return call_planner(call, query);
}

static void plan_copy(TrialPlan *trial)
{
    Planning *planning = trial->planning;
    PlannerCall call = *trial->call;
    Query *copy = copyObject(trial->query);

    planning->may_serve = true;
    planning->found = (Findings){0};
    trial->statement.has_presence = false;
    if (planning->estimating != NULL) {
        trial->statement.has_presence = propagate_intervals(copy, planning->estimating);
        /* A lookup has no use for workers, and planning for them is a good part of the work. */
        if (!trial->needs_workers)
            call.options &= ~CURSOR_OPT_PARALLEL_OK;
    }
    planning->forgoes_workers = call.options != trial->call->options;
    trial->statement.served = call_planner(&call, copy);
}

static bool is_wasteful(Cost served, Cost exact)
{
    return served > Max(MOST_WASTED_SHARE * exact, NEGLIGIBLE_WASTE);
}

/* Before version 16 an empty set need not be NULL. */
static void replan_with_estimates_from(TrialPlan *trial, Bitmapset *blocks)
{
    trial->planning->estimating = bms_is_empty(blocks) ? NULL : blocks;
    plan_copy(trial);
}

/* The set of blocks only shrinks, so this ends. A plan that serves nothing must be of the untouched query. */
static void replan_until_all_served(TrialPlan *trial)
{
    Planning *planning = trial->planning;
    const Findings *found = &planning->found;

    while (found->unserved != NULL || (found->aggregations == NIL && planning->estimating != NULL)) {
        Bitmapset *guessed_right = bms_intersect(planning->estimating, found->served);
        replan_with_estimates_from(trial, bms_difference(guessed_right, found->unserved));
    }
}

static void plan_until_guess_holds(void *argument)
{
    TrialPlan *trial = argument;
    Planning *planning = trial->planning;
    const Findings *found = &planning->found;

    plan_copy(trial);
    /* A block is served that was not guessed to be. */
    if (!bms_is_subset(found->served, planning->estimating) && OidIsValid(estimate_type()))
        replan_with_estimates_from(trial, bms_difference(found->served, found->unserved));
    replan_until_all_served(trial);

    /* So much of the statement is left that workers may pay after all. */
    if (planning->forgoes_workers &&
        is_wasteful(trial->statement.served->planTree->total_cost, found->exact_cost)) {
        trial->needs_workers = true;
        plan_copy(trial);
        replan_until_all_served(trial);
    }
}

/* A cursor's plan is chosen for its first rows. */
static Cost expected_cost(const PlannedStmt *plan, int options)
{
    const Plan *top = plan->planTree;
    double share = options & CURSOR_OPT_FAST_PLAN ? cursor_tuple_fraction : 1;

    return top->startup_cost + share * (top->total_cost - top->startup_cost);
}

/*
 * A served plan can fall back at its last row, and then all that it has cost is lost. So a costly one is run
 * only on lookups that were made beforehand and found every row. Returns NULL, or why it should not run at
 * all. `*exact` is then the plan to use.
 */
static const char *weigh_against_exact_plan(TrialPlan *trial, PlannedStmt **exact)
{
    Findings found = trial->planning->found;
    Cost served = trial->statement.served->planTree->total_cost;

    if (!found.may_stop_early && !is_wasteful(served, found.exact_cost))
        return NULL;

    *exact = plan_untouched(copyObject(trial->query), trial->call, trial->planning);
    trial->planning->found = found;
    Cost cost = expected_cost(*exact, trial->call->options);
    if (found.may_stop_early && cost < found.exact_cost / COST_TOLERANCE) {
        if (cost < CHEAP_STATEMENT_COST)
            return "the exact plan stops after a few rows";
        trial->statement.cost_limit = cost;
    }

    trial->statement.is_costly = is_wasteful(served, cost);
    /* As for a cursor, whose first rows would wait for its last. */
    if (trial->statement.is_costly && served > COST_TOLERANCE * cost)
        return "the served plan would cost more";
    if (trial->statement.is_costly && found.looks_up_late)
        return "the rest of the statement costs too much to be run before its lookups";
    return NULL;
}

static int row_limit_of(const Query *query)
{
    const Const *limit = (const Const *)eval_const_expressions(NULL, query->limitCount);

    if (limit == NULL)
        return INT_MAX;
    if (!IsA(limit, Const))
        return 0;
    if (limit->constisnull)
        return INT_MAX;
    return (int)Min(Max(DatumGetInt64(limit->constvalue), 0), INT_MAX);
}

/* The node's columns are the statement's, as the client is told of them. Each stands for itself as a NULL. */
static Plan *make_statement_node(const Statement *statement)
{
    CustomScan *scan = makeNode(CustomScan);
    const Plan *served = statement->served->planTree;
    ListCell *cell;

    foreach (cell, statement->untouched->targetList) {
        TargetEntry *target = lfirst(cell);
        if (target->resjunk)
            continue;
        TargetEntry *scanned = flatCopyTargetEntry(target);
        TargetEntry *output = flatCopyTargetEntry(target);
        scanned->expr = (Expr *)make_null_like((Node *)target->expr);
        output->expr = (Expr *)makeVarFromTargetEntry(INDEX_VAR, scanned);
        scan->custom_scan_tlist = lappend(scan->custom_scan_tlist, scanned);
        scan->scan.plan.targetlist = lappend(scan->scan.plan.targetlist, output);
    }

    scan->scan.plan.startup_cost = served->total_cost;
    scan->scan.plan.total_cost = served->total_cost;
    scan->scan.plan.plan_rows = served->plan_rows;
    scan->scan.plan.plan_width = served->plan_width;
    scan->flags = CUSTOMPATH_SUPPORT_BACKWARD_SCAN;
    scan->custom_private = pack_statement(statement);
    scan->methods = &kdeaqp_methods;
    return &scan->scan.plan;
}

/* It keeps the served plan's tables and dependencies, and so is locked, checked and replanned alike. */
static PlannedStmt *wrap_in_statement_node(TrialPlan *trial)
{
    Statement *statement = &trial->statement;
    PlannedStmt *outer = makeNode(PlannedStmt);

    statement->untouched = trial->query;
    statement->aggregations = trial->planning->found.aggregations;
    /* The node keeps the rows for going back. */
    statement->cursor_options = trial->call->options & ~CURSOR_OPT_SCROLL;
    statement->row_limit = statement->has_presence ? row_limit_of(trial->query) : INT_MAX;

    *outer = *statement->served;
    outer->planTree = make_statement_node(statement);
    outer->subplans = NIL;
    outer->paramExecTypes = NIL;
    outer->appendRelations = NIL;
    outer->rewindPlanIDs = NULL;
    outer->parallelModeNeeded = false;
    outer->jitFlags = 0;
    forget_prunings(outer);

    /* So that pg_stat_statements counts the statement once. */
    statement->served->queryId = 0;
    statement->untouched->queryId = 0;
    return outer;
}

static void decline_statement(Planning *planning, const char *reason)
{
    ListCell *cell;

    foreach (cell, planning->found.aggregations) {
        Declined *declined = palloc(sizeof(Declined));
        *declined = (Declined){.relid = unpack_aggregation(lfirst(cell)).relid,
                               .refusal = {.kind = REFUSAL_UNSUPPORTED, .reason = reason},
                               .has_synopsis = true};
        planning->found.declined = lcons(declined, planning->found.declined);
    }
    planning->found.aggregations = NIL;
}

static PlannedStmt *plan_with_synopses(TrialPlan *trial)
{
    Planning *planning = trial->planning;
    ErrorData *error = attempt(plan_until_guess_holds, trial);
    PlannedStmt *exact = NULL;

    if (error != NULL) {
        planning->obstacle = reason_of_failure(error);
        /* An error that is the statement's own comes again here. */
        return plan_untouched(trial->query, trial->call, planning);
    }
    if (planning->found.aggregations == NIL)
        return trial->statement.served;
    const char *reason = weigh_against_exact_plan(trial, &exact);
    if (reason == NULL)
        return wrap_in_statement_node(trial);
    decline_statement(planning, reason);
    return exact;
}

static void announce(const Planning *planning)
{
    const Declined *first = first_declined(planning);
    ListCell *cell;

    foreach (cell, planning->found.declined)
        announce_declined(lfirst(cell));
    if (planning->found.aggregations == NIL && first != NULL)
        report_exact_plan(first->refusal.reason);
}

static bool may_read_synopses(void)
{
    return ActiveSnapshotSet() && !cache_in_use() && !IsInParallelMode();
}

/* Sets the blocks that are first to give estimates. Returns whether any synopsis could be of use. */
static bool make_first_guess(const Blocks *blocks, Planning *planning)
{
    bool any_synopsis;

    planning->estimating = guess_served_blocks(blocks, &any_synopsis);
    if (planning->estimating != NULL && !OidIsValid(estimate_type()))
        planning->estimating = NULL;
    return any_synopsis || blocks->has_function;
}

PlannedStmt *plan_statement(Query *query, const PlannerCall *call, Planning *planning)
{
    Blocks blocks = number_blocks(query);
    TrialPlan trial = {.query = query, .call = call, .planning = planning};
    Oid catalog = InvalidOid;
    bool any_synopsis = false;

    planning->obstacle = obstacle_of_statement(query, &blocks, call->options);
    if (planning->obstacle == NULL && may_read_synopses())
        catalog = try_lock_catalog();
    if (OidIsValid(catalog))
        any_synopsis = make_first_guess(&blocks, planning);

    PlannedStmt *plan = any_synopsis ? plan_with_synopses(&trial) : plan_untouched(query, call, planning);
    if (!planning->collects)
        announce(planning);
    unlock_catalog(catalog);
    return plan;
}
