/* The SQL functions that convert estimates: from and to text, and from and to plain numbers. */
#include "intervals/fallback.h"
#include "intervals/interval_estimate.h"
#include "intervals/operations.h"

KDE_SQL_FUNCTION(kde_estimate_in)
{
    ereport(
        ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
        errmsg("\"%s\" cannot be read as an estimate", PG_GETARG_CSTRING(0)),
        errhint(
            "Values of this type exist only inside a served statement. Call kde_estimate for an interval."));
}

/* For the constants in EXPLAIN VERBOSE, which are exact. */
KDE_SQL_FUNCTION(kde_estimate_out)
{
    IntervalEstimate estimate = unpack_estimate(PG_GETARG_DATUM(0));
    Oid output;
    bool is_varlena;

    getTypeOutputInfo(estimate.type, &output, &is_varlena);
    PG_RETURN_CSTRING(OidOutputFunctionCall(output, estimate.parts[PART_VALUE]));
}

KDE_SQL_FUNCTION(kde_as_estimate)
{
    return pack_exact((Oid)operation_detail(fcinfo), PG_GETARG_DATUM(1));
}

KDE_SQL_FUNCTION(kde_exact_value)
{
    (void)operation_detail(fcinfo);
    IntervalEstimate estimate = unpack_estimate(PG_GETARG_DATUM(1));

    if (!estimate.exact)
        fall_back(NEEDS_EXACT_VALUE);
    return estimate.parts[PART_VALUE];
}

KDE_SQL_FUNCTION(kde_estimate_value)
{
    (void)operation_detail(fcinfo);
    IntervalEstimate estimate = unpack_estimate(PG_GETARG_DATUM(1));

    require_not_null(&estimate);
    return estimate.parts[PART_VALUE];
}
