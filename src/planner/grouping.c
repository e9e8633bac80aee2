#include "planner/grouping.h"

#include "access/transam.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "optimizer/paths.h"

#include "query/request/calls.h"

static bool collect_outputs(Node *node, void *context)
{
    Grouping *grouping = context;

    if (node == NULL || list_member(grouping->keys, node))
        return false;
    if (IsA(node, GroupingFunc)) {
        grouping->has_grouping_function = true;
        return false;
    }
    if (IsA(node, Aggref)) {
        Aggref *aggregate = (Aggref *)node;
        bool approx = is_approx_aggregate(aggregate);
        grouping->aggregates = list_append_unique(grouping->aggregates, node);
        grouping->has_approx |= approx;
        grouping->has_plain |= !approx;
        if (!approx && aggregate->aggfnoid >= FirstNormalObjectId)
            grouping->obstacle = "the query also computes a user-defined aggregate";
        return false;
    }
    /* It depends on a primary key, or constant folding has taken apart the key that it was in. */
    if (IsA(node, Var) || IsA(node, PlaceHolderVar)) {
        grouping->keys = lappend(grouping->keys, node);
        return false;
    }
    return expression_tree_walker(node, collect_outputs, context);
}

/* A sort may take any column that is known to equal its key. */
static bool may_stand_for_key(PlannerInfo *root, const Grouping *grouping, Expr *column)
{
    ListCell *cell, *key;

    foreach (cell, root->eq_classes) {
        EquivalenceClass *equals = lfirst(cell);
        if (find_ec_member_matching_expr(equals, column, NULL) == NULL)
            continue;
        foreach (key, grouping->keys)
            if (find_ec_member_matching_expr(equals, lfirst(key), NULL) != NULL)
                return true;
    }
    foreach (cell, grouping->keys)
        if (IsA(lfirst(cell), RelabelType) && equal(((RelabelType *)lfirst(cell))->arg, column))
            return true;
    return false;
}

/*
 * To compute f(key) after a window or a sort, the planner asks the grouping for the key's columns too. It
 * then finds the key itself in the row, as it must for grouping sets, and never reads them.
 */
static void collect_target(PlannerInfo *root, Grouping *grouping)
{
    ListCell *cell;

    foreach (cell, grouping->target->exprs) {
        Expr *value = lfirst(cell);
        bool is_column = IsA(value, Var) || IsA(value, PlaceHolderVar);
        if (is_column && !list_member(grouping->keys, value) && !may_stand_for_key(root, grouping, value))
            grouping->unread_columns = lappend(grouping->unread_columns, value);
        else
            (void)collect_outputs((Node *)value, grouping);
    }
}

Grouping read_grouping(PlannerInfo *root, PathTarget *target, List *clauses)
{
    Grouping grouping = {.target = target, .clauses = clauses};
    ListCell *cell;

    foreach (cell, grouping.clauses)
        grouping.keys = lappend(grouping.keys, get_sortgroupclause_expr(lfirst(cell), root->processed_tlist));
    (void)collect_outputs((Node *)root->processed_tlist, &grouping);
    (void)collect_outputs(root->parse->havingQual, &grouping);
    collect_target(root, &grouping);
    grouping.has_plain |= grouping.aggregates == NIL;
    return grouping;
}
