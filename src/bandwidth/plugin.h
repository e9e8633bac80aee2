/*
 * The two-stage plug-in selector, for one column of unit variance.
 *
 * Let f be the density, K the normal kernel, and psi_r the integral of f times its r-th derivative. The
 * width with the least asymptotic mean integrated squared error depends on psi_4. That is estimated with a
 * kernel, whose best width depends on psi_6, and so on. The chain is cut at psi_8, by taking f to be normal.
 */
#ifndef KDE_PLUGIN_H
#define KDE_PLUGIN_H

#include "backend/host.h"

/* With `exact`, evaluates every pair; otherwise bins the points. */
KdeStatus plugin_width(const Host *host, const double *x, size_t count, bool exact, double *width);

#endif
