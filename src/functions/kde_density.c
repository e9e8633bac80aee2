/* kde_density and kde_quantiles. Both work in plot units: a number itself, or a time's Unix seconds. */
#include "query/box_request.h"

#include "datatype/timestamp.h"

#include "pg/bridge.h"
#include "pg/keys.h"
#include "pg/make_nodes.h"
#include "pg/privileges.h"
#include "pg/sql_values.h"
#include "query/request/fractions.h"
#include "query/sources/candidates.h"
#include "synopsis/estimates/density_curve.h"

#define MAX_DENSITY_POINTS 10000
#define UNIX_TO_POSTGRES_SECONDS ((Real)(POSTGRES_EPOCH_JDATE - UNIX_EPOCH_JDATE) * SECS_PER_DAY)

typedef struct Subject {
    Oid relid;
    Column *column;
    double width; /* of the kernel */
} Subject;

static Real keys_per_second(Oid type)
{
    return type == DATEOID ? 1.0L / SECS_PER_DAY : USECS_PER_SEC;
}

static Subject read_subject(FunctionCallInfo fcinfo)
{
    require_argument(fcinfo, 0, "tbl");
    require_argument(fcinfo, 1, "col");
    lock_for_reading(PG_GETARG_OID(0));
    Subject subject = {PG_GETARG_OID(0),
                       column_require(PG_GETARG_OID(0), text_to_cstring(PG_GETARG_TEXT_PP(1))), 0};
    require_range_type(subject.column);
    return subject;
}

static Expr *compare_in_plot_units(const Column *column, int strategy, double value)
{
    NullableDatum bound = {.value = Float8GetDatum(value)};
    Oid type = !is_time_type(column->type) ? FLOAT8OID
               : column->type == DATEOID   ? TIMESTAMPOID
                                           : column->type;
    Real microseconds = (value - UNIX_TO_POSTGRES_SECONDS) * USECS_PER_SEC;
    int64_t least, most;

    time_key_limits(TIMESTAMPOID, &least, &most);
    if (type != FLOAT8OID)
        bound.value = Int64GetDatum(!isfinite(value) ? (value < 0 ? DT_NOBEGIN : DT_NOEND)
                                                     : (int64)KDE_CLAMP(microseconds, least, most));
    return make_comparison(column_value(column), strategy, (Expr *)make_value(type, bound));
}

static List *finite_only(const Column *column)
{
    return list_make2(compare_in_plot_units(column, BTGreaterStrategyNumber, -HUGE_VAL),
                      compare_in_plot_units(column, BTLessStrategyNumber, HUGE_VAL));
}

static bool find_quantile(const Subject *subject, double fraction, bool finite, bool quiet, double *value)
{
    Call call = call_on_column(AGGREGATE_QUANTILE, subject->column);

    call.fractions = (Expr *)make_value(FLOAT8OID, (NullableDatum){.value = Float8GetDatum(fraction)});
    Answer answer = answer_box(subject->relid, finite ? finite_only(subject->column) : NIL, call, 0, quiet);
    Oid type = subject->column->type;

    *value = (double)(is_time_type(type) ? answer.estimate / keys_per_second(type) + UNIX_TO_POSTGRES_SECONDS
                                         : answer.estimate);
    return !answer.is_null;
}

static Datum quantiles_of(FunctionCallInfo fcinfo, bool finite)
{
    Subject subject = read_subject(fcinfo);
    Fractions fractions = read_fractions(fcinfo->args[2], true);
    Datum *results = palloc0(sizeof(Datum) * fractions.count);

    for (int i = 0; i < fractions.count; i++) {
        double value = 0;
        if (!fractions.nulls[i] &&
            !find_quantile(&subject, DatumGetFloat8(fractions.values[i]), finite, true, &value))
            PG_RETURN_NULL();
        results[i] = Float8GetDatum(value);
    }
    NullableDatum result = quantile_result(&fractions, results, FLOAT8OID);
    fcinfo->isnull = result.isnull;
    return result.value;
}

/* The plots of version 1.0's SQL objects rely on finite values from this function. */
KDE_SQL_FUNCTION(kde_quantiles)
{
    return quantiles_of(fcinfo, !objects_are_from(RELEASE_1_1));
}

