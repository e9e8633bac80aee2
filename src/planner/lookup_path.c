/* Replaces an aggregation's paths with a lookup, which keeps the best of them to fall back on. */
#include "planner/hooks.h"

#include "access/table.h"
#include "access/xact.h"
#include "catalog/partition.h"
#include "catalog/pg_inherits.h"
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

#include "catalog/cache.h"
#include "catalog/usage.h"
#include "pg/settings.h"
#include "planner/joins.h"
#include "planner/lookup_scan.h"
#include "planner/statement.h"
#include "query/lookup.h"

/* An exact plan that costs less than this, and a small share of a scan, reads a few rows by an index. */
#define CHEAP_PLAN_COST 200
#define CHEAP_SHARE_OF_SCAN 0.1
/* Joining the groups must cost less than this share of the exact plan, unless both are trifles. */
#define MOST_JOIN_SHARE 0.5
#define TRIFLING_COST 1000

static create_upper_paths_hook_type earlier_hook;

typedef struct Candidate {
    PlannerInfo *root;
    RelOptInfo *input, *output, *table;
    bool distinct;
    Grouping grouping;
    Aggregation aggregation;
    Path *join;
} Candidate;

static Refusal unsupported(const char *reason)
{
    return (Refusal){reason != NULL ? REFUSAL_UNSUPPORTED : REFUSAL_NONE, reason, NULL, 0};
}

