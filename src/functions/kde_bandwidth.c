/* kde_bandwidth, kde_bandwidth_matrix, kde_lscv_score and kde_backends. */
#include "pg/bandwidth_values.h"

#include "pg/bridge.h"
#include "pg/sql_values.h"

#include "backend/backends.h"
#include "pg/sql_results.h"

static Data data_of_array(ArrayType *array, int most_dims)
{
    int count = ARR_NDIM(array) > 0 ? ARR_DIMS(array)[0] : 0;
    int dims = ARR_NDIM(array) == 2 ? ARR_DIMS(array)[1] : 1;

    if (ARR_NDIM(array) > 2 || dims > most_dims)
        ereport(ERROR, errcode(ERRCODE_ARRAY_SUBSCRIPT_ERROR),
                errmsg("data has the shape %s", array_shape_text(array)),
                most_dims == 1
                    ? errhint("kde_bandwidth takes one column; kde_bandwidth_matrix takes several.")
                    : errhint("Give n rows of 1 to %d columns.", KDE_MAX_DIMS));
    return (Data){finite_elements(array, "data"), count, dims};
}

static void check_selection(KdeStatus status, Data data, const Bandwidth *bandwidth)
{
    if (status == KDE_TOO_FEW_POINTS)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("too few points: data has %zu, in %d columns", data.count, data.dims),
                errhint("Give at least two, and more points than columns."));
    if (status == KDE_CONSTANT_COLUMN)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("column %d of data is constant", bandwidth->faulty_axis + 1),
                errhint("A column with no spread has no bandwidth; leave it out."));
    if (status == KDE_COLLINEAR)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("the columns of data are collinear, so their covariance is singular"),
                errhint("Leave out a column that the others determine, or use plugin or lscv_diagonal."));
    check_status(status, "data");
}

static Bandwidth select_for_call(FunctionCallInfo fcinfo, int most_dims)
{
    Host host = host_in(CurrentMemoryContext);
    Method method = method_of_name(text_to_cstring(PG_GETARG_TEXT_PP(1)));
    Data data = data_of_array(PG_GETARG_ARRAYTYPE_P(0), most_dims);
    Bandwidth bandwidth;

    KdeStatus status = bandwidth_select(&host, data, method, PG_GETARG_BOOL(2), &bandwidth);
    check_selection(status, data, &bandwidth);
    if (bandwidth.at_bound)
        notice_search_bound();
    return bandwidth;
}

KDE_SQL_FUNCTION(kde_bandwidth)
{
    PG_RETURN_FLOAT8(select_for_call(fcinfo, 1).width[0]);
}

KDE_SQL_FUNCTION(kde_bandwidth_matrix)
{
    Bandwidth bandwidth = select_for_call(fcinfo, KDE_MAX_DIMS);
    double matrix[KDE_MAX_DIMS * KDE_MAX_DIMS];

    bandwidth_to_matrix(&bandwidth, matrix);
    for (int a = 0; a < bandwidth.dims; a++)
        if (!isnormal(matrix[a * bandwidth.dims + a]))
            ereport(ERROR, errcode(ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE),
                    errmsg("the square of column %d's bandwidth, %g, is out of range for double precision",
                           a + 1, bandwidth.width[a]),
                    errhint("Rescale the column."));
    return array_of_doubles(matrix, bandwidth.dims, bandwidth.dims);
}

KDE_SQL_FUNCTION(kde_lscv_score)
{
    Host host = host_in(CurrentMemoryContext);
    Data data = data_of_array(PG_GETARG_ARRAYTYPE_P(0), KDE_MAX_DIMS);
    Bandwidth bandwidth = bandwidth_of_array(PG_GETARG_ARRAYTYPE_P(1), data.dims, "h");
    double score;

    KdeStatus status = bandwidth_score(&host, data, &bandwidth, &score);
    check_selection(status, data, &bandwidth);
    PG_RETURN_FLOAT8(score);
}

KDE_SQL_FUNCTION(kde_backends)
{
    begin_result_set(fcinfo);
    for (int id = 0; id < BACKEND_COUNT; id++) {
        const Backend *backend = backend_get(id);
        const char *detail;
        bool available = backend->available(&detail);
        Datum values[] = {CStringGetTextDatum(backend->name), BoolGetDatum(available),
                          CStringGetTextDatum(detail)};
        bool nulls[lengthof(values)] = {false};

        add_result_row(fcinfo, values, nulls);
    }
    return (Datum)0;
}
