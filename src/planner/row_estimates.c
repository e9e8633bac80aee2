#include "planner/row_estimates.h"

#include "access/transam.h"
#include "catalog/pg_inherits.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "rewrite/rewriteManip.h"
#include "utils/snapmgr.h"

#include "pg/expression.h"
#include "pg/settings.h"
#include "query/lookup.h"
#include "query/sources/candidates.h"

/* What an estimate may cost, as if it stood in for a plan of this cost. */
#define ESTIMATE_COST 1000

static set_rel_pathlist_hook_type earlier_hook;
static Call count_rows = {.kind = CALL_COUNT, .result_type = INT8OID};

typedef struct Conditions {
    Oid relid;
    /* One for each restriction, in a request's terms. NULL for one that is left to the planner. */
    List *clauses;
} Conditions;

static bool is_known_only_at_run_time(Node *node, void *unused)
{
    if (node == NULL)
        return false;
    if (IsA(node, Param) || IsA(node, SubPlan) || IsA(node, AlternativeSubPlan) ||
        IsA(node, PlaceHolderVar) || IsA(node, CurrentOfExpr))
        return true;
    return expression_tree_walker(node, is_known_only_at_run_time, NULL);
}

/* With the values that the planner expects of parameters and stable functions. NULL if it cannot be used. */
static Node *clause_of_request(PlannerInfo *root, Index varno, Expr *clause)
{
    Node *known = copyObject(estimate_expression_value(root, (Node *)clause));

    if (is_known_only_at_run_time(known, NULL) || !only_built_in(known) ||
        contain_volatile_functions(known) || !contain_var_clause(known))
        return NULL;
    ChangeVarNodes(known, (int)varno, TABLE_VARNO, 0);
    fix_opfuncids(known);
    return known;
}

static bool covers(const StoredSynopsis *stored, Node *clause)
{
    if (clause == NULL)
        return false;
    Request request = {.relid = stored->relid, .clauses = list_make1(clause)};
    const Analysis *analysis = analyse(&request, stored);

    return !analysis->uncovered && analysis->obstacle == NULL;
}

static int count_covered(const StoredSynopsis *stored, const List *clauses)
{
    int count = 0;
    ListCell *cell;

    foreach (cell, clauses)
        if (covers(stored, lfirst(cell)))
            count++;
    return count;
}

/* The calibrated synopsis that covers the most clauses, or NULL if none covers any. */
static const StoredSynopsis *best_synopsis(const Conditions *conditions)
{
    List *synopses = cached_synopses(conditions->relid);
    const StoredSynopsis *best = NULL;
    int most = 0;
    ListCell *cell;

    foreach (cell, synopses) {
        const StoredSynopsis *stored = lfirst(cell);
        int covered = count_covered(stored, conditions->clauses);
        if (covered > most && stored->definition.calibrate) {
            most = covered;
            best = stored;
        }
    }
    return best;
}

/* For use inside the cache. */
static void keep_covered(void *argument)
{
    Conditions *conditions = argument;
    const StoredSynopsis *best = best_synopsis(conditions);
    ListCell *cell;

    foreach (cell, conditions->clauses)
        if (best == NULL || !covers(best, lfirst(cell)))
            lfirst(cell) = NULL;
}

/* Returns the clauses for a request. The remaining RestrictInfos go into `*others`. */
static List *split_restrictions(PlannerInfo *root, const RelOptInfo *rel, Oid relid, List **others)
{
    Conditions conditions = {.relid = relid};
    List *covered = NIL;
    ListCell *restriction, *clause;

    foreach (restriction, rel->baserestrictinfo) {
        Expr *written = lfirst_node(RestrictInfo, restriction)->clause;
        conditions.clauses = lappend(conditions.clauses, clause_of_request(root, rel->relid, written));
    }
    with_cache(keep_covered, &conditions);

    *others = NIL;
    forboth (restriction, rel->baserestrictinfo, clause, conditions.clauses) {
        if (lfirst(clause) != NULL)
            covered = lappend(covered, lfirst(clause));
        else
            *others = lappend(*others, lfirst(restriction));
    }
    return covered;
}

/* A parameterised path has join conditions too, and keeps the planner's estimate. */
static void rescale_paths(const List *paths, double factor)
{
    ListCell *cell;

    foreach (cell, paths) {
        Path *path = lfirst(cell);
        if (path->param_info == NULL)
            path->rows = clamp_row_est(path->rows * factor);
    }
}

/* The paths have been made by the time that the hook is called. */
static void set_rows(RelOptInfo *rel, double rows)
{
    double factor = rows / clamp_row_est(rel->rows);

    rescale_paths(rel->pathlist, factor);
    rescale_paths(rel->partial_pathlist, factor);
    rel->rows = rows;
}

static void estimate_rows(PlannerInfo *root, RelOptInfo *rel, Oid relid)
{
    List *others;
    List *covered = split_restrictions(root, rel, relid, &others);

    if (covered == NIL)
        return;
    /* EXPLAIN shows the estimate, so another role must not inherit this plan. */
    root->glob->dependsOnRole = true;

    Request request = {.relid = relid,
                       .clauses = covered,
                       .calls = list_make1(&count_rows),
                       .exact_cost = ESTIMATE_COST,
                       .quiet = true,
                       .for_planner = true};
    Reply reply = lookup_run(&request);
    if (reply.refusal.kind != REFUSAL_NONE)
        return;

    double covered_rows = (double)reply.rows[0].outcomes[0].answer.estimate;
    Selectivity share = clauselist_selectivity(root, others, 0, JOIN_INNER, NULL);
    set_rows(rel, clamp_row_est(covered_rows * share));
}

/* A synopsis counts all of a table with its children, and knows nothing of policies or TABLESAMPLE. */
static bool is_filtered_scan_of_table(RelOptInfo *rel, const RangeTblEntry *table)
{
    if (table->rtekind != RTE_RELATION || table->relid < FirstNormalObjectId)
        return false;
    if (table->tablesample != NULL || table->securityQuals != NIL)
        return false;
    if (rel->baserestrictinfo == NIL || IS_DUMMY_REL(rel))
        return false;
    return table->inh || !has_subclass(table->relid);
}

static void on_table_paths(PlannerInfo *root, RelOptInfo *rel, Index varno, RangeTblEntry *table)
{
    if (earlier_hook != NULL)
        earlier_hook(root, rel, varno, table);
    if (!settings.planner_estimates || !is_filtered_scan_of_table(rel, table))
        return;
    if (!ActiveSnapshotSet() || cache_in_use())
        return;

    Oid catalog = try_lock_catalog();
    if (OidIsValid(catalog))
        estimate_rows(root, rel, table->relid);
    unlock_catalog(catalog);
}

void install_row_estimates(void)
{
    earlier_hook = set_rel_pathlist_hook;
    set_rel_pathlist_hook = on_table_paths;
}
