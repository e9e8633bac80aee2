/*
 * Least-squares cross-validation of a diagonal or full H. The parameters are the Cholesky factor T of
 * H's inverse, as a multiple of the starting one and with a logarithmic diagonal. So every step is
 * positive definite, and T is the very transform that the pair sums take.
 */
#ifndef KDE_LSCV_MATRIX_H
#define KDE_LSCV_MATRIX_H

#include "backend/pair_sums.h"

/* How many starts a search should have. */
int lscv_starts(int dims, bool diagonal);
/*
 * Finds H = factor * factor', descending from width^2 * I and from starts - 1 matrices around it. `at_bound`
 * says that the first descent ended on a bound or did not settle.
 */
KdeStatus lscv_matrix(PairSession *session, bool diagonal, int starts, double width, double *factor,
                      bool *at_bound);

#endif
