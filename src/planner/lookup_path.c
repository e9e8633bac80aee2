/* Replaces an aggregation's paths with a lookup, which keeps the best of them to fall back on. */
#include "planner/hooks.h"

#include "access/table.h"
#include "catalog/partition.h"
#include "catalog/pg_inherits.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/planner.h"
#include "optimizer/prep.h"
#include "optimizer/restrictinfo.h"
#include "optimizer/tlist.h"
#include "parser/parsetree.h"
#include "rewrite/rewriteManip.h"
#include "utils/partcache.h"
#include "utils/snapmgr.h"

#include "pg/settings.h"
#include "planner/match.h"
#include "planner/statement.h"

static create_upper_paths_hook_type earlier_hook;

typedef struct Candidate {
    Aggregation aggregation;
    bool stray_column; /* one that is neither grouped nor aggregated, as a primary key allows */
    bool asked, foreign_aggregate;
    Match match;
    Refusal refusal;
} Candidate;

static bool collect_aggregates(Node *node, void *context)
{
    Candidate *candidate = context;

    if (node == NULL || list_member(candidate->aggregation.group_keys, node))
        return false;
    if (IsA(node, Aggref)) {
        bool approx = is_approx_aggregate((Aggref *)node);
        candidate->aggregation.aggregates = list_append_unique(candidate->aggregation.aggregates, node);
        candidate->asked |= approx;
        candidate->foreign_aggregate |= !approx && ((Aggref *)node)->aggfnoid >= FirstNormalObjectId;
        return false;
    }
    candidate->stray_column |= IsA(node, Var) || IsA(node, PlaceHolderVar) || IsA(node, GroupingFunc);
    return expression_tree_walker(node, collect_aggregates, context);
}

static const char *shape_obstacle(PlannerInfo *root, RelOptInfo *input, const Candidate *candidate)
{
    RangeTblEntry *table = input->reloptkind == RELOPT_BASEREL ? planner_rt_fetch(input->relid, root) : NULL;

    if (table == NULL || table->rtekind != RTE_RELATION)
        return "the query reads a join or a subquery, and not one table";
    if (table->securityQuals != NIL)
        return psprintf("row security applies to table %s", table_label(table->relid));
    if (table->tablesample != NULL)
        return "the query has TABLESAMPLE";
    if (!table->inh && find_inheritance_children(table->relid, NoLock) != NIL)
        return "the query has ONLY on a parent table";
    if (root->parse->groupingSets != NIL || root->parse->hasWindowFuncs || root->parse->distinctClause != NIL)
        return "the query has grouping sets, window functions or DISTINCT";
    if (candidate->foreign_aggregate)
        return "the query also computes a user-defined aggregate";
    return candidate->stray_column ? "the query returns a column that is not in GROUP BY" : NULL;
}

static List *unpruned_leaves(PlannerInfo *root, RelOptInfo *parent)
{
    List *leaves = NIL;

    for (int i = 1; i < root->simple_rel_array_size; i++) {
        RelOptInfo *child = root->simple_rel_array[i];
        if (child != NULL && bms_is_member((int)parent->relid, child->top_parent_relids) &&
            !root->simple_rte_array[i]->inh && !IS_DUMMY_REL(child))
            leaves = lappend_oid(leaves, root->simple_rte_array[i]->relid);
    }
    return leaves;
}

/* Leaves out the clauses that pruning has settled, which then need no column in the synopsis. */
static List *unsettled_clauses(PlannerInfo *root, const Aggregation *aggregation)
{
    Relation parent = table_open(aggregation->relid, NoLock);
    List *unsettled = NIL;
    ListCell *leaf, *clause;

    foreach (leaf, aggregation->leaves) {
        Relation partition = table_open(lfirst_oid(leaf), NoLock);
        List *bounds = map_partition_varattnos(RelationGetPartitionQual(partition), 1, parent, partition);
        table_close(partition, NoLock);
        ChangeVarNodes((Node *)bounds, 1, (int)aggregation->varno, 0);
        bounds = (List *)eval_const_expressions(root, (Node *)bounds);
        foreach (clause, aggregation->clauses)
            if (contain_mutable_functions(lfirst(clause)) ||
                !predicate_implied_by(list_make1(lfirst(clause)), bounds, false))
                unsettled = list_append_unique_ptr(unsettled, lfirst(clause));
    }
    table_close(parent, NoLock);
    return unsettled;
}

