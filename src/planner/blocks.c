#include "planner/blocks.h"

#include "nodes/nodeFuncs.h"

/*
 * Only a statement's top query has an identifier, so that of a subquery is free to carry a mark, "kdea" in
 * ASCII, in its high half and a number in its low half.
 */
#define BLOCK_MARK UINT64CONST(0x6B64656100000000)
#define BLOCK_NUMBER_MASK UINT64CONST(0xFFFFFFFF)

static bool number_subqueries(Node *node, void *context);

/* This leaves out row security, and views that are security barriers. */
static void number_range_table(const Query *query, Blocks *blocks)
{
    ListCell *cell;

    foreach (cell, query->rtable) {
        RangeTblEntry *entry = lfirst(cell);
        blocks->has_function |= entry->rtekind == RTE_FUNCTION;
        if (is_group_entry(entry))
            (void)number_subqueries((Node *)*group_expressions_of(entry), blocks);
        (void)number_subqueries((Node *)entry->values_lists, blocks);
        (void)number_subqueries((Node *)entry->functions, blocks);
        if (entry->rtekind == RTE_SUBQUERY && !entry->security_barrier)
            (void)number_subqueries((Node *)entry->subquery, blocks);
    }
}

static bool number_subqueries(Node *node, void *context)
{
    Blocks *blocks = context;

    /* A subquery with no place in the text comes from a policy or a rule. */
    if (node == NULL || (IsA(node, SubLink) && ((SubLink *)node)->location < 0))
        return false;
    if (IsA(node, CommonTableExpr))
        blocks->ctes = lappend(blocks->ctes, node);
    if (!IsA(node, Query))
        return expression_tree_walker(node, number_subqueries, blocks);

    Query *query = (Query *)node;
    int number = list_length(blocks->queries);
    if (number != TOP_BLOCK)
        query->queryId = BLOCK_MARK | number;
    blocks->queries = lappend(blocks->queries, query);
    blocks->has_grouping |= query->hasAggs || query->groupClause != NIL || query->distinctClause != NIL;

    number_range_table(query, blocks);
    return query_tree_walker(query, number_subqueries, blocks, QTW_IGNORE_RANGE_TABLE);
}

Blocks number_blocks(Query *statement)
{
    Blocks blocks = {0};

    (void)number_subqueries((Node *)statement, &blocks);
    return blocks;
}

int block_of_subquery(const Query *subquery)
{
    uint64 identifier = (uint64)subquery->queryId;

    if ((identifier & ~BLOCK_NUMBER_MASK) != BLOCK_MARK)
        return NO_BLOCK;
    return (int)(identifier & BLOCK_NUMBER_MASK);
}

int block_of_root(const PlannerInfo *root)
{
    return root->parent_root == NULL ? TOP_BLOCK : block_of_subquery(root->parse);
}

bool can_give_estimates(const Query *block)
{
    return block->hasAggs || block->groupClause != NIL;
}
