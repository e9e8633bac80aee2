/* A density curve on an even grid, from the rows in finer bins. */
#ifndef KDE_DENSITY_CURVE_H
#define KDE_DENSITY_CURVE_H

#include "backend/host.h"

#define CURVE_FEWEST_POINTS 4

/* The grid has one empty point beyond each end, so the curve integrates to the same by any rule. */
typedef struct Curve {
    Real low, step;
    int points, bins;
} Curve;

Curve curve_over(double low, double high, int points);
double curve_x(const Curve *curve, int point);
double curve_bin_end(const Curve *curve, int bin);
/*
 * Smooths the rows of each bin with a Gaussian kernel, reflected at the ends; spikes stay spikes. `density`
 * has an item for each point, and starts at zero.
 */
KdeStatus curve_smooth(const Host *host, const Curve *curve, const double *rows, double all_rows,
                       double width, double *density);

#endif
