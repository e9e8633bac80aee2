#include "bandwidth/bandwidth.h"

#include <float.h>
#include <math.h>

#include "backend/pair_sums.h"
#include "bandwidth/cholesky.h"
#include "bandwidth/lscv_matrix.h"
#include "bandwidth/lscv_objective.h"
#include "bandwidth/lscv_scalar.h"
#include "bandwidth/normal_reference.h"
#include "bandwidth/plugin.h"
#include "bandwidth/square_matrix.h"

/* A column that the others explain to within this share of its deviation is collinear. */
#define COLLINEAR_RESIDUAL 1e-6
/* How far the two correlations of a pair of axes may differ, in a matrix that is given. */
#define SYMMETRY_TOLERANCE 1e-9
/* Both 2 to this power and its inverse are normal doubles. */
#define MAX_SCALE_EXPONENT 1000
/* Points this many widths apart are as good as infinitely far, and their squared distance is still finite. */
#define FARTHEST_IN_WIDTHS 1e100
/* Roughly what a search costs in passes over the pairs, which decides whether a GPU is worth starting. */
#define SCALAR_SEARCH_PASSES 30
#define MATRIX_SEARCH_PASSES 100

const char *const method_names[METHOD_COUNT] = {
    [METHOD_NORMAL] = "normal",           [METHOD_PLUGIN] = "plugin",
    [METHOD_LSCV_SCALAR] = "lscv_scalar", [METHOD_LSCV_DIAGONAL] = "lscv_diagonal",
    [METHOD_LSCV_FULL] = "lscv_full",
};

/* Points with a mean of zero and a deviation of one on each axis that is not constant. */
typedef struct Centred {
    double *points; /* axis by axis */
    size_t count;
    int dims;
    double unit[KDE_MAX_DIMS]; /* each axis's deviation, in the data's units */
} Centred;

/* Keeps four sums, so that an addition need not wait for the one before. */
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

/* The power of two that brings an axis's values near one, so that squares neither overflow nor vanish. */
static int scale_exponent(Data data, int axis)
{
    double largest = 0;
    int exponent;

    for (size_t i = 0; i < data.count; i++)
        largest = KDE_MAX(largest, fabs(data.values[i * data.dims + axis]));
    (void)frexp(largest, &exponent);
    return KDE_CLAMP(exponent, -MAX_SCALE_EXPONENT, MAX_SCALE_EXPONENT);
}

/* Fills x with the axis's values, centred and divided by their deviation, which it returns. */
static double standardise_axis(Data data, int axis, double *x)
{
    const double *values = data.values + axis;
    int exponent = scale_exponent(data, axis);
    double scale = ldexp(1, -exponent);
    /* Subtracting this keeps digits for the spread, and leaves a constant axis exactly zero. */
    double origin = values[0] * scale;
    double sum = 0;

    for (size_t i = 0; i < data.count; i++) {
        x[i] = values[i * data.dims] * scale - origin;
        sum += x[i];
    }
    double mean = sum / (double)data.count;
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
    size_t values = data.count * data.dims;

    *centred = (Centred){.points = KDE_NEW(host, double, values), .count = data.count, .dims = data.dims};
    for (int a = 0; a < data.dims; a++) {
        centred->unit[a] = standardise_axis(data, a, centred->points + a * data.count);
        KDE_TRY(kde_poll(host));
    }
    return KDE_OK;
}

/* Returns dims if there is none. */
static int first_constant_axis(const Centred *centred)
{
    for (int a = 0; a < centred->dims; a++)
        if (centred->unit[a] == 0)
            return a;
    return centred->dims;
}

/* Fills the lower triangle. */
static KdeStatus correlate(const Host *host, const Centred *centred, double *correlation)
{
    size_t count = centred->count;

    for (int a = 0; a < centred->dims; a++)
        for (int b = 0; b <= a; b++) {
            correlation[a * centred->dims + b] =
                dot(centred->points + a * count, centred->points + b * count, count) / (double)(count - 1);
            KDE_TRY(kde_poll(host));
        }
    return KDE_OK;
}

