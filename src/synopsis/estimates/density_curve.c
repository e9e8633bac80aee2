#include "synopsis/estimates/density_curve.h"

#include <float.h>
#include <math.h>

/* The empty points, one beyond each end. Each other point is in the middle of a step. */
#define OUTER_POINTS 2
#define BINS_PER_STEP 8
/* A bin this full is no accident of sampling, so the bandwidth does not apply to it. */
#define SPIKE_SHARE 0.002
#define SPIKE_ROWS 50
/* Values on a lattice beat against the grid unless kernels are this wide, in steps of either. */
#define NARROWEST 0.6
/* Values further apart than this many steps of the grid stand alone. */
#define LATTICE_REACH 3
/* A kernel is cut off at this many times its width. */
#define KERNEL_REACH 5

Curve curve_over(double low, double high, int points)
{
    int steps = points - OUTER_POINTS;
    Curve curve = {
        .low = low, .step = ((Real)high - low) / steps, .points = points, .bins = BINS_PER_STEP * steps};

    if (curve.step > 0)
        return curve;

    /* One value has no width of its own, and goes in the middle. */
    int middle = steps / 2;
    curve.step = (low != 0 ? fabs(low) : 1) / points;
    curve.low = low - curve.step * (middle + 0.5);
    return curve;
}

double curve_x(const Curve *curve, int point)
{
    return (double)KDE_CLAMP(curve->low + curve->step * (point - 0.5), -DBL_MAX, DBL_MAX);
}

double curve_bin_end(const Curve *curve, int bin)
{
    return (double)(curve->low + curve->step * (bin + 1) / BINS_PER_STEP);
}

/* In steps. A spike with a near neighbour is a point of a lattice, and is as wide as the gap needs. */
static double spike_width(const Curve *curve, const double *rows, int bin)
{
    for (int gap = 1; gap <= LATTICE_REACH * BINS_PER_STEP; gap++) {
        bool before = bin >= gap && rows[bin - gap] > 0;
        bool after = bin + gap < curve->bins && rows[bin + gap] > 0;

        if (before || after)
            return NARROWEST * fmax(1, (gap + 0.5) / BINS_PER_STEP);
    }
    return NARROWEST;
}

static double bell(double distance, double width)
{
    return exp(-distance * distance / (2 * width * width));
}

/* At the middle of step k: a kernel at `place`, and its mirror images in 0 and in `steps`. */
static double reflected_bell(int k, int steps, double place, double width)
{
    return bell(k + 0.5 - place, width) + bell(k + 0.5 + place, width) +
           bell(2 * steps - k - 0.5 - place, width);
}

/*
 * Spreads a bin's share of the rows with a kernel of this width in steps. The weights are scaled to add up to
 * one, so the curve's integral is exact. `weights` is room for one at each step.
 */
static void spread_bin(const Curve *curve, int bin, double share, double width, double *weights,
                       double *density)
{
    int steps = curve->points - OUTER_POINTS;
    double place = (bin + 0.5) / BINS_PER_STEP;
    int first = (int)fmax(place - KERNEL_REACH * width, 0);
    int end = (int)fmin(place + KERNEL_REACH * width + 1, steps);
    double total = 0;

    for (int k = first; k < end; k++) {
        weights[k] = reflected_bell(k, steps, place, width);
        total += weights[k];
    }
    for (int k = first; k < end; k++)
        density[k + 1] += (double)(share * weights[k] / total / curve->step);
}

KdeStatus curve_smooth(const Host *host, const Curve *curve, const double *rows, double all_rows,
                       double width, double *density)
{
    int steps = curve->points - OUTER_POINTS;
    double *weights = KDE_NEW(host, double, steps);
    double usual_width = KDE_CLAMP((double)(width / curve->step), NARROWEST, steps);
    double spike_rows = fmax(SPIKE_ROWS, SPIKE_SHARE * all_rows);

    for (int bin = 0; bin < curve->bins; bin++) {
        double own_width = rows[bin] >= spike_rows ? spike_width(curve, rows, bin) : usual_width;

        spread_bin(curve, bin, rows[bin] / all_rows, own_width, weights, density);
        KDE_TRY(kde_poll(host));
    }
    return KDE_OK;
}
