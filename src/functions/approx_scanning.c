/* approx_count, approx_sum and approx_avg when they scan: a range test, then the server's own transition. */
#include "pg/compat.h"

#include "utils/float.h"
#include "utils/fmgroids.h"
#include "utils/typcache.h"

/* A transition function has the state, and then no more, a value, or a value and its two bounds. */
typedef enum {
    ARG_STATE,
    ARG_VALUE,
    ARG_LOW,
    ARG_HIGH
} StepArgument;

/* The state of float8_accum: a count, a sum, and a sum of squared deviations. */
#define FLOAT_STATE_LENGTH 3

/* What differs between the SQL functions that share one of these C functions. */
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
    if (count > ARG_VALUE) {
        step->compare = &lookup_type_cache(types[ARG_VALUE], TYPECACHE_CMP_PROC_FINFO)->cmp_proc_finfo;
        step->state_type = types[ARG_STATE];
        step->value_type = types[ARG_VALUE];
    }
    fcinfo->flinfo->fn_extra = step;
    return step;
}

/* Whether the value is not NULL, and is between any bounds. Nothing is, if a bound is NULL. */
static bool row_counts(FunctionCallInfo fcinfo)
{
    for (int i = ARG_VALUE; i < PG_NARGS(); i++)
        if (PG_ARGISNULL(i))
            return false;
    if (PG_NARGS() <= ARG_HIGH)
        return true;

    FmgrInfo *compare = step_for(fcinfo)->compare;
    Datum value = PG_GETARG_DATUM(ARG_VALUE);
    return DatumGetInt32(FunctionCall2(compare, value, PG_GETARG_DATUM(ARG_LOW))) >= 0 &&
           DatumGetInt32(FunctionCall2(compare, value, PG_GETARG_DATUM(ARG_HIGH))) <= 0;
}

KDE_SQL_FUNCTION(kde_count_step)
{
    if (PG_ARGISNULL(ARG_STATE))
        PG_RETURN_NULL();
    return DirectFunctionCall2(int8pl, PG_GETARG_DATUM(ARG_STATE), Int64GetDatum(row_counts(fcinfo) ? 1 : 0));
}

/* A scan has no error. An aggregate that is NULL has none to report either. */
KDE_SQL_FUNCTION(kde_error_step)
{
    fcinfo->isnull = PG_ARGISNULL(ARG_STATE) && !row_counts(fcinfo);
    return Float8GetDatum(0);
}

/* The server's function is strict, and takes a wrong state for an internal error. */
static Datum accumulate_float(FunctionCallInfo fcinfo)
{
    if (PG_ARGISNULL(ARG_STATE))
        PG_RETURN_NULL();
    ArrayType *state = PG_GETARG_ARRAYTYPE_P(ARG_STATE);
    if (ARR_NDIM(state) != 1 || ARR_DIMS(state)[0] != FLOAT_STATE_LENGTH || ARR_HASNULL(state))
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("%s is not the state of an average",
                       OidOutputFunctionCall(F_ARRAY_OUT, PointerGetDatum(state))),
                errhint("Call approx_avg instead of its transition function."));
    return float8_accum(fcinfo);
}

/* For sums and averages alike. The type of the state tells those of floats apart. */
KDE_SQL_FUNCTION(kde_sum_step)
{
    const Step *step = step_for(fcinfo);

    if (!row_counts(fcinfo)) {
        fcinfo->isnull = PG_ARGISNULL(ARG_STATE);
        return PG_GETARG_DATUM(ARG_STATE);
    }
    if (step->state_type == FLOAT8OID) {
        double value = PG_GETARG_FLOAT8(ARG_VALUE);
        PG_RETURN_FLOAT8(PG_ARGISNULL(ARG_STATE) ? value : float8_pl(PG_GETARG_FLOAT8(ARG_STATE), value));
    }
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
