#include "planner/aggregation_path.h"

#include "access/table.h"
#include "catalog/partition.h"
#include "catalog/pg_inherits.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/planner.h"
#include "optimizer/restrictinfo.h"
#include "optimizer/tlist.h"
#include "parser/parsetree.h"
#include "rewrite/rewriteManip.h"
#include "utils/partcache.h"
#include "utils/snapmgr.h"

#include "catalog/cache.h"
#include "executor/aggregation_node.h"
#include "pg/expression.h"
#include "pg/settings.h"
#include "pg/user_table.h"
#include "planner/aggregation_plan.h"
#include "planner/blocks.h"
#include "planner/guess_blocks.h"
#include "planner/match.h"
#include "planner/partial_path.h"
#include "planner/partial_query.h"
#include "planner/planning.h"
#include "query/lookup.h"

/* An exact plan that costs less than this, and a small share of a scan, reads a few rows by an index. */
#define CHEAP_PLAN_COST 200
#define CHEAP_SHARE_OF_SCAN 0.1
/* Joining the groups must cost less than this share of the exact plan, unless that cost is negligible. */
#define MOST_JOIN_SHARE 0.5
#define NEGLIGIBLE_COST 1000
/* A path that gives its first group at this share of the cost may be cut short by a LIMIT. */
#define EARLY_START_SHARE 0.5
/* The server writes a partition's constraint with this. */
#define PARTITION_QUAL_VARNO 1

static create_upper_paths_hook_type earlier_hook;

/* An aggregation, and the one of its tables that is being tried. */
typedef struct Candidate {
    PlannerInfo *root;
    RelOptInfo *input, *output, *table;
    Grouping grouping;
    Matcher matcher;
    Query *partial_query; /* NULL where the lookup makes the rows itself */
    Combining combining;
} Candidate;

/* With no reason, this is no refusal. */
static Refusal unsupported(const char *reason)
{
    return (Refusal){.kind = reason != NULL ? REFUSAL_UNSUPPORTED : REFUSAL_NONE, .reason = reason};
}

static bool calls_volatile_function(const Candidate *candidate)
{
    return contain_volatile_functions((Node *)list_make3(
        candidate->root->parse->jointree, candidate->grouping.keys, candidate->grouping.aggregates));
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
    if (expression_returns_set((Node *)candidate->grouping.keys))
        return "a key returns a set";
    /* A statement with plain aggregates has been searched as a whole. */
    if (!candidate->grouping.has_plain && calls_volatile_function(candidate))
        return "the query calls a volatile function";
    return NULL;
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
    Relation parent = table_open(candidate->matcher.aggregation.relid, NoLock);
    List *unsettled = NIL;
    ListCell *leaf, *clause;

    foreach (leaf, candidate->matcher.aggregation.leaves) {
        Relation partition = table_open(lfirst_oid(leaf), NoLock);
        List *bounds = map_partition_varattnos(RelationGetPartitionQual(partition), PARTITION_QUAL_VARNO,
                                               parent, partition);
        table_close(partition, NoLock);
        ChangeVarNodes((Node *)bounds, PARTITION_QUAL_VARNO, (int)candidate->table->relid, 0);
        bounds = (List *)eval_const_expressions(candidate->root, (Node *)bounds);
        foreach (clause, clauses)
            if (contain_mutable_functions(lfirst(clause)) ||
                !predicate_implied_by(list_make1(lfirst(clause)), bounds, false))
                unsettled = list_append_unique_ptr(unsettled, lfirst(clause));
    }
    table_close(parent, NoLock);
    return unsettled;
}

/* Where no parallel paths have been made, it is taken to be shared evenly among the workers of a scan. */
static Cost exact_cost(const Candidate *candidate)
{
    const Planning *planning = current_planning();
    Cost cost = ((Path *)linitial(candidate->output->pathlist))->total_cost;

    if (planning == NULL || !planning->forgoes_workers || cost <= parallel_setup_cost)
        return cost;
    return Min(cost, parallel_setup_cost + cost / (1 + max_parallel_workers_per_gather));
}

/* The conditions that the planner applies to the table's scan, less those that only it can compute. */
static List *table_clauses(const Matcher *matcher)
{
    List *own = NIL;
    ListCell *cell;

    foreach (cell, matcher->table->baserestrictinfo) {
        Expr *clause = lfirst_node(RestrictInfo, cell)->clause;
        if (is_table_expression(matcher, (Node *)clause))
            own = lappend(own, clause);
    }
    return own;
}