typedef struct Availability {
    Candidate *candidate;
    MemoryContext memory;
} Availability;

static void check_availability(void *argument)
{
    Availability *check = argument;
    const Lookup *lookup = &check->candidate->match.lookup;
    Needs needs = lookup_needs(lookup);
    Source source;

    check->candidate->refusal =
        copy_refusal(source_choose(lookup->relid, lookup->leaves, &needs, &source), check->memory);
}

static bool can_serve(PlannerInfo *root, Candidate *candidate)
{
    const char *obstacle = match_aggregation(&candidate->aggregation, &candidate->match);

    if (obstacle == NULL && candidate->match.has_plain && !(settings.approximate && plan_only_reads(root)))
        obstacle = "the query also has a plain count, sum or avg";
    candidate->refusal = (Refusal){obstacle != NULL ? REFUSAL_UNSUPPORTED : REFUSAL_NONE, obstacle, NULL};
    if (obstacle == NULL)
        with_latest_cache(check_availability, &(Availability){candidate, CurrentMemoryContext});
    return candidate->refusal.kind == REFUSAL_NONE;
}

/* The exact plan gives the same row as a lookup does, so HAVING and the target list run above either. */
static Path *exact_path(PlannerInfo *root, RelOptInfo *input, RelOptInfo *output, PathTarget *target)
{
    AggClauseCosts costs = {0};
    ListCell *cell;

    foreach (cell, output->pathlist) {
        if (!IsA(lfirst(cell), AggPath))
            continue;
        AggPath *path = memcpy(palloc(sizeof(AggPath)), lfirst(cell), sizeof(AggPath));
        path->path.pathtarget = target;
        path->qual = NIL;
        return &path->path;
    }
    List *keys = grouping_clauses(root);
    if (!grouping_is_hashable(keys))
        return NULL;
    get_agg_clause_costs(root, AGGSPLIT_SIMPLE, &costs);
    return (Path *)create_agg_path(root, output, input->cheapest_total_path, target,
                                   keys != NIL                       ? AGG_HASHED
                                   : root->parse->groupClause != NIL ? AGG_SORTED
                                                                     : AGG_PLAIN,
                                   AGGSPLIT_SIMPLE, keys, NIL, &costs,
                                   ((Path *)linitial(output->pathlist))->rows);
}

static Plan *plan_lookup(PlannerInfo *root, RelOptInfo *rel, CustomPath *path, List *target_list,
                         List *clauses, List *exact_plans)
{
    CustomScan *scan = makeNode(CustomScan);

    scan->scan.plan.targetlist = target_list;
    scan->scan.plan.qual = (List *)root->parse->havingQual;
    scan->flags = path->flags;
    scan->custom_plans = exact_plans;
    scan->custom_scan_tlist =
        copyObject(make_tlist_from_pathtarget(((Path *)linitial(path->custom_paths))->pathtarget));
    scan->custom_private = copyObject(linitial(path->custom_private));
    scan->custom_exprs = copyObject(lsecond(path->custom_private));
    scan->methods = &lookup_scan_methods;
    return &scan->scan.plan;
}

