#include "planner/propagate_set_operation.h"

#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "parser/parse_coerce.h"
#include "parser/parsetree.h"
#include "rewrite/rewriteManip.h"

#include "pg/keys.h"
#include "planner/propagate_expression.h"
#include "planner/propagate_sorts.h"

static List *add_nodes(List *nodes, Node *node, NodeTag wanted)
{
    check_stack_depth();
    if (nodeTag(node) == wanted)
        nodes = lappend(nodes, node);
    if (!IsA(node, SetOperationStmt))
        return nodes;
    nodes = add_nodes(nodes, ((SetOperationStmt *)node)->larg, wanted);
    return add_nodes(nodes, ((SetOperationStmt *)node)->rarg, wanted);
}

List *branches_of(const Query *query)
{
    List *branches = add_nodes(NIL, query->setOperations, T_RangeTblRef);
    ListCell *cell;

    foreach (cell, branches)
        lfirst(cell) = rt_fetch(lfirst_node(RangeTblRef, cell)->rtindex, query->rtable);
    return branches;
}

List *column_types_of(const List *branches)
{
    List *types = NIL;
    ListCell *branch, *cell;

    foreach (branch, branches) {
        List *own = NIL;
        foreach (cell, lfirst_node(RangeTblEntry, branch)->subquery->targetList)
            if (!lfirst_node(TargetEntry, cell)->resjunk)
                own = lappend_oid(own, exprType((Node *)lfirst_node(TargetEntry, cell)->expr));
        types = lappend(types, own);
    }
    return types;
}

static bool has_estimate_in_column(const QueryLevel *level, const List *branches, int column)
{
    ListCell *cell;

    foreach (cell, branches) {
        const List *targets = lfirst_node(RangeTblEntry, cell)->subquery->targetList;
        if (is_estimate(level, (Node *)list_nth_node(TargetEntry, targets, column)->expr))
            return true;
    }
    return false;
}

/* One output column of the whole set operation. */
typedef struct SharedColumn {
    Oid type;
    bool is_estimate, is_sorted;
} SharedColumn;

/* A column that changes its type from one step to the next is rare, and is asked for exact values. */
static SharedColumn examine_column(const QueryLevel *level, const List *steps, int column)
{
    const Query *query = level->query;
    const TargetEntry *target = list_nth(query->targetList, column);
    const SortGroupClause *order = get_sortgroupref_clause_noerr(target->ressortgroupref, query->sortClause);
    SharedColumn shared = {.type = exprType((Node *)target->expr), .is_sorted = order != NULL};
    ListCell *cell;

    shared.is_estimate =
        is_number_type(shared.type) && (order == NULL || is_natural_order(order, shared.type));
    foreach (cell, steps) {
        const SetOperationStmt *step = lfirst(cell);
        shared.is_estimate &=
            list_nth_oid(step->colTypes, column) == shared.type && can_sort_by(step->groupClauses);
        shared.is_sorted |= step->groupClauses != NIL;
    }
    return shared;
}

static void retype_column(const QueryLevel *level, const List *steps, int column, Oid type)
{
    const TargetEntry *target = list_nth(level->query->targetList, column);
    SortGroupClause *order = get_sortgroupref_clause_noerr(target->ressortgroupref, level->query->sortClause);
    Var *var = castNode(Var, target->expr);
    ListCell *cell;

    var->vartype = level->estimate_type;
    var->vartypmod = -1;
    if (order != NULL)
        sort_as_estimates(level, order, type);
    foreach (cell, steps) {
        SetOperationStmt *step = lfirst(cell);
        lfirst_oid(list_nth_cell(step->colTypes, column)) = level->estimate_type;
        lfirst_int(list_nth_cell(step->colTypmods, column)) = -1;
        if (step->groupClauses != NIL)
            sort_as_estimates(level, list_nth(step->groupClauses, column), type);
    }
}

/* SELECT, with no columns yet, FROM the branch. The branch's own keys and sorts so stay as they are. */
static Query *query_around(const RangeTblEntry *branch)
{
    Query *around = makeNode(Query);
    RangeTblEntry *entry = makeNode(RangeTblEntry);
    RangeTblRef *reference = makeNode(RangeTblRef);

    IncrementVarSublevelsUp((Node *)branch->subquery, 1, 1);
    entry->rtekind = RTE_SUBQUERY;
    entry->subquery = branch->subquery;
    entry->eref = makeAlias("branch", copyObject(branch->eref->colnames));
    entry->inFromCl = true;
    reference->rtindex = 1;
    around->commandType = CMD_SELECT;
    around->rtable = list_make1(entry);
    around->jointree = makeFromExpr(list_make1(reference), NULL);
    return around;
}

static Node *shared_value(QueryLevel *level, Var *own, const SharedColumn *shared)
{
    if (!shared->is_estimate)
        return propagate_to_exact((Node *)own, level);
    Node *coerced = coerce_to_common_type(NULL, (Node *)own, shared->type, "UNION");
    Node *value = as_estimate(level, propagate_value(coerced, level));
    return shared->is_sorted ? make_sort_key(level, value, SORT_ALL) : value;
}

static void convert_branch(const QueryLevel *outer, RangeTblEntry *branch, const List *types,
                           const SharedColumn *columns)
{
    QueryLevel level = {.query = query_around(branch), .estimate_type = outer->estimate_type};
    ListCell *cell;

    foreach (cell, types) {
        int column = foreach_current_index(cell);
        TargetEntry *target = list_nth(branch->subquery->targetList, column);
        Var *own = makeVarFromTargetEntry(1, target);
        /* A Var is rewritten from the type that it had at first. */
        own->vartype = lfirst_oid(cell);
        Expr *value = (Expr *)shared_value(&level, own, &columns[column]);
        level.query->targetList =
            lappend(level.query->targetList, makeTargetEntry(value, target->resno, target->resname, false));
    }
    branch->subquery = level.query;
}

void reconcile_branches(QueryLevel *level, const List *branches, const List *types)
{
    List *steps = add_nodes(NIL, level->query->setOperations, T_SetOperationStmt);
    int count = list_length(linitial(types));
    SharedColumn *columns = palloc0(sizeof(SharedColumn) * count);
    bool has_estimate = false;
    ListCell *branch, *own_types;

    for (int column = 0; column < count; column++) {
        if (!has_estimate_in_column(level, branches, column))
            continue;
        has_estimate = true;
        columns[column] = examine_column(level, steps, column);
        if (columns[column].is_estimate)
            retype_column(level, steps, column, columns[column].type);
    }
    if (!has_estimate)
        return;
    forboth (branch, branches, own_types, types)
        convert_branch(level, lfirst(branch), lfirst(own_types), columns);
}