/* The lookup groups by itself only in the plainest case, where that spares a second plan. */
static bool needs_partials(const Candidate *candidate, const List *clauses)
{
    const Grouping *grouping = &candidate->grouping;

    if (candidate->input != candidate->table ||
        list_length(clauses) < list_length(candidate->table->baserestrictinfo))
        return true;
    if (candidate->root->parse->groupingSets != NIL || grouping->has_grouping_function)
        return true;
    if (list_length(grouping->keys) > list_length(grouping->clauses) ||
        !grouping_is_sortable(grouping->clauses))
        return true;
    return !is_table_expression(&candidate->matcher,
                                (Node *)list_make2(grouping->keys, grouping->aggregates));
}

/* `requested` are those of the table's clauses that go into the request. */
static Refusal match_request(Candidate *candidate, const List *clauses, const List *requested)
{
    Matcher *matcher = &candidate->matcher;
    Aggregation *aggregation = &matcher->aggregation;
    ListCell *cell;

    *matcher = new_matcher(candidate->root, candidate->table, &candidate->grouping);
    aggregation->pruned = planner_rt_fetch(candidate->table->relid, candidate->root)->inh;
    aggregation->leaves = aggregation->pruned ? unpruned_leaves(candidate->root, candidate->table) : NIL;
    aggregation->exact_cost = exact_cost(candidate);
    foreach (cell, requested)
        match_clause(matcher, lfirst(cell));
    candidate->partial_query = NULL;
    if (needs_partials(candidate, clauses))
        candidate->partial_query =
            make_partial_query(candidate->root, matcher, &candidate->grouping, clauses);
    else
        match_whole_grouping(matcher, &candidate->grouping);
    if (matcher->obstacle != NULL)
        return unsupported(matcher->obstacle);
    Request request = request_of(aggregation);
    return lookup_foresee(&request).refusal;
}

/* Advice is for all of the table, whatever has been pruned. */
static void collect_request(const Candidate *candidate)
{
    Findings *found = &current_planning()->found;
    Request *request = palloc(sizeof(Request));

    *request = request_of(&candidate->matcher.aggregation);
    request->leaves = NULL;
    found->requests = lappend(found->requests, request);
}

static Refusal match_table(Candidate *candidate, bool collects)
{
    Refusal refusal = unsupported(table_obstacle(candidate));

    if (refusal.kind != REFUSAL_NONE)
        return refusal;
    candidate->matcher = new_matcher(candidate->root, candidate->table, &candidate->grouping);
    List *clauses = table_clauses(&candidate->matcher);
    refusal = match_request(candidate, clauses, clauses);
    if (collects && candidate->matcher.obstacle == NULL)
        collect_request(candidate);
    if (refusal.kind == REFUSAL_NO_SYNOPSIS && candidate->matcher.aggregation.leaves != NIL &&
        planner_rt_fetch(candidate->table->relid, candidate->root)->relkind == RELKIND_PARTITIONED_TABLE)
        refusal = match_request(candidate, clauses, unsettled_clauses(candidate, clauses));
    return refusal;
}

/* Plans the partial query, if there is one. Returns NULL, or why the lookup would not pay. */
static const char *plan_and_weigh(Candidate *candidate)
{
    Cost scan = candidate->table->tuples * cpu_tuple_cost;

    if (!candidate->grouping.has_approx &&
        exact_cost(candidate) < Min(CHEAP_PLAN_COST, CHEAP_SHARE_OF_SCAN * scan))
        return "an index answers the query at less cost";
    candidate->combining = (Combining){0};
    if (candidate->partial_query == NULL)
        return NULL;
    candidate->combining = plan_partial_query(candidate->root, candidate->partial_query);
    if (candidate->combining.path->total_cost > Max(MOST_JOIN_SHARE * exact_cost(candidate), NEGLIGIBLE_COST))
        return "the joined tables cost about as much to read as the whole query";
    return NULL;
}

static bool has_early_start(const RelOptInfo *output, Cost total)
{
    ListCell *cell;

    foreach (cell, output->pathlist)
        if (((const Path *)lfirst(cell))->startup_cost < EARLY_START_SHARE * total)
            return true;
    return false;
}

