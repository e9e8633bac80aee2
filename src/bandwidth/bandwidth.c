/* Standardises the data, runs a selector, and brings its result back to the data's units. */
#include <float.h>

#include "bandwidth/selectors.h"

/* A column that the others explain to within this share of its deviation is collinear. */
#define COLLINEAR_RESIDUAL 1e-6

const char *const method_names[METHOD_COUNT] = {"normal", "plugin", "lscv_scalar", "lscv_diagonal",
                                                "lscv_full"};

typedef struct Centred {
    double *points; /* axis by axis */
    size_t count;
    int dims;
    double unit[KDE_MAX_DIMS]; /* of each axis, in the data's units */
} Centred;

static double dot(const double *x, const double *y, size_t count)
{
    double partial[4] = {0};
    size_t i = 0;

    for (; i + 4 <= count; i += 4)
        for (int k = 0; k < 4; k++)
            partial[k] += x[i + k] * y[i + k];
    for (; i < count; i++)
        partial[0] += x[i] * y[i];
    return (partial[0] + partial[1]) + (partial[2] + partial[3]);
}

/* Returns the standard deviation, having divided by it unless it is zero. */
static double standardise_axis(Data data, int axis, double *x)
{
    const double *values = data.values + axis;
    double largest = 0, mean = 0;
    int exponent;

    for (size_t i = 0; i < data.count; i++)
        largest = KDE_MAX(largest, fabs(values[i * data.dims]));
    /* A power of two scales exactly, and keeps squares from overflowing or vanishing. */
    (void)frexp(largest, &exponent);
    exponent = KDE_CLAMP(exponent, -1000, 1000);
    double scale = ldexp(1, -exponent), origin = values[0] * scale;
    for (size_t i = 0; i < data.count; i++) {
        x[i] = values[i * data.dims] * scale - origin;
        mean += x[i];
    }
    mean /= (double)data.count;
    for (size_t i = 0; i < data.count; i++)
        x[i] -= mean;

    double deviation = sqrt(dot(x, x, data.count) / (double)KDE_MAX(data.count - 1, 1));
    double inverse = deviation > 0 ? 1 / deviation : 0;
    for (size_t i = 0; i < data.count; i++)
        x[i] *= inverse;
    return fmin(ldexp(deviation, exponent), DBL_MAX);
}

static KdeStatus standardise(const Host *host, Data data, Centred *centred)
{
    *centred = (Centred){KDE_NEW(host, double, data.count *data.dims), data.count, data.dims, {0}};
    for (int a = 0; a < data.dims; a++) {
        centred->unit[a] = standardise_axis(data, a, centred->points + a * data.count);
        KDE_TRY(kde_poll(host));
    }
    return KDE_OK;
}

/* Makes the points uncorrelated; `lower` takes them back. */
static KdeStatus whiten(const Host *host, Centred *centred, double *lower)
{
    size_t count = centred->count;
    int dims = centred->dims;
    Matrix correlation = {0}, inverse;

    for (int a = 0; a < dims; a++)
        for (int b = 0; b <= a; b++) {
            correlation[a * dims + b] =
                dot(centred->points + a * count, centred->points + b * count, count) / (double)(count - 1);
            KDE_TRY(kde_poll(host));
        }
    KdeStatus status = cholesky(correlation, dims, lower, inverse);
    KDE_TRY(status == KDE_NOT_POSITIVE_DEFINITE ? KDE_COLLINEAR : status);
    for (int a = dims - 1; a >= 0; a--) {
        if (lower[a * dims + a] < COLLINEAR_RESIDUAL)
            return KDE_COLLINEAR;
        for (size_t i = 0; i < count; i++) {
            double sum = 0;
            for (int b = 0; b <= a; b++)
                sum += inverse[a * dims + b] * centred->points[b * count + i];
            centred->points[a * count + i] = sum;
        }
        KDE_TRY(kde_poll(host));
    }
    return KDE_OK;
}

static KdeStatus cross_validate(const Host *host, const Centred *centred, Method method, bool exact,
                                double *factor, bool *at_bound)
{
    bool one_width = method == METHOD_LSCV_SCALAR || centred->dims == 1;
    PairSession session;
    double width = 0;

    if (centred->dims == 1 && !exact)
        return lscv_scalar_binned(host, centred->points, centred->count, factor, at_bound);
    KDE_TRY(pair_session_open(&session, host, centred->points, centred->count, centred->dims,
                              one_width ? 30 : 100));
    KdeStatus status = lscv_scalar_pairs(&session, exact, &width, at_bound);
    matrix_diagonal(factor, centred->dims, width);
    if (status == KDE_OK && !one_width)
        status =
            lscv_matrix(&session, method == METHOD_LSCV_DIAGONAL,
                        lscv_starts(centred->dims, method == METHOD_LSCV_DIAGONAL), width, factor, at_bound);
    pair_session_close(&session);
    return status;
}

