#include "bandwidth/plugin.h"

#include <math.h>

#include "backend/pair_sums.h"
#include "bandwidth/binning.h"

#define ROOT_TWO_PI 2.50662827463100050242
/* With MAX_LAGS, this reaches 8.3 widths, past which the kernels are under 1e-9. */
#define STEPS_PER_WIDTH 24
/* Each takes one pass over the pairs. */
#define STAGES 2
#define SORT_BUCKETS 16384

typedef struct Column {
    const Host *host;
    const double *x;
    size_t count;
    PairSession *session; /* NULL takes the binned route */
} Column;

static KdeStatus sum_pairs(const Column *column, PairKind kind, double width, double sums[SCORE_SUMS])
{
    Lags lags;

    if (column->session != NULL) {
        double scale = 1 / width;
        return pair_session_sum(column->session, &(PairRequest){.kind = kind, .transform = &scale}, sums);
    }
    KDE_TRY(count_lags(column->host, column->x, column->count, width / STEPS_PER_WIDTH, &lags));
    sum_lags(&lags, column->count, kind, width, sums);
    return KDE_OK;
}

/*
 * Estimates psi_r, for r = 4 or 6, given psi_(r+2). With K_r the r-th derivative of K, the estimate at a
 * width g is the sum over all i and j of K_r((x_i - x_j) / g) / (n^2 g^(r+1)). That is twice the sum over
 * i < j, and n times K_r(0).
 *
 * The terms with i = j bias it by K_r(0) / (n g^(r+1)), and smoothing by g^2 psi_(r+2) / 2. These have
 * opposite signs, and cancel at g^(r+3) = -2 K_r(0) / (psi_(r+2) n).
 */
static KdeStatus estimate_psi(const Column *column, int order, double next_psi, double *psi)
{
    PairKind kind = order == 6 ? PAIR_PSI6 : PAIR_PSI4;
    double at_zero = order == 6 ? HERMITE_6(0) : HERMITE_4(0); /* K_r(0) * ROOT_TWO_PI */
    double n = (double)column->count;
    double width = pow(-2 * at_zero / (ROOT_TWO_PI * next_psi * n), 1.0 / (order + 3));
    double sums[SCORE_SUMS];

    KDE_TRY(sum_pairs(column, kind, width, sums));
    *psi = (2 * sums[0] + n * at_zero) / (ROOT_TWO_PI * n * n * pow(width, order + 1));
    return KDE_OK;
}

static KdeStatus run_stages(const Column *column, double *width)
{
    /* The standard normal density has psi_r = r! / (2^(r+1) (r/2)! sqrt(pi)), for r a multiple of 4. */
    double psi8 = 105 / (32 * sqrt(KDE_PI));
    double psi6, psi4;

    KDE_TRY(estimate_psi(column, 6, psi8, &psi6));
    KDE_TRY(estimate_psi(column, 4, psi6, &psi4));

    /* The error is R / (n h) + h^4 psi_4 / 4, where R = 1 / (2 sqrt(pi)) is the integral of K^2. */
    *width = pow(1 / (2 * sqrt(KDE_PI) * psi4 * (double)column->count), 1.0 / 5);
    return KDE_OK;
}

/* x / (1 + |x|) maps the line into (-1, 1) in order, and is finest near zero, where most points are. */
static size_t sort_bucket(double x)
{
    return (size_t)((0.5 + 0.5 * x / (1 + fabs(x))) * (SORT_BUCKETS - 1));
}

/* The vector kernels are faster where near points are together. One counting sort is order enough. */
static const double *roughly_sorted(const Host *host, const double *x, size_t count)
{
    size_t *starts = KDE_NEW(host, size_t, SORT_BUCKETS + 1);
    double *sorted = KDE_NEW(host, double, count);

    for (size_t i = 0; i < count; i++)
        starts[sort_bucket(x[i]) + 1]++;
    for (size_t bucket = 0; bucket < SORT_BUCKETS; bucket++)
        starts[bucket + 1] += starts[bucket];
    for (size_t i = 0; i < count; i++) {
        size_t bucket = sort_bucket(x[i]);
        sorted[starts[bucket]++] = x[i];
    }
    return sorted;
}

KdeStatus plugin_width(const Host *host, const double *x, size_t count, bool exact, double *width)
{
    Column column = {.host = host, .x = x, .count = count};
    PairSession session;

    if (!exact)
        return run_stages(&column, width);

    KDE_TRY(pair_session_open(&session, host, roughly_sorted(host, x, count), count, 1, STAGES));
    column.session = &session;
    KdeStatus status = run_stages(&column, width);
    pair_session_close(&session);
    return status;
}
