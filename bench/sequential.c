#include "sequential.h"

#include "bandwidth/bandwidth.h"
#include "bandwidth/lscv_objective.h"
#include "bandwidth/normal_reference.h"
#include "bandwidth/square_matrix.h"

#define GRID_POINTS 150

static float *as_floats(const Host *host, Data data)
{
    float *values = KDE_NEW(host, float, data.count *data.dims);

    for (size_t k = 0; k < data.count * data.dims; k++)
        values[k] = (float)data.values[k];
    return values;
}

static double functional(const float *x, size_t count, int order, double width)
{
    float scale = (float)(1 / width);
    double total = 0, n = (double)count;

    for (size_t i = 0; i < count; i++) {
        float row = 0;
        for (size_t j = i + 1; j < count; j++) {
            float u = (x[i] - x[j]) * scale, q = u * u;
            row += (order == 6 ? ((q - 15) * q + 45) * q - 15 : (q - 6) * q + 3) * expf(-q / 2);
        }
        total += row;
    }
    return (2 * total + n * (order == 6 ? -15 : 3)) / (sqrt(2 * KDE_PI) * n * n * pow(width, order + 1));
}

double sequential_plugin(const Host *host, Data data)
{
    const float *x = as_floats(host, data);
    double n = (double)data.count, mean = 0, variance = 0;

    for (size_t i = 0; i < data.count; i++)
        mean += x[i] / n;
    for (size_t i = 0; i < data.count; i++)
        variance += (x[i] - mean) * (x[i] - mean) / (n - 1);
    double psi8 = 105 / (32 * sqrt(KDE_PI) * pow(variance, 4.5));
    double psi6 = functional(x, data.count, 6, pow(30 / (sqrt(2 * KDE_PI) * psi8 * n), 1.0 / 9));
    double psi4 = functional(x, data.count, 4, pow(-6 / (sqrt(2 * KDE_PI) * psi6 * n), 1.0 / 7));
    return pow(1 / (2 * sqrt(KDE_PI) * psi4 * n), 0.2);
}

static float *scaled_identity(const Host *host, int dims, double value)
{
    Matrix matrix = {0};

    matrix_diagonal(matrix, dims, value);
    return as_floats(host, (Data){matrix, dims, dims});
}

static float quadratic_form(const float *one, const float *other, const float *inverse, int dims)
{
    float delta[KDE_MAX_DIMS], q = 0;

    for (int a = 0; a < dims; a++)
        delta[a] = one[a] - other[a];
    for (int a = 0; a < dims; a++) {
        float row = 0;
        for (int b = 0; b < dims; b++)
            row += inverse[a * dims + b] * delta[b];
        q += row * delta[a];
    }
    return q;
}

double sequential_score(const Host *host, Data data, double width)
{
    const float *x = as_floats(host, data), *inverse = scaled_identity(host, data.dims, 1 / (width * width));
    double sums[2] = {0};

    for (size_t i = 0; i < data.count; i++)
        for (size_t j = i + 1; j < data.count; j++) {
            float q = quadratic_form(x + i * data.dims, x + j * data.dims, inverse, data.dims);
            sums[0] += expf(-q / 4);
            sums[1] += expf(-q / 2);
        }
    return lscv_objective(data.count, data.dims, sums) / pow(width, data.dims);
}

double sequential_grid(const Host *host, Data data)
{
    const float *x = as_floats(host, data), *inverse = scaled_identity(host, data.dims, 1);
    float *distances = KDE_NEW(host, float, data.count *data.count / 2);
    double best = HUGE_VAL, best_width = 0;
    size_t pairs = 0;

    for (size_t i = 0; i < data.count; i++)
        for (size_t j = i + 1; j < data.count; j++)
            distances[pairs++] = quadratic_form(x + i * data.dims, x + j * data.dims, inverse, data.dims);
    for (int k = 0; k < GRID_POINTS; k++) {
        double width = 4 * normal_reference(data.count, data.dims) * pow(64, -k / (GRID_POINTS - 1.0)),
               sums[2] = {0};
        float rate = (float)(-0.25 / (width * width));
        for (size_t pair = 0; pair < pairs; pair++) {
            sums[0] += expf(distances[pair] * rate);
            sums[1] += expf(2 * distances[pair] * rate);
        }
        double score = lscv_objective(data.count, data.dims, sums) / pow(width, data.dims);
        best_width = score < best ? width : best_width;
        best = fmin(best, score);
    }
    return best_width;
}
