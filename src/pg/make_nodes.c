#include "pg/make_nodes.h"

#include "catalog/pg_aggregate.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "parser/parse_coerce.h"
#include "utils/typcache.h"

#include "pg/keys.h"

Const *make_value(Oid type, NullableDatum value)
{
    int16 length;
    bool by_value;

    get_typlenbyval(type, &length, &by_value);
    return makeConst(type, -1, get_typcollation(type), length, value.value, value.isnull, by_value);
}

Expr *make_null_test(Expr *value, NullTestType type)
{
    NullTest *test = makeNode(NullTest);

    test->arg = value;
    test->nulltesttype = type;
    test->location = -1;
    return (Expr *)test;
}

static Expr *cast_to(Expr *expression, Oid type)
{
    Node *cast = coerce_to_target_type(NULL, (Node *)expression, exprType((Node *)expression), type, -1,
                                       COERCION_EXPLICIT, COERCE_IMPLICIT_CAST, -1);
    return (Expr *)(IsA(expression, Const) ? eval_const_expressions(NULL, cast) : cast);
}

/* From the default operator family of the left side's type, which is what its own =, < and GROUP BY use. */
static Oid comparison_operator(Oid left_type, int strategy, Oid right_type)
{
    TypeCacheEntry *type = lookup_type_cache(left_type, TYPECACHE_BTREE_OPFAMILY | TYPECACHE_EQ_OPR);

    if (left_type != right_type)
        return get_opfamily_member(type->btree_opf, left_type, right_type, (int16)strategy);
    /* A type can have an equality and no order. */
    if (strategy == BTEqualStrategyNumber)
        return type->eq_opr;
    /* It can also use the operators of another type, as varchar does those of text. */
    return get_opfamily_member(type->btree_opf, type->btree_opintype, type->btree_opintype, (int16)strategy);
}

Expr *make_comparison(Expr *left, int strategy, Expr *right)
{
    Oid left_type = getBaseType(exprType((Node *)left));
    Oid right_type = getBaseType(exprType((Node *)right));
    Oid opno = comparison_operator(left_type, strategy, right_type);

    if (OidIsValid(opno)) {
        OpExpr *comparison = (OpExpr *)make_opclause(opno, BOOLOID, false, left, right, InvalidOid,
                                                     exprCollation((Node *)left));
        set_opfuncid(comparison);
        return (Expr *)comparison;
    }
    if (!is_number_type(left_type) || !is_number_type(right_type))
        return NULL;

    /* Numbers of different families meet in the type that the parser would choose. */
    Oid common = is_float_type(left_type) || is_float_type(right_type) ? FLOAT8OID : NUMERICOID;
    return make_comparison(cast_to(left, common), strategy, cast_to(right, common));
}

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
