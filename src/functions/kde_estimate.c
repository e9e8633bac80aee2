/* kde_estimate: a box in JSON, and an answer with its interval and certain bounds. */
#include "query/box_request.h"

#include <float.h>

#include "functions/json_box.h"
#include "pg/expression.h"
#include "pg/privileges.h"
#include "pg/sql_arguments.h"
#include "pg/sql_results.h"

typedef enum {
    ARG_TABLE,
    ARG_BOX,
    ARG_AGGREGATE,
    ARG_COLUMN,
    ARG_CONFIDENCE
} EstimateArgument;

static const char *const aggregate_names[] = {
    [AGGREGATE_COUNT] = "count", [AGGREGATE_SUM] = "sum", [AGGREGATE_AVG] = "avg"};

/* Whether it is a decimal of at most DBL_DIG digits, to within the rounding of a Real. */
static bool is_short_decimal(Real value)
{
    Real read_back = strtold(psprintf("%.*g", DBL_DIG, (double)value), NULL);

    return fabsl(read_back - value) <= 2 * LDBL_EPSILON * fabsl(value);
}

/*
 * A double tells all decimals of DBL_DIG digits apart. An average is rounded by the server too, so a double
 * is only short of it once whole digits are lost.
 */
static bool outgrows_double(Real value, Aggregate aggregate)
{
    if (fabsl(value) >= pow(10, DBL_DIG))
        return true;
    return aggregate == AGGREGATE_SUM && !is_short_decimal(value);
}

/* The nearest double could lie on the wrong side of the truth. */
static Datum bound_towards(double direction, Real bound, Aggregate aggregate)
{
    bool moves = isfinite((double)bound) && outgrows_double(bound, aggregate);

    return Float8GetDatum(moves ? nextafter((double)bound, direction) : (double)bound);
}

static Datum record_of_answer(FunctionCallInfo fcinfo, const Answer *answer, Aggregate aggregate)
{
    Datum values[] = {
        float8_of_estimate(answer->estimate),
        bound_towards(-HUGE_VAL, answer->low, aggregate),
        bound_towards(HUGE_VAL, answer->high, aggregate),
        bound_towards(-HUGE_VAL, answer->at_least, aggregate),
        bound_towards(HUGE_VAL, answer->at_most, aggregate),
    };
    bool nulls[] = {answer->is_null, !answer->has_interval, !answer->has_interval, !answer->has_bounds,
                    !answer->has_bounds};

    return result_record(fcinfo, values, nulls);
}

static double read_confidence(FunctionCallInfo fcinfo)
{
    double confidence = PG_GETARG_FLOAT8(ARG_CONFIDENCE);

    if (!(confidence > 0 && confidence < 1))
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("confidence %g is out of range", confidence),
                errhint("Give a share between 0 and 1, such as 0.95."));
    return confidence;
}

KDE_SQL_FUNCTION(kde_estimate)
{
    require_argument(fcinfo, ARG_TABLE, "tbl");
    require_argument(fcinfo, ARG_BOX, "box");
    require_argument(fcinfo, ARG_AGGREGATE, "agg");
    require_argument(fcinfo, ARG_CONFIDENCE, "confidence");

    Oid relid = PG_GETARG_OID(ARG_TABLE);
    Aggregate aggregate = choose_option(text_to_cstring(PG_GETARG_TEXT_PP(ARG_AGGREGATE)), "agg",
                                        aggregate_names, lengthof(aggregate_names));
    double confidence = read_confidence(fcinfo);
    const char *name = PG_ARGISNULL(ARG_COLUMN) ? NULL : text_to_cstring(PG_GETARG_TEXT_PP(ARG_COLUMN));
    if (aggregate != AGGREGATE_COUNT && name == NULL)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("%s needs a column", aggregate_names[aggregate]),
                errhint("Name it in the argument col."));

    lock_for_reading(relid);
    Call call = call_on_column(aggregate, name != NULL ? column_or_expression(relid, name) : NULL);
    List *clauses = clauses_of_box(relid, PG_GETARG_JSONB_P(ARG_BOX));
    Answer answer = answer_box(relid, clauses, call, confidence, false);

    return record_of_answer(fcinfo, &answer, aggregate);
}
