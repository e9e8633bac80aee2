/* The two-stage plug-in selector, for one column of unit variance. */
#include "bandwidth/selectors.h"

#define ROOT_TWO_PI 2.50662827463100050242
/* With MAX_LAGS, this reaches 8.3 widths, past which the kernels are under 1e-9. */
#define STEPS_PER_WIDTH 24
#define ORDER_BUCKETS 16384

typedef struct Column {
    const Host *host;
    const double *x;
    size_t count;
    PairSession *session; /* NULL takes the binned route */
} Column;

static KdeStatus functional(const Column *column, int order, double width, double *psi)
{
    PairKind kind = order == 6 ? PAIR_PSI6 : PAIR_PSI4;
    double n = (double)column->count, scale = 1 / width, sums[2];

    if (column->session != NULL) {
        KDE_TRY(pair_session_sum(column->session, &(PairRequest){.kind = kind, .transform = &scale}, sums));
    } else {
        Lags lags;
        KDE_TRY(count_lags(column->host, column->x, column->count, width / STEPS_PER_WIDTH, &lags));
        sum_lags(&lags, column->count, kind, width, sums);
    }
    *psi = (2 * sums[0] + n * (order == 6 ? -15 : 3)) / (ROOT_TWO_PI * n * n * pow(width, order + 1));
    return KDE_OK;
}

static KdeStatus two_stages(const Column *column, double *width)
{
    double n = (double)column->count, psi8 = 105 / (32 * sqrt(KDE_PI)), psi6, psi4;

    KDE_TRY(functional(column, 6, pow(30 / (ROOT_TWO_PI * psi8 * n), 1.0 / 9), &psi6));
    KDE_TRY(functional(column, 4, pow(-6 / (ROOT_TWO_PI * psi6 * n), 1.0 / 7), &psi4));
    *width = pow(1 / (2 * sqrt(KDE_PI) * psi4 * n), 1.0 / 5);
    return KDE_OK;
}

/* Puts near points together, which the vector kernels repay. One counting pass is order enough. */
static const double *roughly_sorted(const Host *host, const double *x, size_t count)
{
    size_t *starts = KDE_NEW(host, size_t, ORDER_BUCKETS + 1);
    double *sorted = KDE_NEW(host, double, count);

    for (int pass = 0; pass < 2; pass++) {
        for (size_t i = 0; i < count; i++) {
            size_t bucket = (size_t)((0.5 + 0.5 * x[i] / (1 + fabs(x[i]))) * (ORDER_BUCKETS - 1));
            if (pass == 0)
                starts[bucket + 1]++;
            else
                sorted[starts[bucket]++] = x[i];
        }
        for (size_t bucket = 0; pass == 0 && bucket < ORDER_BUCKETS; bucket++)
            starts[bucket + 1] += starts[bucket];
    }
    return sorted;
}

KdeStatus plugin_width(const Host *host, const double *x, size_t count, bool exact, double *width)
{
    PairSession session;

    if (!exact)
        return two_stages(&(Column){host, x, count, NULL}, width);
    KDE_TRY(pair_session_open(&session, host, roughly_sorted(host, x, count), count, 1, 2));
    KdeStatus status = two_stages(&(Column){host, x, count, &session}, width);
    pair_session_close(&session);
    return status;
}