KDE_SQL_FUNCTION(kde_finite_quantiles)
{
    return quantiles_of(fcinfo, true);
}

/* The mean over the tables of the best synopsis's bandwidth. The textbook estimator's counts are smooth
 * already. */
static void find_width(void *argument)
{
    Subject *subject = argument;
    const Column *column = subject->column;
    Request request = {.relid = subject->relid, .clauses = finite_only(column)};
    const List *leaves = request_leaves(&request);
    ListCell *leaf, *cell;

    foreach (leaf, leaves) {
        const Column *own = column_find(lfirst_oid(leaf), column->name);
        List *candidates =
            own != NULL
                ? candidate_synopses(&(Request){.relid = lfirst_oid(leaf), .clauses = finite_only(own)})
                : NIL;
        foreach (cell, candidates) {
            const StoredSynopsis *stored = lfirst(cell);
            const ArrayType *matrix = ((const Segment *)linitial(stored->segments))->bandwidth;
            int axis = column_position(stored->columns, column->name), dims = list_length(stored->columns);
            if (axis < 0)
                continue;
            if (stored->definition.calibrate && matrix != NULL && !ARR_HASNULL(matrix) &&
                ArrayGetNItems(ARR_NDIM(matrix), ARR_DIMS(matrix)) == dims * dims)
                subject->width += sqrt(fabs(((const double *)ARR_DATA_PTR(matrix))[axis * dims + axis])) *
                                  (column->type == DATEOID ? SECS_PER_DAY : 1) / list_length(leaves);
            break;
        }
    }
}

static double rows_up_to(const Subject *subject, int strategy, double value)
{
    List *conditions =
        lappend(finite_only(subject->column), compare_in_plot_units(subject->column, strategy, value));
    return (double)answer_box(subject->relid, conditions, call_on_column(AGGREGATE_COUNT, NULL), 0, true)
        .estimate;
}

KDE_SQL_FUNCTION(kde_density)
{
    Subject subject = read_subject(fcinfo);
    double low, high;

    require_argument(fcinfo, 2, "points");
    int points = PG_GETARG_INT32(2);
    if (points < CURVE_FEWEST_POINTS || points > MAX_DENSITY_POINTS)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("points %d is out of range", points),
                errhint("Use %d to %d.", CURVE_FEWEST_POINTS, MAX_DENSITY_POINTS));
    begin_result_set(fcinfo);
    if (!find_quantile(&subject, 0, true, false, &low) || !find_quantile(&subject, 1, true, true, &high))
        return (Datum)0;
    low = PG_ARGISNULL(3) ? low : PG_GETARG_FLOAT8(3);
    high = PG_ARGISNULL(4) ? high : PG_GETARG_FLOAT8(4);
    if (!(low <= high) || isinf(low) || isinf(high))
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("the range from %g to %g is reversed or not finite", low, high),
                errhint("Leave out low and high for the whole column."));
    with_cache(find_width, &subject);

    Curve curve = curve_over(low, high, points);
    double *rows = palloc(sizeof(double) * curve.bins), *density = palloc0(sizeof(double) * points);
    double total = rows_up_to(&subject, BTLessStrategyNumber, HUGE_VAL),
           before = rows_up_to(&subject, BTLessStrategyNumber, PG_ARGISNULL(3) ? -HUGE_VAL : low);
    MemoryContext each =
                      AllocSetContextCreate(CurrentMemoryContext, "kdeaqp density", ALLOCSET_DEFAULT_SIZES),
                  caller = MemoryContextSwitchTo(each);
    for (int bin = 0; bin < curve.bins; bin++) {
        double reached = bin + 1 == curve.bins && PG_ARGISNULL(4)
                             ? total
                             : rows_up_to(&subject, BTLessEqualStrategyNumber, curve_bin_end(&curve, bin));
        rows[bin] = reached - before;
        before = reached;
        MemoryContextReset(each);
    }
    MemoryContextSwitchTo(caller);
    Host host = host_in(caller);
    check_status(curve_smooth(&host, &curve, rows, total, subject.width, density), "a synopsis");
    for (int point = 0; point < points; point++)
        add_result_row(fcinfo,
                       (Datum[]){Float8GetDatum(curve_x(&curve, point)), Float8GetDatum(density[point])},
                       (bool[]){false, false});
    return (Datum)0;
}
