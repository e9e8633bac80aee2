#include "planner/subplans.h"

#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "nodes/supportnodes.h"

#include "intervals/operations.h"

/* A guess at the number of partial aggregates, for each of which a subplan is called. */
#define EXPECTED_CALLS 200

static Cost cost_of_subplan(const SubPlan *subplan)
{
    return subplan->startup_cost + EXPECTED_CALLS * subplan->per_call_cost;
}

/*
 * Of two alternatives, the query that made them keeps only one that it finds in use. So the choice that is
 * made here is also given to that query, as an alternative with nothing to choose from.
 */
static SubPlan *choose_alternative(const AlternativeSubPlan *pair, List **alternatives)
{
    AlternativeSubPlan *only = makeNode(AlternativeSubPlan);
    SubPlan *chosen = linitial(pair->subplans);
    ListCell *cell;

    foreach (cell, pair->subplans)
        if (cost_of_subplan(lfirst(cell)) < cost_of_subplan(chosen))
            chosen = lfirst(cell);

    SubPlan *mention = copyObject(chosen);
    mention->testexpr = NULL;
    mention->args = NIL;
    only->subplans = list_make1(mention);
    *alternatives = lappend(*alternatives, only);
    return chosen;
}

/*
 * The planner's first steps must not meet a subplan. So each is hidden as its address, in a call that
 * constant folding, the last of those steps, turns back into the subplan.
 */
static Node *hide_in_call(SubPlan *subplan)
{
    Const *address = makeConst(INT8OID, -1, InvalidOid, sizeof(int64), PointerGetDatum(subplan), false, true);
    FuncExpr *call =
        (FuncExpr *)make_operation(OPERATION_SUBPLAN, 0, exprType((Node *)subplan), list_make1(address));

    call->funccollid = exprCollation((Node *)subplan);
    return (Node *)call;
}

static Node *choose_alternatives(Node *node, void *alternatives)
{
    if (node != NULL && IsA(node, AlternativeSubPlan))
        node = (Node *)choose_alternative((AlternativeSubPlan *)node, alternatives);
    return expression_tree_mutator(node, choose_alternatives, alternatives);
}

static Node *hide_outermost(Node *node, void *alternatives)
{
    if (node != NULL && (IsA(node, SubPlan) || IsA(node, AlternativeSubPlan)))
        return hide_in_call((SubPlan *)choose_alternatives(node, alternatives));
    return expression_tree_mutator(node, hide_outermost, alternatives);
}

List *hide_subplans(Query *query)
{
    List *alternatives = NIL;

    (void)query_tree_mutator(query, hide_outermost, (void *)&alternatives,
                             QTW_DONT_COPY_QUERY | QTW_IGNORE_RT_SUBQUERIES);
    return alternatives;
}

List *without_alternatives(List *expressions)
{
    List *unused = NIL;

    return (List *)choose_alternatives((Node *)expressions, (void *)&unused);
}

/* A call that SQL has written has no integer for its first argument. */
KDE_SQL_FUNCTION(kde_subplan_support)
{
    const Node *request = (const Node *)PG_GETARG_POINTER(0);

    if (!IsA(request, SupportRequestSimplify))
        PG_RETURN_POINTER(NULL);
    const List *arguments = ((const SupportRequestSimplify *)request)->fcall->args;
    if (list_length(arguments) != 2 || exprType(linitial(arguments)) != INT4OID)
        PG_RETURN_POINTER(NULL);
    PG_RETURN_POINTER(copyObject((Node *)DatumGetPointer(lsecond_node(Const, arguments)->constvalue)));
}

KDE_SQL_FUNCTION(kde_subplan)
{
    (void)operation_detail(fcinfo);
    elog(ERROR, "a hidden subplan is left in a plan");
}
