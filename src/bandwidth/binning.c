/*
 * Pair sums for one column in linear time. Each point is spread over four grid nodes with cubic
 * interpolation weights, so the error falls with the fourth power of the step. The step follows the
 * kernel's width, never the data's range, so skew and outliers cost empty nodes and no accuracy.
 */
#include "bandwidth/selectors.h"

static void spread(double *grid, double position)
{
    int64_t node = (int64_t)position;
    double t = position - (double)node, outer = t * (t - 1) * (1.0 / 6), inner = (t + 1) * (t - 2) * 0.5;

    grid[node] -= outer * (t - 2);
    grid[node + 1] += inner * (t - 1);
    grid[node + 2] -= inner * t;
    grid[node + 3] += outer * (t + 1);
}

KdeStatus count_lags(const Host *host, const double *x, size_t count, double step, Lags *lags)
{
    double low = x[0], high = x[0], per_step = 1 / step, pairs[MAX_LAGS] = {0};

    for (size_t i = 1; i < count; i++) {
        low = KDE_MIN(low, x[i]);
        high = KDE_MAX(high, x[i]);
    }
    size_t nodes = (size_t)((high - low) * per_step) + 4;
    double *grid = KDE_NEW(host, double, nodes + MAX_LAGS);

    for (size_t first = 0; first < count; first += POLL_POINTS) {
        for (size_t i = first; i < KDE_MIN(count, first + POLL_POINTS); i++)
            spread(grid, (x[i] - low) * per_step);
        KDE_TRY(kde_poll(host));
    }
    for (size_t node = 0; node < nodes; node++) {
        if (grid[node] == 0)
            continue;
        for (int lag = 0; lag < MAX_LAGS; lag++)
            pairs[lag] += grid[node] * grid[node + lag];
        KDE_TRY(kde_poll(host));
    }
    lags->step = step;
    for (int lag = 0; lag < MAX_LAGS; lag++)
        lags->pairs[lag] = pairs[lag] * (lag == 0 ? 1 : 2);
    return KDE_OK;
}

void sum_lags(const Lags *lags, size_t count, PairKind kind, double width, double *sums)
{
    sums[0] = sums[1] = 0;
    for (int lag = 0; lag < MAX_LAGS; lag++) {
        double u = lag * lags->step / width, q = u * u, e = exp(-q / 4);
        double pairs = (lags->pairs[lag] - (lag == 0 ? (double)count : 0)) / 2;
        double factor = kind == PAIR_PSI4   ? ((q - 6) * q + 3) * e
                        : kind == PAIR_PSI6 ? (((q - 15) * q + 45) * q - 15) * e
                                            : 1;
        sums[0] += pairs * factor * e;
        sums[1] += pairs * e * e;
    }
}
