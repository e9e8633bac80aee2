#include "pg/make_nodes.h"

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

static Expr *cast_to(Expr *expression, Oid type)
{
    Node *cast = coerce_to_target_type(NULL, (Node *)expression, exprType((Node *)expression), type, -1,
                                       COERCION_EXPLICIT, COERCE_IMPLICIT_CAST, -1);
    return (Expr *)(IsA(expression, Const) ? eval_const_expressions(NULL, cast) : cast);
}

/* With the default operator family of the left side's type, which is what its own =, < and GROUP BY use. */
Expr *make_comparison(Expr *left, int strategy, Expr *right)
{
    Oid left_type = getBaseType(exprType((Node *)left)), right_type = getBaseType(exprType((Node *)right));
    TypeCacheEntry *type = lookup_type_cache(left_type, TYPECACHE_BTREE_OPFAMILY | TYPECACHE_EQ_OPR);
    Oid opno =
        left_type != right_type ? get_opfamily_member(type->btree_opf, left_type, right_type, (int16)strategy)
        : strategy == BTEqualStrategyNumber ? type->eq_opr
                                            : get_opfamily_member(type->btree_opf, type->btree_opintype,
                                                                  type->btree_opintype, (int16)strategy);

    if (OidIsValid(opno)) {
        OpExpr *comparison = (OpExpr *)make_opclause(opno, BOOLOID, false, left, right, InvalidOid,
                                                     exprCollation((Node *)left));
        set_opfuncid(comparison);
        return (Expr *)comparison;
    }
    if (!is_number_type(left_type) || !is_number_type(right_type))
        return NULL;
    Oid common = coding_of_type(left_type, -1).floating || coding_of_type(right_type, -1).floating
                     ? FLOAT8OID
                     : NUMERICOID;
    return make_comparison(cast_to(left, common), strategy, cast_to(right, common));
}
