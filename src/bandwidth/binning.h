/*
 * Pair sums for one column in linear time. Each point is spread over four grid nodes with cubic
 * interpolation weights, so the error falls with the fourth power of the step. The step follows the
 * kernel's width, never the data's range, so skew and outliers cost empty nodes and no accuracy.
 */
#ifndef KDE_BINNING_H
#define KDE_BINNING_H

#include "backend/host.h"
#include "backend/pair_kinds.h"

/* Pairs that are this many steps apart are left out, so a caller's step must make them negligible. */
#define MAX_LAGS 200

/* The number of ordered pairs, self-pairs included, at each multiple of a step. */
typedef struct Lags {
    double step;
    double pairs[MAX_LAGS];
} Lags;

KdeStatus count_lags(const Host *host, const double *x, size_t count, double step, Lags *lags);
/* The PAIR_PSI4, PAIR_PSI6 or PAIR_SCORE sums, over i < j, at the given width. Always writes both sums. */
void sum_lags(const Lags *lags, size_t count, PairKind kind, double width, double sums[SCORE_SUMS]);

#endif
