/* What the selectors share. They work on standardised points, stored axis by axis. */
#ifndef KDE_SELECTORS_H
#define KDE_SELECTORS_H

#include <math.h>

#include "backend/pair_sums.h"
#include "bandwidth/bandwidth.h"

/* dims x dims, by rows, in the leading elements. */
typedef double Matrix[KDE_MAX_DIMS * KDE_MAX_DIMS];

/* Long linear passes poll for a cancel after this many points. */
#define POLL_POINTS ((size_t)1 << 20)

static inline double normal_reference(size_t count, int dims)
{
    return pow(4.0 / ((dims + 2.0) * (double)count), 1.0 / (dims + 4));
}

static inline void matrix_diagonal(double *matrix, int dims, double value)
{
    for (int k = 0; k < dims * dims; k++)
        matrix[k] = k % (dims + 1) == 0 ? value : 0;
}

/* lapack.c: factors a symmetric matrix as lower * lower', and inverts that factor. */
KdeStatus cholesky(const double *matrix, int dims, double *lower, double *inverse);

/* binning.c: the number of ordered pairs, self-pairs included, at each multiple of a step. */
#define MAX_LAGS 200
typedef struct Lags {
    double step;
    double pairs[MAX_LAGS];
} Lags;
KdeStatus count_lags(const Host *host, const double *x, size_t count, double step, Lags *lags);
/* The PAIR_PSI4, PAIR_PSI6 or PAIR_SCORE sums, over i < j, at the given width. */
void sum_lags(const Lags *lags, size_t count, PairKind kind, double width, double *sums);

/* plugin.c */
KdeStatus plugin_width(const Host *host, const double *x, size_t count, bool exact, double *width);

/* lscv_scalar.c */
double lscv_objective(size_t count, int dims, const double sums[2]);
KdeStatus lscv_scalar_binned(const Host *host, const double *x, size_t count, double *width, bool *at_bound);
KdeStatus lscv_scalar_pairs(PairSession *session, bool fine_grid, double *width, bool *at_bound);

/* lscv_matrix.c: improves H = factor * factor', from width^2 * I and from starts - 1 matrices around it. */
int lscv_starts(int dims, bool diagonal);
KdeStatus lscv_matrix(PairSession *session, bool diagonal, int starts, double width, double *factor,
                      bool *at_bound);

#endif
