/* The baselines: the paper's sequential algorithms, as plain single-precision loops. */
#ifndef KDE_SEQUENTIAL_H
#define KDE_SEQUENTIAL_H

#include "bandwidth/bandwidth.h"

double sequential_plugin(const Host *host, Data data);
/* g(H) with the d^2 quadratic form, for H = width^2 times the identity. */
double sequential_score(const Host *host, Data data, double width);
/* The best of 150 widths, with each pair's distance computed once. */
double sequential_grid(const Host *host, Data data);

#endif