static void replace_paths(PlannerInfo *root, RelOptInfo *input, RelOptInfo *output,
                          const Candidate *candidate)
{
    static const CustomPathMethods methods = {.CustomName = "kdeaqp", .PlanCustomPath = plan_lookup};
    PathTarget *target = create_empty_pathtarget();
    CustomPath *path = makeNode(CustomPath);

    target->exprs = list_concat_copy(candidate->aggregation.group_keys, candidate->aggregation.aggregates);
    Path *exact = exact_path(root, input, output, set_pathtarget_cost_width(root, target));
    if (exact == NULL)
        return;
    path->path.pathtype = T_CustomScan;
    path->path.parent = output;
    path->path.pathtarget = output->reltarget;
    path->path.rows = exact->rows;
    path->path.startup_cost = path->path.total_cost = exact->rows * 100 * cpu_operator_cost;
    path->flags = CUSTOMPATH_SUPPORT_PROJECTION;
    path->custom_paths = list_make1(exact);
    path->custom_private =
        list_make2(aggregation_pack(&candidate->aggregation), candidate->match.matcher.bounds);
    path->methods = &methods;
    output->pathlist = list_make1(path);
    output->partial_pathlist = NIL;
    /* So that DROP EXTENSION has the plan made again. */
    root->glob->relationOids = lappend_oid(root->glob->relationOids, catalog_relid());
}

static void consider_lookup(PlannerInfo *root, RelOptInfo *input, RelOptInfo *output)
{
    Candidate candidate = {0};
    Aggregation *aggregation = &candidate.aggregation;
    ListCell *cell;

    foreach (cell, root->parse->groupClause) {
        aggregation->group_keys =
            lappend(aggregation->group_keys, get_sortgroupclause_expr(lfirst(cell), root->processed_tlist));
        aggregation->sort_operators =
            lappend_oid(aggregation->sort_operators, ((SortGroupClause *)lfirst(cell))->sortop);
    }
    (void)collect_aggregates((Node *)output->reltarget->exprs, &candidate);
    (void)collect_aggregates(root->parse->havingQual, &candidate);
    if (aggregation->aggregates == NIL || !(candidate.asked || settings.approximate) ||
        !OidIsValid(catalog_relid()))
        return;

    candidate.refusal = (Refusal){REFUSAL_UNSUPPORTED, shape_obstacle(root, input, &candidate), NULL};
    if (candidate.refusal.reason == NULL) {
        RangeTblEntry *table = planner_rt_fetch(input->relid, root);
        aggregation->relid = table->relid;
        aggregation->varno = input->relid;
        aggregation->pruned = table->inh;
        aggregation->leaves = unpruned_leaves(root, input);
        aggregation->clauses = list_concat(extract_actual_clauses(input->baserestrictinfo, false),
                                           extract_actual_clauses(input->baserestrictinfo, true));
        if (!can_serve(root, &candidate) && table->relkind == RELKIND_PARTITIONED_TABLE &&
            aggregation->leaves != NIL) {
            aggregation->clauses = unsettled_clauses(root, aggregation);
            (void)can_serve(root, &candidate);
        }
    }
    root->glob->dependsOnRole |= candidate.refusal.kind == REFUSAL_ACCESS;
    if (candidate.refusal.kind == REFUSAL_NONE)
        replace_paths(root, input, output, &candidate);
    else if (candidate.asked)
        notice_exact_scan(candidate.refusal);
}

static void on_upper_paths(PlannerInfo *root, UpperRelationKind stage, RelOptInfo *input, RelOptInfo *output,
                           void *extra)
{
    if (earlier_hook != NULL)
        earlier_hook(root, stage, input, output, extra);
    if (stage == UPPERREL_GROUP_AGG && root->parse->hasAggs && !IS_OTHER_REL(output) &&
        !IS_DUMMY_REL(input) && output->pathlist != NIL && ActiveSnapshotSet() && !cache_in_use())
        consider_lookup(root, input, output);
}

void notice_exact_scan(Refusal refusal)
{
    ereport(NOTICE, errmsg("scanning for the exact answer: %s", refusal.reason),
            refusal.hint != NULL ? errhint("%s", refusal.hint) : 0);
}

void install_lookup_path(void)
{
    RegisterCustomScanMethods(&lookup_scan_methods);
    earlier_hook = create_upper_paths_hook;
    create_upper_paths_hook = on_upper_paths;
}

/*
 * The planner calls this while it costs an approx_ aggregate, which loads the library in time for the
 * hook.
 */
KDE_SQL_FUNCTION(kde_support)
{
    PG_RETURN_POINTER(NULL);
}