static void note_served(const Candidate *candidate, Path *path)
{
    Findings *found = &current_planning()->found;
    const Matcher *matcher = &candidate->matcher;

    found->aggregations = lappend(found->aggregations, pack_aggregation(&matcher->aggregation));
    found->served_roots = lappend(found->served_roots, candidate->root);
    found->served_paths = lappend(found->served_paths, path);
    if (can_give_estimates(candidate->root->parse))
        found->served = bms_add_member(found->served, block_of_root(candidate->root));
    found->exact_cost += exact_cost(candidate);
    found->may_stop_early |= has_early_start(candidate->output, exact_cost(candidate));
    found->looks_up_late |= may_run_a_plan((Node *)matcher->parameters);
}

static void replace_paths(Candidate *candidate)
{
    PlannerInfo *root = candidate->root;
    Path *path = make_aggregation_path(root, candidate->output, &candidate->grouping, &candidate->matcher,
                                       candidate->combining);

    if (candidate->grouping.has_plain)
        note_served(candidate, path);
    candidate->output->pathlist = list_make1(path);
    candidate->output->partial_pathlist = NIL;
    /* So that DROP EXTENSION has the plan made again. */
    root->glob->relationOids = lappend_oid(root->glob->relationOids, catalog_relid());
}

/* After any of the same size. */
static List *insert_by_size(List *tables, RelOptInfo *table)
{
    int place = 0;

    while (place < list_length(tables) && ((RelOptInfo *)list_nth(tables, place))->tuples >= table->tuples)
        place++;
    return list_insert_nth(tables, place, table);
}

/* The tables of the aggregation's input that could have synopses, the largest first. */
static List *tables_by_size(PlannerInfo *root, const RelOptInfo *input)
{
    List *tables = NIL;

    for (int i = bms_next_member(input->relids, -1); i >= 0; i = bms_next_member(input->relids, i)) {
        if (i >= root->simple_rel_array_size)
            break;
        RelOptInfo *table = root->simple_rel_array[i];
        if (table != NULL && table->rtekind == RTE_RELATION &&
            root->simple_rte_array[i]->relid >= FirstNormalObjectId)
            tables = insert_by_size(tables, table);
    }
    return tables;
}

/* A statement may be planned several times, so it speaks only of its last plan. */
static void note_declined(const Candidate *candidate, Declined declined)
{
    Planning *planning = current_planning();

    candidate->root->glob->dependsOnRole |= declined.refusal.kind == REFUSAL_ACCESS;
    if (planning == NULL) {
        announce_declined(&declined);
        return;
    }
    Declined *kept = palloc(sizeof(Declined));
    *kept = declined;
    planning->found.declined = lappend(planning->found.declined, kept);
}

/*
 * NULL if the aggregation's kind of aggregates may be served where it stands. Without a Planning, only one
 * that has an approx_ call comes here.
 */
static const char *obstacle_of_place(const Candidate *candidate)
{
    const Planning *planning = current_planning();

    if (!candidate->grouping.has_plain)
        return NULL;
    if (planning != NULL && planning->obstacle == NULL && block_of_root(candidate->root) != NO_BLOCK)
        return NULL;
    if (candidate->grouping.has_approx)
        return "the query also has a plain aggregate";
    if (planning->obstacle != NULL)
        return planning->obstacle;
    return "the aggregate is in a policy, a rule or a function";
}

static Refusal try_table(Candidate *candidate, bool collects)
{
    Refusal refusal = unsupported(obstacle_of_place(candidate));

    if (refusal.kind == REFUSAL_NONE)
        refusal = match_table(candidate, collects);
    if (refusal.kind != REFUSAL_NONE)
        return refusal;
    if (candidate->grouping.has_plain && !current_planning()->may_serve)
        return unsupported("the exact plan was asked for");
    return unsupported(plan_and_weigh(candidate));
}

/*
 * The first table that can be served is taken. If none can, the reason given is that of the first one tried.
 */
