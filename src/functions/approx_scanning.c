/* approx_count, approx_sum and approx_avg when they scan: a range test, then the server's own transition. */
#include "pg/compat.h"

#include "utils/float.h"
#include "utils/fmgroids.h"
#include "utils/typcache.h"

typedef struct Step {
    FmgrInfo *compare;
    Oid state_type, value_type;
} Step;

static const Step *step_for(FunctionCallInfo fcinfo)
{
    Step *step = fcinfo->flinfo->fn_extra;
    Oid *types;
    int count;

    if (step != NULL)
        return step;
    step = MemoryContextAllocZero(fcinfo->flinfo->fn_mcxt, sizeof(Step));
    get_func_signature(fcinfo->flinfo->fn_oid, &types, &count);
    if (count > 1)
        *step = (Step){&lookup_type_cache(types[1], TYPECACHE_CMP_PROC_FINFO)->cmp_proc_finfo, types[0],
                       types[1]};
    return fcinfo->flinfo->fn_extra = step;
}

/* The arguments are the state, and then none, a value, or a value and its two bounds. */
static bool counts(FunctionCallInfo fcinfo)
{
    for (int i = 1; i < PG_NARGS(); i++)
        if (PG_ARGISNULL(i))
            return false;
    if (PG_NARGS() < 4)
        return true;
    FmgrInfo *compare = step_for(fcinfo)->compare;
    return DatumGetInt32(FunctionCall2(compare, PG_GETARG_DATUM(1), PG_GETARG_DATUM(2))) >= 0 &&
           DatumGetInt32(FunctionCall2(compare, PG_GETARG_DATUM(1), PG_GETARG_DATUM(3))) <= 0;
}

KDE_SQL_FUNCTION(kde_count_step)
{
    if (PG_ARGISNULL(0))
        PG_RETURN_NULL();
    return DirectFunctionCall2(int8pl, PG_GETARG_DATUM(0), Int64GetDatum(counts(fcinfo)));
}

/* A scan has no error. An aggregate that is NULL has none to report either. */
KDE_SQL_FUNCTION(kde_error_step)
{
    fcinfo->isnull = PG_ARGISNULL(0) && !counts(fcinfo);
    return Float8GetDatum(0);
}

/* The server's function is strict, and takes a wrong state for an internal error. */
static Datum accumulate_float(FunctionCallInfo fcinfo)
{
    if (PG_ARGISNULL(0))
        PG_RETURN_NULL();
    ArrayType *state = PG_GETARG_ARRAYTYPE_P(0);
    if (ARR_NDIM(state) != 1 || ARR_DIMS(state)[0] != 3 || ARR_HASNULL(state))
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("%s is not the state of an average",
                       OidOutputFunctionCall(F_ARRAY_OUT, PointerGetDatum(state))),
                errhint("Call approx_avg instead of its transition function."));
    return float8_accum(fcinfo);
}

KDE_SQL_FUNCTION(kde_sum_step)
{
    const Step *step = step_for(fcinfo);

    if (!counts(fcinfo)) {
        fcinfo->isnull = PG_ARGISNULL(0);
        return PG_GETARG_DATUM(0);
    }
    if (step->state_type == FLOAT8OID)
        PG_RETURN_FLOAT8(PG_ARGISNULL(0) ? PG_GETARG_FLOAT8(1)
                                         : float8_pl(PG_GETARG_FLOAT8(0), PG_GETARG_FLOAT8(1)));
    if (step->state_type == FLOAT8ARRAYOID)
        return accumulate_float(fcinfo);
    return step->value_type == INT8OID ? int8_avg_accum(fcinfo) : numeric_avg_accum(fcinfo);
}

static Datum as_float8(FunctionCallInfo fcinfo, PGFunction final)
{
    Datum result = final(fcinfo);
    return fcinfo->isnull ? result : DirectFunctionCall1(numeric_float8, result);
}

#define FINAL_FUNCTION(name, built_in)      \
    KDE_SQL_FUNCTION(name)                  \
    {                                       \
        return as_float8(fcinfo, built_in); \
    }

FINAL_FUNCTION(kde_bigint_sum, numeric_poly_sum)
FINAL_FUNCTION(kde_bigint_avg, numeric_poly_avg)
FINAL_FUNCTION(kde_numeric_sum, numeric_sum)
FINAL_FUNCTION(kde_numeric_avg, numeric_avg)
