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

typedef struct Choice {
    Oid relid;
    List *clauses; /* in a request's terms; NULL for one that no synopsis can serve */
} Choice;

static bool is_unknown_yet(Node *node, void *unused)
{
    return node != NULL && (IsA(node, Param) || IsA(node, SubPlan) || IsA(node, AlternativeSubPlan) ||
                            IsA(node, PlaceHolderVar) || IsA(node, CurrentOfExpr) ||
                            expression_tree_walker(node, is_unknown_yet, NULL));
}

static Node *with_constants(PlannerInfo *root, Index varno, Expr *clause)
{
    Node *known = copyObject(estimate_expression_value(root, (Node *)clause));

    if (is_unknown_yet(known, NULL) || !only_built_in(known) || contain_volatile_functions(known) ||
        !contain_var_clause(known))
        return NULL;
    ChangeVarNodes(known, (int)varno, TABLE_VARNO, 0);
    fix_opfuncids(known);
    return known;
}

static bool covers(const StoredSynopsis *stored, Node *clause)
{
    Request request = {.relid = stored->relid, .clauses = list_make1(clause)};
    const Analysis *analysis = clause != NULL ? analyse(&request, stored) : NULL;

    return analysis != NULL && !analysis->uncovered && analysis->obstacle == NULL;
}

static void keep_covered(void *argument)
{
    Choice *choice = argument;
    List *synopses = cached_synopses(choice->relid);
    const StoredSynopsis *best = NULL;
    int most = 0;
    ListCell *cell, *clause;

    foreach (cell, synopses) {
        const StoredSynopsis *stored = lfirst(cell);
        int covered = 0;
        foreach (clause, choice->clauses)
            covered += covers(stored, lfirst(clause));
        if (covered > most && stored->definition.calibrate) {
            most = covered;
            best = stored;
        }
    }
    foreach (clause, choice->clauses)
        if (best == NULL || !covers(best, lfirst(clause)))
            lfirst(clause) = NULL;
}

static void rescale_paths(const List *paths, double factor)
{
    for (int i = 0; i < list_length(paths); i++) {
        Path *path = list_nth(paths, i);
        if (path->param_info == NULL)
            path->rows = clamp_row_est(path->rows * factor);
    }
}

static void estimate_rows(PlannerInfo *root, RelOptInfo *rel, Oid relid)
{
    Request request = {.relid = relid,
                       .calls = list_make1(&count_rows),
                       .exact_cost = ESTIMATE_COST,
                       .quiet = true,
                       .for_planner = true};
    Choice choice = {relid, NIL};
    List *others = NIL;
    ListCell *restriction, *clause;

    foreach (restriction, rel->baserestrictinfo)
        choice.clauses = lappend(
            choice.clauses, with_constants(root, rel->relid, ((RestrictInfo *)lfirst(restriction))->clause));
    with_cache(keep_covered, &choice);
    forboth (restriction, rel->baserestrictinfo, clause, choice.clauses) {
        if (lfirst(clause) != NULL)
            request.clauses = lappend(request.clauses, lfirst(clause));
        else
            others = lappend(others, lfirst(restriction));
    }
    if (request.clauses == NIL)
        return;
    /* EXPLAIN shows the estimate, so another role must not inherit this plan. */
    root->glob->dependsOnRole = true;
    Reply reply = lookup_run(&request);
    if (reply.refusal.kind != REFUSAL_NONE)
        return;

    double rows = clamp_row_est((double)reply.rows[0].outcomes[0].answer.estimate *
                                clauselist_selectivity(root, others, 0, JOIN_INNER, NULL));
    rescale_paths(rel->pathlist, rows / clamp_row_est(rel->rows));
    rescale_paths(rel->partial_pathlist, rows / clamp_row_est(rel->rows));
    rel->rows = rows;
}

static void on_table_paths(PlannerInfo *root, RelOptInfo *rel, Index varno, RangeTblEntry *table)
{
    if (earlier_hook != NULL)
        earlier_hook(root, rel, varno, table);
    if (settings.planner_estimates && table->rtekind == RTE_RELATION && table->relid >= FirstNormalObjectId &&
        table->tablesample == NULL && table->securityQuals == NIL && rel->baserestrictinfo != NIL &&
        !IS_DUMMY_REL(rel) && (table->inh || !has_subclass(table->relid)) && ActiveSnapshotSet() &&
        !cache_in_use()) {
        Oid catalog = try_lock_catalog();
        if (OidIsValid(catalog))
            estimate_rows(root, rel, table->relid);
        unlock_catalog(catalog);
    }
}

void install_row_estimates(void)
{
    earlier_hook = set_rel_pathlist_hook;
    set_rel_pathlist_hook = on_table_paths;
}