/* H = (lower * factor) (lower * factor)', on standardised axes. */
static void compose(const Centred *centred, const double *lower, const double *factor, Bandwidth *result)
{
    size_t dims = centred->dims;
    double norm[KDE_MAX_DIMS];
    Matrix root = {0};

    for (size_t a = 0; a < dims; a++) {
        for (size_t b = 0; b <= a; b++)
            for (size_t k = b; k <= a; k++)
                root[a * dims + b] += lower[a * dims + k] * factor[k * dims + b];
        norm[a] = sqrt(dot(root + a * dims, root + a * dims, dims));
        result->width[a] = fmin(norm[a] * centred->unit[a], DBL_MAX);
        result->correlation[a][a] = 1;
        for (size_t b = 0; b < a; b++)
            result->correlation[a][b] = result->correlation[b][a] =
                dot(root + a * dims, root + b * dims, dims) / (norm[a] * norm[b]);
    }
}

KdeStatus bandwidth_select(const Host *host, Data data, Method method, bool exact, Bandwidth *result)
{
    bool correlated = data.dims > 1 && method != METHOD_PLUGIN && method != METHOD_LSCV_DIAGONAL;
    Matrix lower = {0}, factor = {0};
    Centred centred;

    *result = (Bandwidth){.dims = data.dims};
    if (data.count <= (correlated ? (size_t)data.dims : 1))
        return KDE_TOO_FEW_POINTS;
    KDE_TRY(standardise(host, data, &centred));
    for (result->faulty_axis = 0; result->faulty_axis < data.dims; result->faulty_axis++)
        if (centred.unit[result->faulty_axis] == 0)
            return KDE_CONSTANT_COLUMN;
    matrix_diagonal(lower, data.dims, 1);
    if (correlated)
        KDE_TRY(whiten(host, &centred, lower));

    matrix_diagonal(factor, data.dims, normal_reference(data.count, data.dims));
    if (method == METHOD_PLUGIN) {
        for (size_t a = 0; a < (size_t)data.dims; a++) {
            double *width = &factor[a * (data.dims + 1)];
            KDE_TRY(plugin_width(host, centred.points + a * data.count, data.count, exact, width));
            *width *= pow((double)data.count, 1.0 / 5 - 1.0 / (data.dims + 4));
        }
    } else if (method != METHOD_NORMAL) {
        KDE_TRY(cross_validate(host, &centred, method, exact, factor, &result->at_bound));
    }
    compose(&centred, lower, factor, result);
    return KDE_OK;
}

static KdeStatus factor_correlation(const Bandwidth *bandwidth, double *inverse)
{
    Matrix correlation = {0}, lower;

    for (int k = 0; k < bandwidth->dims * bandwidth->dims; k++)
        correlation[k] = bandwidth->correlation[k / bandwidth->dims][k % bandwidth->dims];
    return cholesky(correlation, bandwidth->dims, lower, inverse);
}

KdeStatus bandwidth_score(const Host *host, Data data, const Bandwidth *bandwidth, double *score)
{
    Real determinant = 1;
    double sums[2] = {0};
    PairSession session;
    Centred centred;
    Matrix transform;

    if (data.count == 0)
        return KDE_TOO_FEW_POINTS;
    KDE_TRY(factor_correlation(bandwidth, transform));
    KDE_TRY(standardise(host, data, &centred));
    for (int a = 0; a < data.dims; a++) {
        determinant *= (Real)transform[a * data.dims + a] / bandwidth->width[a];
        /* Points more than 1e100 widths apart are as good as infinitely far, and must not overflow. */
        for (int b = 0; b <= a; b++)
            transform[a * data.dims + b] *= fmin(centred.unit[b] / bandwidth->width[b], 1e100);
    }
    KDE_TRY(pair_session_open(&session, host, centred.points, data.count, data.dims, 1));
    KdeStatus status =
        pair_session_sum(&session, &(PairRequest){.kind = PAIR_SCORE, .transform = transform}, sums);
    pair_session_close(&session);
    *score = (double)(determinant * lscv_objective(data.count, data.dims, sums));
    return status;
}

KdeStatus bandwidth_from_matrix(const double *matrix, int dims, Bandwidth *result)
{
    Matrix inverse;

    *result = (Bandwidth){.dims = dims};
    for (int a = 0; a < dims; a++) {
        if (!(matrix[a * dims + a] > 0))
            return KDE_NOT_POSITIVE_DEFINITE;
        result->width[a] = sqrt(matrix[a * dims + a]);
        result->correlation[a][a] = 1;
        for (int b = 0; b < a; b++) {
            double scale = result->width[a] * result->width[b];
            if (fabs(matrix[a * dims + b] - matrix[b * dims + a]) > 1e-9 * scale)
                return KDE_NOT_POSITIVE_DEFINITE;
            result->correlation[a][b] = result->correlation[b][a] = matrix[a * dims + b] / scale;
        }
    }
    return factor_correlation(result, inverse);
}

void bandwidth_to_matrix(const Bandwidth *bandwidth, double *matrix)
{
    for (int a = 0; a < bandwidth->dims; a++)
        for (int b = 0; b <= a; b++)
            matrix[a * bandwidth->dims + b] = matrix[b * bandwidth->dims + a] =
                bandwidth->correlation[a][b] * bandwidth->width[a] * bandwidth->width[b];
}
