#include "query/plot_column.h"

#include "datatype/timestamp.h"

#include "pg/bridge.h"
#include "pg/keys.h"
#include "pg/make_nodes.h"
#include "query/box_request.h"
#include "query/sources/candidates.h"

#define UNIX_TO_POSTGRES_SECONDS ((Real)(POSTGRES_EPOCH_JDATE - UNIX_EPOCH_JDATE) * SECS_PER_DAY)

static Timestamp timestamp_of_seconds(double unix_seconds)
{
    Real microseconds = (unix_seconds - UNIX_TO_POSTGRES_SECONDS) * USECS_PER_SEC;
    int64_t least, most;

    if (!isfinite(unix_seconds))
        return unix_seconds < 0 ? DT_NOBEGIN : DT_NOEND;
    time_key_limits(TIMESTAMPOID, &least, &most);
    return (Timestamp)KDE_CLAMP(microseconds, least, most);
}

/* For a number's value, or a time's key. */
static double in_plot_units(Oid type, Real estimate)
{
    if (is_time_type(type))
        return (double)(estimate / time_keys_a_second(type) + UNIX_TO_POSTGRES_SECONDS);
    return (double)estimate;
}

static Const *make_float8(double value)
{
    return make_value(FLOAT8OID, (NullableDatum){.value = Float8GetDatum(value)});
}

static Const *bound_for(Oid type, double value)
{
    if (!is_time_type(type))
        return make_float8(value);
    return make_value(timestamp_type_for(type),
                      (NullableDatum){.value = Int64GetDatum(timestamp_of_seconds(value))});
}

static Expr *compare_in_plot_units(const Column *column, int strategy, double value)
{
    return make_comparison(column_value(column), strategy, (Expr *)bound_for(column->type, value));
}

static List *finite_only(const Column *column)
{
    return list_make2(compare_in_plot_units(column, BTGreaterStrategyNumber, -HUGE_VAL),
                      compare_in_plot_units(column, BTLessStrategyNumber, HUGE_VAL));
}

static Call quantile_call(const Column *column, double fraction)
{
    Call call = call_on_column(AGGREGATE_QUANTILE, column);

    call.fractions = (Expr *)make_float8(fraction);
    return call;
}

/* A plot takes many lookups, and should not give the same notice for each. */
static Answer answer_quietly(PlotColumn plotted, List *conditions, Call call)
{
    return answer_box(plotted.relid, conditions, call, 0, true);
}

bool find_plot_quantile(PlotColumn plotted, double fraction, QuantileScope scope, double *value)
{
    List *conditions = scope == OF_FINITE_VALUES ? finite_only(plotted.column) : NIL;
    Answer answer = answer_quietly(plotted, conditions, quantile_call(plotted.column, fraction));

    *value = in_plot_units(plotted.column->type, answer.estimate);
    return !answer.is_null;
}

bool find_finite_range(PlotColumn plotted, PlotRange *range)
{
    const Column *column = plotted.column;
    Answer least = answer_box(plotted.relid, finite_only(column), quantile_call(column, 0), 0, false);

    if (least.is_null)
        return false;
    *range = (PlotRange){.low = in_plot_units(column->type, least.estimate)};
    return find_plot_quantile(plotted, 1, OF_FINITE_VALUES, &range->high);
}

/* From the diagonal of H. It is 0 for the textbook estimator, whose counts are smooth already. */
static double bandwidth_of_axis(const StoredSynopsis *stored, int axis)
{
    const ArrayType *matrix = ((const Segment *)linitial(stored->segments))->bandwidth;
    int dims = list_length(stored->columns);

    if (!stored->definition.calibrate || matrix == NULL || ARR_HASNULL(matrix) ||
        ArrayGetNItems(ARR_NDIM(matrix), ARR_DIMS(matrix)) != dims * dims)
        return 0;
    return sqrt(fabs(((const double *)ARR_DATA_PTR(matrix))[axis * dims + axis]));
}

/* By the table's best synopsis that has the column as an axis; or 0. */
static double bandwidth_of_leaf(Oid relid, const char *name)
{
    const Column *column = column_find(relid, name);
    ListCell *cell;

    if (column == NULL)
        return 0;

    Request request = {.relid = relid, .clauses = finite_only(column)};
    List *candidates = candidate_synopses(&request);
    foreach (cell, candidates) {
        const StoredSynopsis *stored = lfirst(cell);
        int axis = column_position(stored->columns, name);
        if (axis >= 0)
            return bandwidth_of_axis(stored, axis);
    }
    return 0;
}

typedef struct KernelWidth {
    PlotColumn plotted;
    double width; /* in plot units */
} KernelWidth;

/* The mean of the leaves' bandwidths. */
static void find_kernel_width(void *argument)
{
    KernelWidth *kernel = argument;
    const Column *column = kernel->plotted.column;
    Request request = {.relid = kernel->plotted.relid, .clauses = finite_only(column)};
    const List *leaves = request_leaves(&request);
    int to_plot_units = is_time_type(column->type) ? time_unit_seconds(column->type) : 1;
    ListCell *leaf;

    foreach (leaf, leaves)
        kernel->width +=
            bandwidth_of_leaf(lfirst_oid(leaf), column->name) * to_plot_units / list_length(leaves);
}

static double rows_up_to(PlotColumn plotted, int strategy, double value)
{
    List *conditions =
        lappend(finite_only(plotted.column), compare_in_plot_units(plotted.column, strategy, value));

    return (double)answer_quietly(plotted, conditions, call_on_column(AGGREGATE_COUNT, NULL)).estimate;
}

/* Each bin is the difference of two running counts, so no row is counted twice or missed between bins. */
static double *rows_in_bins(PlotColumn plotted, PlotRange range, const Curve *curve, double all_rows)
{
    double *rows = palloc(sizeof(double) * curve->bins);
    double before = rows_up_to(plotted, BTLessStrategyNumber, range.low_is_given ? range.low : -HUGE_VAL);
    MemoryContext scratch =
        AllocSetContextCreate(CurrentMemoryContext, "kdeaqp density", ALLOCSET_DEFAULT_SIZES);
    MemoryContext caller = MemoryContextSwitchTo(scratch);

    for (int bin = 0; bin < curve->bins; bin++) {
        bool takes_the_rest = bin + 1 == curve->bins && !range.high_is_given;
        double reached = takes_the_rest
                             ? all_rows
                             : rows_up_to(plotted, BTLessEqualStrategyNumber, curve_bin_end(curve, bin));

        rows[bin] = reached - before;
        before = reached;
        MemoryContextReset(scratch);
    }
    MemoryContextSwitchTo(caller);
    return rows;
}

double *plot_density(PlotColumn plotted, PlotRange range, const Curve *curve)
{
    Host host = host_in(CurrentMemoryContext);
    KernelWidth kernel = {.plotted = plotted};

    with_cache(find_kernel_width, &kernel);
    double all_rows = rows_up_to(plotted, BTLessStrategyNumber, HUGE_VAL);
    double *rows = rows_in_bins(plotted, range, curve, all_rows);

    double *density = palloc0(sizeof(double) * curve->points);
    check_status(curve_smooth(&host, curve, rows, all_rows, kernel.width, density), "a synopsis");
    return density;
}
