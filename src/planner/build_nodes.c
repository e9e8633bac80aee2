#include "planner/build_nodes.h"

#include "catalog/pg_aggregate.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"

Node *make_null_like(const Node *value)
{
    return (Node *)makeNullConst(exprType(value), exprTypmod(value), exprCollation(value));
}

List *make_target_list(const List *expressions)
{
    List *targets = NIL;
    ListCell *cell;

    foreach (cell, expressions) {
        AttrNumber number = (AttrNumber)(foreach_current_index(cell) + 1);
        targets = lappend(targets, makeTargetEntry(lfirst(cell), number, NULL, false));
    }
    return targets;
}

Aggref *make_aggregate(Oid function, Oid result_type)
{
    Aggref *aggregate = makeNode(Aggref);

    aggregate->aggfnoid = function;
    aggregate->aggtype = result_type;
    aggregate->aggkind = AGGKIND_NORMAL;
    aggregate->aggsplit = AGGSPLIT_SIMPLE;
    aggregate->aggno = -1;
    aggregate->aggtransno = -1;
    aggregate->location = -1;
    return aggregate;
}

void set_aggregate_arguments(Aggref *aggregate, const List *arguments)
{
    ListCell *cell;

    aggregate->args = make_target_list(arguments);
    aggregate->aggargtypes = NIL;
    foreach (cell, arguments)
        aggregate->aggargtypes = lappend_oid(aggregate->aggargtypes, exprType(lfirst(cell)));
}
