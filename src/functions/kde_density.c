/* kde_density and kde_quantiles. Both work in plot units: a number itself, or a time's Unix seconds. */
#include "query/plot_column.h"

#include <math.h>

#include "catalog/catalog.h"
#include "pg/privileges.h"
#include "pg/sql_arguments.h"
#include "pg/sql_results.h"
#include "query/request/fractions.h"

#define MAX_DENSITY_POINTS 10000

typedef enum {
    ARG_TABLE,
    ARG_COLUMN,
    ARG_POINTS,
    ARG_LOW,
    ARG_HIGH
} DensityArgument;

/* kde_quantiles has the first two of those, and then this. */
#define ARG_FRACTIONS 2

static PlotColumn read_column(FunctionCallInfo fcinfo)
{
    require_argument(fcinfo, ARG_TABLE, "tbl");
    require_argument(fcinfo, ARG_COLUMN, "col");

    Oid relid = PG_GETARG_OID(ARG_TABLE);
    lock_for_reading(relid);
    Column *column = column_require(relid, text_to_cstring(PG_GETARG_TEXT_PP(ARG_COLUMN)));
    require_range_type(column);
    return (PlotColumn){.relid = relid, .column = column};
}

static Datum quantiles_of(FunctionCallInfo fcinfo, QuantileScope scope)
{
    PlotColumn plotted = read_column(fcinfo);
    Fractions fractions = read_fractions(fcinfo->args[ARG_FRACTIONS], true);
    Datum *results = palloc0(sizeof(Datum) * fractions.count);

    for (int i = 0; i < fractions.count; i++) {
        double value;

        if (fractions.nulls[i])
            continue;
        if (!find_plot_quantile(plotted, DatumGetFloat8(fractions.values[i]), scope, &value))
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
    return quantiles_of(fcinfo, objects_are_from(RELEASE_1_1) ? OF_ALL_VALUES : OF_FINITE_VALUES);
}

KDE_SQL_FUNCTION(kde_finite_quantiles)
{
    return quantiles_of(fcinfo, OF_FINITE_VALUES);
}

static int read_points(FunctionCallInfo fcinfo)
{
    require_argument(fcinfo, ARG_POINTS, "points");

    int points = PG_GETARG_INT32(ARG_POINTS);
    if (points < CURVE_FEWEST_POINTS || points > MAX_DENSITY_POINTS)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("points %d is out of range", points),
                errhint("Use %d to %d.", CURVE_FEWEST_POINTS, MAX_DENSITY_POINTS));
    return points;
}

static void read_given_ends(FunctionCallInfo fcinfo, PlotRange *range)
{
    range->low_is_given = !PG_ARGISNULL(ARG_LOW);
    if (range->low_is_given)
        range->low = PG_GETARG_FLOAT8(ARG_LOW);
    range->high_is_given = !PG_ARGISNULL(ARG_HIGH);
    if (range->high_is_given)
        range->high = PG_GETARG_FLOAT8(ARG_HIGH);

    if (!isfinite(range->low) || !isfinite(range->high) || range->low > range->high)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("the range from %g to %g is reversed or not finite", range->low, range->high),
                errhint("Leave out low and high for the whole column."));
}

KDE_SQL_FUNCTION(kde_density)
{
    PlotColumn plotted = read_column(fcinfo);
    int points = read_points(fcinfo);
    PlotRange range;

    begin_result_set(fcinfo);
    if (!find_finite_range(plotted, &range))
        return (Datum)0;
    read_given_ends(fcinfo, &range);

    Curve curve = curve_over(range.low, range.high, points);
    const double *density = plot_density(plotted, range, &curve);
    for (int point = 0; point < points; point++) {
        Datum values[] = {Float8GetDatum(curve_x(&curve, point)), Float8GetDatum(density[point])};
        bool nulls[lengthof(values)] = {false};

        add_result_row(fcinfo, values, nulls);
    }
    return (Datum)0;
}