/* Makes the points uncorrelated, by the inverse of their correlation's factor; `lower` takes them back. */
static KdeStatus whiten(const Host *host, Centred *centred, double *lower)
{
    size_t count = centred->count;
    int dims = centred->dims;
    Matrix correlation = {0}, inverse;

    KDE_TRY(correlate(host, centred, correlation));
    KdeStatus status = cholesky(correlation, dims, lower, inverse);
    if (status == KDE_NOT_POSITIVE_DEFINITE)
        return KDE_COLLINEAR;
    KDE_TRY(status);

    /* An axis needs only those before it, so going backwards works in place. */
    for (int a = dims - 1; a >= 0; a--) {
        /* The factor's diagonal is the deviation that the earlier axes leave unexplained. */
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

/* Alone, an axis's best width falls as n^(-1/5). Among dims axes it falls as n^(-1 / (dims + 4)). */
static KdeStatus plug_in_each_axis(const Host *host, const Centred *centred, bool exact, double *factor)
{
    size_t count = centred->count;
    int dims = centred->dims;
    double widening = pow((double)count, 1.0 / 5 - 1.0 / (dims + 4));

    for (int a = 0; a < dims; a++) {
        double width;

        KDE_TRY(plugin_width(host, centred->points + a * count, count, exact, &width));
        factor[a * dims + a] = width * widening;
    }
    return KDE_OK;
}

/* Finds the best single width, and goes on from it to a matrix if the method has one. */
static KdeStatus cross_validate(const Host *host, const Centred *centred, Method method, bool exact,
                                double *factor, bool *at_bound)
{
    int dims = centred->dims;
    bool one_width = method == METHOD_LSCV_SCALAR || dims == 1;
    bool diagonal = method == METHOD_LSCV_DIAGONAL;
    PairSession session;
    double width = 0;

    if (dims == 1 && !exact)
        return lscv_scalar_binned(host, centred->points, centred->count, factor, at_bound);

    KDE_TRY(pair_session_open(&session, host, centred->points, centred->count, dims,
                              one_width ? SCALAR_SEARCH_PASSES : MATRIX_SEARCH_PASSES));
    KdeStatus status = lscv_scalar_pairs(&session, exact, &width, at_bound);
    matrix_diagonal(factor, dims, width);
    if (status == KDE_OK && !one_width)
        status = lscv_matrix(&session, diagonal, lscv_starts(dims, diagonal), width, factor, at_bound);
    pair_session_close(&session);
    return status;
}

/* Gives the lower triangular factor of H, for the points as they are. */
static KdeStatus run_selector(const Host *host, const Centred *centred, Method method, bool exact,
                              double *factor, bool *at_bound)
{
    matrix_diagonal(factor, centred->dims, normal_reference(centred->count, centred->dims));
    if (method == METHOD_NORMAL)
        return KDE_OK;
    if (method == METHOD_PLUGIN)
        return plug_in_each_axis(host, centred, exact, factor);
    return cross_validate(host, centred, method, exact, factor, at_bound);
}

/*
 * On standardised axes H = root * root', where root = lower * factor. So an axis's width is the length of its
 * row of root, and a correlation is the cosine between two rows.
 */
static void to_data_units(const Centred *centred, const double *lower, const double *factor,
                          Bandwidth *result)
{
    size_t dims = centred->dims;
    double norm[KDE_MAX_DIMS];
    Matrix root = {0};

    for (size_t a = 0; a < dims; a++)
        for (size_t b = 0; b <= a; b++)
            for (size_t k = b; k <= a; k++)
                root[a * dims + b] += lower[a * dims + k] * factor[k * dims + b];

    for (size_t a = 0; a < dims; a++) {
        norm[a] = sqrt(dot(root + a * dims, root + a * dims, dims));
        result->width[a] = fmin(norm[a] * centred->unit[a], DBL_MAX);
        result->correlation[a][a] = 1;
        for (size_t b = 0; b < a; b++) {
            result->correlation[a][b] = dot(root + a * dims, root + b * dims, dims) / (norm[a] * norm[b]);
            result->correlation[b][a] = result->correlation[a][b];
        }
    }
}

KdeStatus bandwidth_select(const Host *host, Data data, Method method, bool exact, Bandwidth *result)
{
    bool correlated = data.dims > 1 && method != METHOD_PLUGIN && method != METHOD_LSCV_DIAGONAL;
    /* A deviation takes two points, and a correlation matrix of full rank takes one more than its axes. */
    size_t fewest_points = correlated ? (size_t)data.dims + 1 : 2;
    Matrix lower = {0}, factor = {0};
    Centred centred;

    *result = (Bandwidth){.dims = data.dims};
    if (data.count < fewest_points)
        return KDE_TOO_FEW_POINTS;

    KDE_TRY(standardise(host, data, &centred));
    result->faulty_axis = first_constant_axis(&centred);
    if (result->faulty_axis < data.dims)
        return KDE_CONSTANT_COLUMN;

    matrix_diagonal(lower, data.dims, 1);
    if (correlated)
        KDE_TRY(whiten(host, &centred, lower));

    KDE_TRY(run_selector(host, &centred, method, exact, factor, &result->at_bound));
    to_data_units(&centred, lower, factor, result);
    return KDE_OK;
}

/* Gives the inverse of the Cholesky factor of H's correlations. */
static KdeStatus factor_correlation(const Bandwidth *bandwidth, double *inverse)
{
    int dims = bandwidth->dims;
    Matrix correlation = {0}, lower;

    for (int a = 0; a < dims; a++)
        for (int b = 0; b < dims; b++)
            correlation[a * dims + b] = bandwidth->correlation[a][b];
    return cholesky(correlation, dims, lower, inverse);
}

KdeStatus bandwidth_score(const Host *host, Data data, const Bandwidth *bandwidth, double *score)
{
    Real determinant = 1; /* |H|^(-1/2) */
    double sums[SCORE_SUMS] = {0};
    PairSession session;
    Centred centred;
    Matrix transform;

    if (data.count == 0)
        return KDE_TOO_FEW_POINTS;
    KDE_TRY(factor_correlation(bandwidth, transform));
    KDE_TRY(standardise(host, data, &centred));

    /* The transform takes a standardised point to widths on each axis, and then undoes H's correlations. */
    for (int a = 0; a < data.dims; a++) {
        determinant *= (Real)transform[a * data.dims + a] / bandwidth->width[a];
        for (int b = 0; b <= a; b++)
            transform[a * data.dims + b] *= fmin(centred.unit[b] / bandwidth->width[b], FARTHEST_IN_WIDTHS);
    }

    PairRequest request = {.kind = PAIR_SCORE, .transform = transform};
    KDE_TRY(pair_session_open(&session, host, centred.points, data.count, data.dims, 1));
    KdeStatus status = pair_session_sum(&session, &request, sums);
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
            if (fabs(matrix[a * dims + b] - matrix[b * dims + a]) > SYMMETRY_TOLERANCE * scale)
                return KDE_NOT_POSITIVE_DEFINITE;
            result->correlation[a][b] = matrix[a * dims + b] / scale;
            result->correlation[b][a] = result->correlation[a][b];
        }
    }

    /* Only a positive definite matrix has a Cholesky factor. */
    return factor_correlation(result, inverse);
}

void bandwidth_to_matrix(const Bandwidth *bandwidth, double *matrix)
{
    int dims = bandwidth->dims;

    for (int a = 0; a < dims; a++)
        for (int b = 0; b <= a; b++) {
            matrix[a * dims + b] = bandwidth->correlation[a][b] * bandwidth->width[a] * bandwidth->width[b];
            matrix[b * dims + a] = matrix[a * dims + b];
        }
}
