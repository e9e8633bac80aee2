#include "intervals/operations.h"

#include "access/htup_details.h"
#include "catalog/namespace.h"
#include "catalog/pg_proc.h"
#include "nodes/makefuncs.h"
#include "utils/catcache.h"
#include "utils/inval.h"
#include "utils/syscache.h"

#include "catalog/catalog.h"

static const char *const function_names[] = {
    [OPERATION_AS_ESTIMATE] = "as_estimate",
    [OPERATION_EXACT_VALUE] = "exact_value",
    [OPERATION_VALUE] = "estimate_value",
    [OPERATION_TOTAL] = "total",
    [OPERATION_APPLY] = "estimate_apply",
    [OPERATION_COALESCE] = "estimate_coalesce",
    [OPERATION_EXTREME] = "estimate_extreme",
    [OPERATION_NULLIF] = "estimate_nullif",
    [OPERATION_COMPARE] = "estimate_compare",
    [OPERATION_SORT_KEY] = "sort_key",
    [OPERATION_PRESENCE] = "presence",
    [OPERATION_REQUIRE_PRESENT] = "require_present",
    [OPERATION_CHECK_ROW] = "check_row",
    [OPERATION_SUBPLAN] = "subplan",
    [OPERATION_COMBINE] = "combine",
    [OPERATION_IN_LIST] = "estimate_in_list",
    [OPERATION_DISTINCT] = "estimate_distinct",
};

/* Each is found when it is first needed, and forgotten when any function changes. */
static struct {
    Oid type;
    Oid functions[lengthof(function_names)];
} known;

static void forget_objects(Datum unused, int cache, uint32 hash)
{
    memset(&known, 0, sizeof known);
}

/* Only the extension's owner can create anything in it. */
static Oid private_schema(void)
{
    static bool registered;

    if (!registered) {
        CacheRegisterSyscacheCallback(PROCOID, forget_objects, (Datum)0);
        registered = true;
    }
    return get_namespace_oid(CATALOG_SCHEMA, false);
}

Oid estimate_type(void)
{
    if (!objects_are_from(RELEASE_1_2))
        return InvalidOid;
    if (!OidIsValid(known.type))
        known.type = GetSysCacheOid2(TYPENAMENSP, Anum_pg_type_oid, CStringGetDatum("estimate"),
                                     ObjectIdGetDatum(private_schema()));
    return known.type;
}

static Oid find_function(const char *name)
{
    Oid schema = private_schema();
    Oid found = InvalidOid;
    CatCList *named = SearchSysCacheList1(PROCNAMEARGSNSP, CStringGetDatum(name));

    for (int i = 0; i < named->n_members; i++) {
        Form_pg_proc function = (Form_pg_proc)GETSTRUCT(&named->members[i]->tuple);
        if (function->pronamespace == schema)
            found = function->oid;
    }
    ReleaseSysCacheList(named);
    if (!OidIsValid(found))
        elog(ERROR, "function %s.%s is missing", CATALOG_SCHEMA, name);
    return found;
}

Oid operation_function(Operation operation)
{
    if (!OidIsValid(known.functions[operation]))
        known.functions[operation] = find_function(function_names[operation]);
    return known.functions[operation];
}

Const *make_detail(int detail)
{
    return makeConst(INT4OID, -1, InvalidOid, sizeof(int32), Int32GetDatum(detail), false, true);
}

Expr *make_operation(Operation operation, int detail, Oid result_type, List *arguments)
{
    return (Expr *)makeFuncExpr(operation_function(operation), result_type,
                                lcons(make_detail(detail), arguments), InvalidOid, InvalidOid,
                                COERCE_EXPLICIT_CALL);
}

void refuse_call_from_sql(FunctionCallInfo fcinfo)
{
    ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
            errmsg("function %s cannot be called from SQL", get_func_name(fcinfo->flinfo->fn_oid)),
            errhint("It is a part of served statements. Call kde_estimate for an interval."));
}

/* The parser would have given the argument the parameter's own type. */
int operation_detail(FunctionCallInfo fcinfo)
{
    const FuncExpr *call = (const FuncExpr *)fcinfo->flinfo->fn_expr;
    const Const *detail = call != NULL && IsA(call, FuncExpr) ? linitial(call->args) : NULL;

    if (detail == NULL || !IsA(detail, Const) || detail->consttype != INT4OID)
        refuse_call_from_sql(fcinfo);
    return PG_GETARG_INT32(0);
}
