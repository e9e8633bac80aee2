/*
 * The score that least-squares cross-validation minimises. It estimates the integrated squared error of the
 * density, less a constant: the integral of the estimate's square, less twice the mean of the estimate at
 * each point when that point is left out.
 */
#ifndef KDE_LSCV_OBJECTIVE_H
#define KDE_LSCV_OBJECTIVE_H

#include <stddef.h>

#include "backend/pair_kinds.h"

/* g(H) for |H| = 1, from the PAIR_SCORE sums. Any other H divides it by the root of its determinant. */
double lscv_objective(size_t count, int dims, const double sums[SCORE_SUMS]);

#endif
