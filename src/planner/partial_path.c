#include "planner/partial_path.h"

#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/planner.h"
#include "parser/parsetree.h"
#include "rewrite/rewriteManip.h"

#include "planner/subplans.h"

/* "kdeparts" in ASCII, for its queryId. */
#define PARTIAL_QUERY_MARK UINT64CONST(0x6B64657061727473)

static Bitmapset *add_joined_entries(Bitmapset *used, const Node *node)
{
    ListCell *cell;

    check_stack_depth();
    if (IsA(node, RangeTblRef))
        return bms_add_member(used, ((const RangeTblRef *)node)->rtindex);
    if (IsA(node, JoinExpr)) {
        const JoinExpr *join = (const JoinExpr *)node;
        used = bms_add_member(used, join->rtindex);
        used = add_joined_entries(used, join->larg);
        return add_joined_entries(used, join->rarg);
    }
    foreach (cell, ((const FromExpr *)node)->fromlist)
        used = add_joined_entries(used, lfirst(cell));
    return used;
}

/* It keeps the place of a partition or a view, whose rights the root's own entry has checked. */
static RangeTblEntry *unused_entry(void)
{
    RangeTblEntry *entry = makeNode(RangeTblEntry);

    entry->rtekind = RTE_RESULT;
    entry->eref = makeAlias("unused", NIL);
    return entry;
}

static RangeTblEntry *restored_entry(const RangeTblEntry *prepared)
{
    RangeTblEntry *entry = copyObject((RangeTblEntry *)prepared);
    ListCell *cell;

    foreach (cell, entry->securityQuals)
        lfirst(cell) = make_ands_explicit(lfirst(cell));
    /* This marks a UNION ALL whose branches the planner has taken into the root. */
    if (entry->rtekind == RTE_SUBQUERY)
        entry->inh = false;
    if (is_group_entry(entry))
        *group_expressions_of(entry) = NIL;
    return entry;
}

/* Where the planner has merged two scans of one table, the joins still list both, without their condition. */
static bool was_merged_away(PlannerInfo *root, int index, const Bitmapset *used)
{
    if (!PLANNER_MERGES_SELF_JOINS)
        return false;
    const RangeTblEntry *entry = rt_fetch(index, root->parse->rtable);
    if (entry->rtekind != RTE_RELATION || root->simple_rel_array[index] != NULL)
        return false;
    for (int other = bms_next_member(used, 0); other >= 0; other = bms_next_member(used, other))
        if (other != index && rt_fetch(other, root->parse->rtable)->relid == entry->relid)
            return true;
    return false;
}

/* A function in FROM is prepared in two steps, and a subplan in it cannot be hidden from the second. */
static bool needs_root(const RangeTblEntry *entry)
{
    if (entry->rtekind == RTE_SUBQUERY)
        return entry->inh && entry->lateral;
    return entry->rtekind == RTE_FUNCTION && contain_subplans((Node *)entry->functions);
}

/* The root's own CTEs are one level further up from the new query, as everything outside it is. */
static bool raise_own_ctes(Node *node, void *context)
{
    Index *depth = context;

    if (node == NULL)
        return false;
    if (IsA(node, RangeTblEntry)) {
        RangeTblEntry *entry = (RangeTblEntry *)node;
        if (entry->rtekind == RTE_CTE && entry->ctelevelsup == *depth)
            entry->ctelevelsup++;
        return false;
    }
    if (!IsA(node, Query))
        return expression_tree_walker(node, raise_own_ctes, depth);
    Index inner = *depth + 1;
    return query_tree_walker((Query *)node, raise_own_ctes, &inner, QTW_EXAMINE_RTES_BEFORE);
}

const char *copy_range_table(PlannerInfo *root, Query *query, const StandIn *stand_in)
{
    Bitmapset *used = add_joined_entries(NULL, (Node *)query->jointree);
    int last_used = bms_prev_member(used, -1);
    bool has_lateral = false;
    Index depth = 0;
    ListCell *cell;

    foreach (cell, root->parse->rtable) {
        const RangeTblEntry *entry = lfirst(cell);
        int index = foreach_current_index(cell) + 1;
        bool is_used = bms_is_member(index, used);
        has_lateral |= entry->lateral;
        if (is_used && (was_merged_away(root, index, used) || needs_root(entry)))
            return "the planner has rearranged a join in a way that cannot be repeated";
        if ((Index)index == stand_in->varno)
            query->rtable = lappend(query->rtable, entry_of_stand_in(stand_in));
        else if (is_used || is_group_entry(entry))
            query->rtable = lappend(query->rtable, restored_entry(entry));
        else if (index < Max(last_used, group_entry_index(root)))
            query->rtable = lappend(query->rtable, unused_entry());
    }
    /* A LATERAL subquery that was pulled up has left references that the planner accepts only beside one. */
    if (has_lateral) {
        query->rtable = lappend(query->rtable, unused_entry());
        llast_node(RangeTblEntry, query->rtable)->lateral = true;
    }

    query->queryId = PARTIAL_QUERY_MARK;
    copy_permissions(query, root->parse);
    copy_group_mark(query, root->parse);
    IncrementVarSublevelsUp((Node *)query, 1, 1);
    (void)query_tree_walker(query, raise_own_ctes, &depth, QTW_EXAMINE_RTES_BEFORE);
    return NULL;
}

bool is_partial_query(const Query *query)
{
    return (uint64)query->queryId == PARTIAL_QUERY_MARK;
}

/* As a branch of a set operation does, it gets a relation in the root that no join refers to. */
static RelOptInfo *add_subquery_relation(PlannerInfo *root, Query *query)
{
    RangeTblEntry *entry = makeNode(RangeTblEntry);
    List *names = NIL, *columns = NIL;
    int index = list_length(root->parse->rtable) + 1;
    ListCell *cell;

    foreach (cell, query->targetList) {
        TargetEntry *target = lfirst(cell);
        if (target->resjunk)
            continue;
        names = lappend(names, makeString(psprintf("value%d", target->resno)));
        columns = lappend(columns, makeVarFromTargetEntry(index, target));
    }
    entry->rtekind = RTE_SUBQUERY;
    entry->subquery = query;
    entry->eref = makeAlias("combined", names);
    root->parse->rtable = lappend(root->parse->rtable, entry);
    if (index >= root->simple_rel_array_size)
        expand_planner_arrays(root, index + 1 - root->simple_rel_array_size);
    root->simple_rte_array[index] = entry;

    RelOptInfo *relation = build_simple_rel(root, index, NULL);
    relation->reltarget->exprs = columns;
    return relation;
}

Combining plan_partial_query(PlannerInfo *root, Query *query)
{
    List *alternatives = root->glob->subplans != NIL ? hide_subplans(query) : NIL;
    RelOptInfo *relation = add_subquery_relation(root, query);

    relation->subroot = plan_subquery(root, query);
    set_subquery_size_estimates(root, relation);
    Path *best = fetch_upper_rel(relation->subroot, UPPERREL_FINAL, NULL)->cheapest_total_path;
    return (Combining){(Path *)path_of_subquery(root, relation, best), alternatives};
}
