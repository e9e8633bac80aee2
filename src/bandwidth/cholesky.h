/*
 * The Cholesky factorisation, by LAPACKE. The library is loaded at first use: it may resolve to a threaded
 * OpenBLAS, which starts its pool on loading, and a connection that only reads must keep to one thread.
 */
#ifndef KDE_CHOLESKY_H
#define KDE_CHOLESKY_H

#include "backend/host.h"

/* Factors a symmetric matrix as lower * lower', and inverts that factor. Reads only the lower triangle. */
KdeStatus cholesky(const double *matrix, int dims, double *lower, double *inverse);

#endif
