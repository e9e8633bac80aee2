#include "bandwidth/binning.h"

#include <math.h>

/* The nodes that one point is spread over. */
#define SPREAD_NODES 4
/* Points between two polls for a cancel. */
#define POLL_POINTS ((size_t)1 << 20)

/*
 * The weights are the Lagrange polynomials of the nodes -1, 0, 1 and 2, taken at t in [0, 1). So a sum of
 * any cubic over the nodes equals its sum over the points. The grid is shifted by one node, which keeps
 * indexes from being negative and changes no lag.
 */
static void spread(double *grid, double position)
{
    int64_t node = (int64_t)position;
    double t = position - (double)node;
    double outer = t * (t - 1) * (1.0 / 6);
    double inner = (t + 1) * (t - 2) * 0.5;

    grid[node] -= outer * (t - 2);
    grid[node + 1] += inner * (t - 1);
    grid[node + 2] -= inner * t;
    grid[node + 3] += outer * (t + 1);
}

/* The grid must end in MAX_LAGS empty nodes, beyond those that are counted. */
static KdeStatus autocorrelate(const Host *host, const double *grid, size_t nodes, Lags *lags)
{
    double products[MAX_LAGS] = {0};

    for (size_t node = 0; node < nodes; node++) {
        if (grid[node] == 0)
            continue;
        for (int lag = 0; lag < MAX_LAGS; lag++)
            products[lag] += grid[node] * grid[node + lag];
        KDE_TRY(kde_poll(host));
    }

    /* Two different nodes were taken in only one of their two orders. */
    lags->pairs[0] = products[0];
    for (int lag = 1; lag < MAX_LAGS; lag++)
        lags->pairs[lag] = products[lag] * 2;
    return KDE_OK;
}

KdeStatus count_lags(const Host *host, const double *x, size_t count, double step, Lags *lags)
{
    double low = x[0], high = x[0];

    for (size_t i = 1; i < count; i++) {
        low = KDE_MIN(low, x[i]);
        high = KDE_MAX(high, x[i]);
    }

    double per_step = 1 / step;
    size_t nodes = (size_t)((high - low) * per_step) + SPREAD_NODES;
    double *grid = KDE_NEW(host, double, nodes + MAX_LAGS);

    for (size_t first = 0; first < count; first += POLL_POINTS) {
        for (size_t i = first; i < KDE_MIN(count, first + POLL_POINTS); i++)
            spread(grid, (x[i] - low) * per_step);
        KDE_TRY(kde_poll(host));
    }

    lags->step = step;
    return autocorrelate(host, grid, nodes, lags);
}

/* A pair's term in the first sum, divided by e = exp(-q/4). pair_kinds.h defines the terms. */
static double term_over_e(PairKind kind, double q, double e)
{
    if (kind == PAIR_PSI4)
        return HERMITE_4(q) * e;
    if (kind == PAIR_PSI6)
        return HERMITE_6(q) * e;
    return 1;
}

void sum_lags(const Lags *lags, size_t count, PairKind kind, double width, double sums[SCORE_SUMS])
{
    sums[0] = 0;
    sums[1] = 0;
    for (int lag = 0; lag < MAX_LAGS; lag++) {
        double distance = lag * lags->step / width;
        double q = distance * distance;
        double e = exp(-q / 4);
        double self_pairs = lag == 0 ? (double)count : 0;
        double pairs = (lags->pairs[lag] - self_pairs) / 2;

        sums[0] += pairs * term_over_e(kind, q, e) * e;
        sums[1] += pairs * e * e;
    }
}
