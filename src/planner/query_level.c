#include "planner/query_level.h"

#include "nodes/nodeFuncs.h"

QueryLevel *level_above(QueryLevel *level, Index levels_up)
{
    for (Index i = 0; i < levels_up; i++)
        level = level->outer;
    return level;
}

bool is_estimate(const QueryLevel *level, const Node *value)
{
    return value != NULL && exprType(value) == level->estimate_type;
}

Node *as_exact(const QueryLevel *level, Node *value, Oid type)
{
    if (!is_estimate(level, value))
        return value;
    return (Node *)make_operation(OPERATION_EXACT_VALUE, 0, type, list_make1(value));
}

Node *as_estimate(const QueryLevel *level, Node *value)
{
    if (is_estimate(level, value))
        return value;
    return (Node *)make_operation(OPERATION_AS_ESTIMATE, (int)getBaseType(exprType(value)),
                                  level->estimate_type, list_make1(value));
}

Node *as_null_test_operand(Node *estimate, Oid type)
{
    return (Node *)make_operation(OPERATION_VALUE, 0, type, list_make1(estimate));
}

List *exact_operands(const Operands *operands)
{
    List *exact = NIL;
    ListCell *value, *type;

    forboth (value, operands->values, type, operands->types)
        exact = lappend(exact, as_exact(operands->level, lfirst(value), lfirst_oid(type)));
    return exact;
}