static const char *table_obstacle(const Candidate *candidate)
{
    RangeTblEntry *table = planner_rt_fetch(candidate->table->relid, candidate->root);

    if (table->securityQuals != NIL)
        return psprintf("row security applies to table %s", table_label(table->relid));
    if (table->tablesample != NULL)
        return "the query has TABLESAMPLE";
    if (!table->inh && has_subclass(table->relid) && find_inheritance_children(table->relid, NoLock) != NIL)
        return "the query has ONLY on a parent table";
    return candidate->input != candidate->table ? join_obstacle(candidate->root, candidate->table) : NULL;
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
static List *unsettled_clauses(const Candidate *candidate, const List *clauses)
{
    Relation parent = table_open(candidate->aggregation.relid, NoLock);
    List *unsettled = NIL;
    ListCell *leaf, *clause;

    foreach (leaf, candidate->aggregation.leaves) {
        Relation partition = table_open(lfirst_oid(leaf), NoLock);
        List *bounds = map_partition_varattnos(RelationGetPartitionQual(partition), 1, parent, partition);
        table_close(partition, NoLock);
        ChangeVarNodes((Node *)bounds, 1, (int)candidate->table->relid, 0);
        bounds = (List *)eval_const_expressions(candidate->root, (Node *)bounds);
        foreach (clause, clauses)
            if (contain_mutable_functions(lfirst(clause)) ||
                !predicate_implied_by(list_make1(lfirst(clause)), bounds, false))
                unsettled = list_append_unique_ptr(unsettled, lfirst(clause));
    }
    table_close(parent, NoLock);
    return unsettled;
}

static Cost exact_cost(const Candidate *candidate)
{
    return ((Path *)linitial(candidate->output->pathlist))->total_cost;
}

static Refusal match_with_clauses(Candidate *candidate, const List *clauses, bool collects)
{
    PlannerInfo *root = candidate->root;
    Aggregation *aggregation = &candidate->aggregation;
    const char *obstacle = match_aggregation(root, &candidate->grouping, candidate->table,
                                             candidate->input != candidate->table, clauses, aggregation);

    if (obstacle != NULL)
        return unsupported(obstacle);
    aggregation->pruned = planner_rt_fetch(candidate->table->relid, root)->inh;
    aggregation->leaves = aggregation->pruned ? unpruned_leaves(root, candidate->table) : NIL;
    aggregation->exact_cost = exact_cost(candidate);
    Request request = request_of(aggregation);
    if (collects) {
        request.leaves = NULL;
        current_planning()->requests =
            lappend(current_planning()->requests, memcpy(palloc(sizeof request), &request, sizeof request));
    }
    return lookup_foresee(&request).refusal;
}

static Refusal match_table(Candidate *candidate, bool collects)
{
    RelOptInfo *table = candidate->table;
    List *clauses = list_concat(extract_actual_clauses(table->baserestrictinfo, false),
                                extract_actual_clauses(table->baserestrictinfo, true));
    Refusal refusal = unsupported(table_obstacle(candidate));

    if (refusal.kind == REFUSAL_NONE)
        refusal = match_with_clauses(candidate, clauses, collects);
    if (refusal.kind == REFUSAL_NO_SYNOPSIS &&
        planner_rt_fetch(table->relid, candidate->root)->relkind == RELKIND_PARTITIONED_TABLE &&
        candidate->aggregation.leaves != NIL)
        refusal = match_with_clauses(candidate, unsettled_clauses(candidate, clauses), false);
    if (refusal.kind != REFUSAL_NONE)
        return refusal;
    if (!candidate->grouping.asked &&
        exact_cost(candidate) < Min(CHEAP_PLAN_COST, CHEAP_SHARE_OF_SCAN * table->tuples * cpu_tuple_cost))
        return unsupported("an index answers the query at less cost");
    candidate->join =
        candidate->aggregation.joins ? join_path(candidate->root, table, &candidate->aggregation) : NULL;
    if (candidate->join != NULL &&
        candidate->join->total_cost > Max(MOST_JOIN_SHARE * exact_cost(candidate), TRIFLING_COST))
        return unsupported("the joined tables cost about as much to read as the whole query");
    return refusal;
}

static PathTarget *row_target(const Candidate *candidate)
{
    const Grouping *grouping = &candidate->grouping;
    PathTarget *target = create_empty_pathtarget();
    List *others = list_concat_copy(grouping->aggregates, grouping->grouping_functions);
    ListCell *cell;

    foreach (cell, grouping->keys) {
        int k = foreach_current_index(cell);
        add_column_to_pathtarget(target, lfirst(cell),
                                 k < list_length(grouping->clauses)
                                     ? ((SortGroupClause *)list_nth(grouping->clauses, k))->tleSortGroupRef
                                     : 0);
    }
    foreach (cell, others)
        add_column_to_pathtarget(target, lfirst(cell), 0);
    return set_pathtarget_cost_width(candidate->root, target);
}

static Path *retargeted(const Path *path, size_t bytes, size_t qual_offset, PathTarget *target)
{
    Path *copy = memcpy(palloc(bytes), path, bytes);

    copy->pathtarget = target;
    *(List **)((char *)copy + qual_offset) = NIL;
    return copy;
}

/* The exact plan gives the same row as a lookup does, so HAVING and the target list run above either. */
static Path *exact_path(const Candidate *candidate, PathTarget *target)
{
    PlannerInfo *root = candidate->root;
    Path *best = linitial(candidate->output->pathlist);
    AggClauseCosts costs = {0};
    ListCell *cell;

    if (candidate->distinct)
        return (Path *)create_projection_path(root, candidate->output, best, target);
    foreach (cell, candidate->output->pathlist) {
        if (IsA(lfirst(cell), AggPath))
            return retargeted(lfirst(cell), sizeof(AggPath), offsetof(AggPath, qual), target);
        if (IsA(lfirst(cell), GroupPath))
            return retargeted(lfirst(cell), sizeof(GroupPath), offsetof(GroupPath, qual), target);
        if (IsA(lfirst(cell), GroupingSetsPath))
            return retargeted(lfirst(cell), sizeof(GroupingSetsPath), offsetof(GroupingSetsPath, qual),
                              target);
    }
    List *keys = grouping_clauses(root);
    if (root->parse->groupingSets != NIL || !grouping_is_hashable(keys) ||
        (keys != NIL && root->numOrderedAggs > 0) || has_presorted_aggregates(root))
        return NULL;
    get_agg_clause_costs(root, AGGSPLIT_SIMPLE, &costs);
    return (Path *)create_agg_path(root, candidate->output, candidate->input->cheapest_total_path, target,
                                   keys != NIL                       ? AGG_HASHED
                                   : root->parse->groupClause != NIL ? AGG_SORTED
                                                                     : AGG_PLAIN,
                                   AGGSPLIT_SIMPLE, keys, NIL, &costs, best->rows);
}

static Plan *plan_lookup(PlannerInfo *root, RelOptInfo *rel, CustomPath *path, List *target_list,
                         List *clauses, List *children)
{
    CustomScan *scan = makeNode(CustomScan);

    scan->scan.plan.targetlist = target_list;
    scan->scan.plan.qual = (List *)root->parse->havingQual;
    scan->flags = path->flags;
    scan->custom_plans = children;
    scan->custom_scan_tlist = make_tlist_from_pathtarget(((Path *)linitial(path->custom_paths))->pathtarget);
    scan->custom_private = linitial(path->custom_private);
    scan->custom_exprs = copyObject(lsecond(path->custom_private));
    scan->methods = &lookup_scan_methods;
    return &scan->scan.plan;
}

static bool replace_paths(Candidate *candidate)
{
    static const CustomPathMethods methods = {.CustomName = "kdeaqp", .PlanCustomPath = plan_lookup};
    RelOptInfo *output = candidate->output;
    Path *exact = exact_path(candidate, row_target(candidate));
    CustomPath *path = makeNode(CustomPath);
    Planning *planning = current_planning();

    if (exact == NULL)
        return false;
    if (planning != NULL) {
        planning->has_lookup |= candidate->grouping.has_plain;
        candidate->aggregation.value_columns = planning->value_columns;
    }
    path->path.pathtype = T_CustomScan;
    path->path.parent = output;
    path->path.pathtarget =
        candidate->distinct ? ((Path *)linitial(output->pathlist))->pathtarget : output->reltarget;
    path->path.rows = exact->rows;
    path->path.startup_cost = path->path.total_cost =
        Min(exact->rows * 10 * cpu_operator_cost, exact->total_cost / 100);
    path->flags = CUSTOMPATH_SUPPORT_PROJECTION;
    path->custom_paths = candidate->join != NULL ? list_make2(exact, candidate->join) : list_make1(exact);
    path->custom_private =
        list_make2(aggregation_pack(&candidate->aggregation), candidate->aggregation.bounds);
    path->methods = &methods;
    output->pathlist = list_make1(path);
    output->partial_pathlist = NIL;
    /* So that DROP EXTENSION has the plan made again. */
    candidate->root->glob->relationOids = lappend_oid(candidate->root->glob->relationOids, catalog_relid());
    return true;
}

/* The tables of the aggregation's input that could have synopses, the largest first. */
static List *tables_by_size(PlannerInfo *root, const RelOptInfo *input)
{
    List *tables = NIL;

    for (int i = bms_next_member(input->relids, -1); i >= 0 && i < root->simple_rel_array_size;
         i = bms_next_member(input->relids, i)) {
        RelOptInfo *table = root->simple_rel_array[i];
        int place = 0;
        if (table == NULL || table->rtekind != RTE_RELATION ||
            root->simple_rte_array[i]->relid < FirstNormalObjectId)
            continue;
        while (place < list_length(tables) &&
               ((RelOptInfo *)list_nth(tables, place))->tuples >= table->tuples)
            place++;
        tables = list_insert_nth(tables, place, table);
    }
    return tables;
}

typedef struct Presence {
    Oid relid;
    bool found;
} Presence;

static void find_any_synopsis(void *argument)
{
    Presence *presence = argument;
    List *leaves = cached_synopses(presence->relid) == NIL && has_subclass(presence->relid)
                       ? cached_leaves(presence->relid)
                       : NIL;

    presence->found = cached_synopses(presence->relid) != NIL || cached_retired(presence->relid) != NIL;
    for (int i = 0; i < list_length(leaves) && !presence->found; i++)
        presence->found = cached_synopses(list_nth_oid(leaves, i)) != NIL;
}

static void note_refusal(const Candidate *candidate, Oid relid, Refusal refusal, bool has_synopsis)
{
    Planning *planning = current_planning();

    candidate->root->glob->dependsOnRole |= refusal.kind == REFUSAL_ACCESS;
    if (planning != NULL && !OidIsValid(planning->refused_table)) {
        planning->refused_table = relid;
        planning->refusal = refusal;
    }
    if (planning != NULL && planning->collects)
        return;
    if (has_synopsis)
        count_usage(relid, refusal.reason);
    if (candidate->grouping.asked)
        notice_exact_scan(refusal);
}

static void consider_lookup(Candidate *candidate)
{
    PlannerInfo *root = candidate->root;
    const Planning *planning = current_planning();
    List *tables = tables_by_size(root, candidate->input);
    bool collects = planning != NULL && planning->collects,
         must_explain = candidate->grouping.asked || collects || settings.report != 0;
    Refusal first = unsupported("the query reads a subquery or a function, and not a table");
    Presence refused = {InvalidOid, false};
    ListCell *cell;

    foreach (cell, tables) {
        Presence presence = {planner_rt_fetch(((RelOptInfo *)lfirst(cell))->relid, root)->relid, false};
        bool largest = foreach_current_index(cell) == 0;
        with_latest_cache(find_any_synopsis, &presence);
        if (!presence.found && !(largest && must_explain))
            continue;
        candidate->table = lfirst(cell);
        Refusal refusal = !candidate->grouping.has_plain || may_approximate(root)
                              ? match_table(candidate, collects && largest)
                              : unsupported(candidate->grouping.asked ? "the query also has a plain aggregate"
                                            : planning->obstacle != NULL
                                                ? planning->obstacle
                                                : "the aggregate is in a policy, a rule or a function");
        if (refusal.kind == REFUSAL_NONE && replace_paths(candidate))
            return;
        if (!OidIsValid(refused.relid)) {
            first = refusal.kind != REFUSAL_NONE
                        ? refusal
                        : unsupported("the exact plan cannot be kept to fall back on");
            refused = presence;
        }
    }
    if (OidIsValid(refused.relid) || candidate->grouping.asked)
        note_refusal(candidate, refused.relid, first, refused.found);
}

static bool is_plain_distinct(const Query *query)
{
    return !query->hasDistinctOn && !query->hasAggs && query->groupClause == NIL &&
           query->groupingSets == NIL && query->havingQual == NULL && !query->hasWindowFuncs &&
           !query->hasTargetSRFs;
}

static void on_upper_paths(PlannerInfo *root, UpperRelationKind stage, RelOptInfo *input, RelOptInfo *output,
                           void *extra)
{
    Candidate candidate = {
        .root = root, .input = input, .output = output, .distinct = stage == UPPERREL_DISTINCT};

    if (earlier_hook != NULL)
        earlier_hook(root, stage, input, output, extra);
    if (!(candidate.distinct
              ? is_plain_distinct(root->parse)
              : stage == UPPERREL_GROUP_AGG && (root->parse->hasAggs || root->parse->groupClause != NIL)) ||
        IS_OTHER_REL(output) || IS_DUMMY_REL(input) || output->pathlist == NIL ||
        IsA(linitial(output->pathlist), MinMaxAggPath) || !ActiveSnapshotSet() || cache_in_use())
        return;
    candidate.grouping = read_grouping(
        root, candidate.distinct ? ((Path *)linitial(output->pathlist))->pathtarget : output->reltarget,
        candidate.distinct);
    if ((candidate.grouping.asked || current_planning() != NULL) && OidIsValid(catalog_relid()))
        consider_lookup(&candidate);
}

void notice_exact_scan(Refusal refusal)
{
    ereport(NOTICE, errmsg("scanning for the exact answer: %s", refusal.reason),
            refusal.hint != NULL ? errhint("%s", refusal.hint) : 0);
}

void install_lookup_path(void)
{
    RegisterCustomScanMethods(&lookup_scan_methods);
    install_group_scan();
    earlier_hook = create_upper_paths_hook;
    create_upper_paths_hook = on_upper_paths;
}

/* The planner calls this while it costs an approx_ aggregate, which loads the library in time for the hook.
 */
KDE_SQL_FUNCTION(kde_support)
{
    PG_RETURN_POINTER(NULL);
}
