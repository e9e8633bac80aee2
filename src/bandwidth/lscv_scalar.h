/*
 * Least-squares cross-validation of one width, for uncorrelated points of unit variance: a logarithmic grid,
 * then a search around its best point. `at_bound` says that this point was at an end of the grid.
 */
#ifndef KDE_LSCV_SCALAR_H
#define KDE_LSCV_SCALAR_H

#include "backend/pair_sums.h"

/* For one column, in linear time. */
KdeStatus lscv_scalar_binned(const Host *host, const double *x, size_t count, double *width, bool *at_bound);
/* Over every pair of the session's points. */
KdeStatus lscv_scalar_pairs(PairSession *session, bool fine_grid, double *width, bool *at_bound);

#endif