static void consider_lookup(Candidate *candidate)
{
    const Planning *planning = current_planning();
    List *tables = tables_by_size(candidate->root, candidate->input);
    bool collects = planning != NULL && planning->collects;
    bool must_explain = candidate->grouping.has_approx || collects || settings.report != 0;
    Declined first = {.refusal = unsupported("the query reads a subquery or a function, and not a table"),
                      .has_approx = candidate->grouping.has_approx};
    ListCell *cell;

    foreach (cell, tables) {
        candidate->table = lfirst(cell);
        Oid relid = planner_rt_fetch(candidate->table->relid, candidate->root)->relid;
        bool is_largest = foreach_current_index(cell) == 0;
        bool has_synopsis = has_any_synopsis(relid);
        if (!has_synopsis && !(is_largest && must_explain))
            continue;

        Refusal refusal = try_table(candidate, collects && is_largest);
        if (refusal.kind == REFUSAL_NONE) {
            replace_paths(candidate);
            return;
        }
        if (!OidIsValid(first.relid)) {
            first.relid = relid;
            first.refusal = refusal;
            first.has_synopsis = has_synopsis;
        }
    }
    if (OidIsValid(first.relid) || first.has_approx)
        note_declined(candidate, first);
}

static bool is_plain_distinct(const Query *query)
{
    return !query->hasDistinctOn && !query->hasAggs && query->groupClause == NIL &&
           query->groupingSets == NIL && query->havingQual == NULL && !query->hasWindowFuncs &&
           !query->hasTargetSRFs;
}

static bool is_aggregation(const Query *query, UpperRelationKind stage)
{
    if (stage == UPPERREL_DISTINCT)
        return is_plain_distinct(query);
    return stage == UPPERREL_GROUP_AGG && can_give_estimates(query) && !is_partial_query(query);
}

/* Only a lookup can compute an aggregate that is marked to give an estimate, so no other path may be left. */
static void check_for_unserved_block(PlannerInfo *root, Planning *planning)
{
    Findings *found = &planning->found;
    int block = block_of_root(root);
    ListCell *served_root, *served_path;

    if (block == NO_BLOCK || !bms_is_member(block, planning->estimating))
        return;
    forboth (served_root, found->served_roots, served_path, found->served_paths) {
        const List *paths = ((Path *)lfirst(served_path))->parent->pathlist;
        if (lfirst(served_root) == root && list_length(paths) == 1 && linitial(paths) == lfirst(served_path))
            return;
    }
    found->unserved = bms_add_member(found->unserved, block);
}

/* Where the planner has found no rows, or answers min and max from an index, there is nothing to gain. */
static bool has_paths_to_replace(RelOptInfo *input, const RelOptInfo *output)
{
    return !IS_OTHER_REL(output) && !IS_DUMMY_REL(input) && output->pathlist != NIL &&
           !IsA(linitial(output->pathlist), MinMaxAggPath);
}

static Grouping grouping_of_stage(PlannerInfo *root, UpperRelationKind stage, const RelOptInfo *output)
{
    if (stage == UPPERREL_DISTINCT)
        return read_grouping(root, ((Path *)linitial(output->pathlist))->pathtarget,
                             root->parse->distinctClause);
    return read_grouping(root, output->reltarget, root->parse->groupClause);
}

static void on_upper_paths(PlannerInfo *root, UpperRelationKind stage, RelOptInfo *input, RelOptInfo *output,
                           void *extra)
{
    Candidate candidate = {.root = root, .input = input, .output = output};
    Planning *planning = current_planning();

    if (earlier_hook != NULL)
        earlier_hook(root, stage, input, output, extra);
    if (stage == UPPERREL_FINAL && planning != NULL)
        check_for_unserved_block(root, planning);

    if (!is_aggregation(root->parse, stage) || !has_paths_to_replace(input, output))
        return;
    if (!ActiveSnapshotSet() || cache_in_use())
        return;
    candidate.grouping = grouping_of_stage(root, stage, output);
    if (!candidate.grouping.has_approx && planning == NULL)
        return;

    /*
     * plan_statement often holds this lock, but not where there is no Planning, or the statement has an
     * obstacle. Only an approx_ call is worth a wait for the catalog.
     */
    Oid catalog = try_lock_catalog();
    if (OidIsValid(catalog) || (candidate.grouping.has_approx && OidIsValid(catalog_relid())))
        consider_lookup(&candidate);
    unlock_catalog(catalog);
}

void install_aggregation_paths(void)
{
    RegisterCustomScanMethods(&totals_methods);
    earlier_hook = create_upper_paths_hook;
    create_upper_paths_hook = on_upper_paths;
}

/* The planner calls this as it costs an approx_ aggregate, which loads the library in time for the hook. */
KDE_SQL_FUNCTION(kde_support)
{
    PG_RETURN_POINTER(NULL);
}
