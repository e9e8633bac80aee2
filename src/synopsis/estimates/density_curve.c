#include "synopsis/estimates/density_curve.h"

#include <float.h>
#include <math.h>

#define BINS_PER_STEP 8
/* A bin this full is no accident of sampling, so the bandwidth does not apply to it. */
#define SPIKE_SHARE 0.002
#define SPIKE_ROWS 50
/* Values on a lattice beat against the grid unless kernels are this wide, in steps of either. */
#define NARROWEST 0.6
/* Values further apart than this many steps of the grid stand alone. */
#define LATTICE_REACH 3
#define KERNEL_REACH 5

Curve curve_over(double low, double high, int points)
{
    int steps = points - 2, middle = steps / 2;
    Real step = ((Real)high - low) / steps;

    if (step > 0)
        return (Curve){low, step, points, BINS_PER_STEP * steps};
    /* One value has no width of its own, and goes in the middle. */
    step = (low != 0 ? fabs(low) : 1) / points;
    return (Curve){low - step * (middle + 0.5), step, points, BINS_PER_STEP * steps};
}

double curve_x(const Curve *curve, int point)
{
    return (double)KDE_CLAMP(curve->low + curve->step * (point - 0.5), -DBL_MAX, DBL_MAX);
}

double curve_bin_end(const Curve *curve, int bin)
{
    return (double)(curve->low + curve->step * (bin + 1) / BINS_PER_STEP);
}

static double spike_width(const Curve *curve, const double *rows, int bin)
{
    for (int gap = 1; gap <= LATTICE_REACH * BINS_PER_STEP; gap++)
        if ((bin >= gap && rows[bin - gap] > 0) || (bin + gap < curve->bins && rows[bin + gap] > 0))
            return NARROWEST * fmax(1, (gap + 0.5) / BINS_PER_STEP);
    return NARROWEST;
}

static double bell(double distance, double width)
{
    return exp(-distance * distance / (2 * width * width));
}

KdeStatus curve_smooth(const Host *host, const Curve *curve, const double *rows, double all_rows,
                       double width, double *density)
{
    int steps = curve->points - 2;
    double *weights = KDE_NEW(host, double, steps);

    for (int bin = 0; bin < curve->bins; bin++) {
        bool spike = rows[bin] >= fmax(SPIKE_ROWS, SPIKE_SHARE * all_rows);
        double own = spike ? spike_width(curve, rows, bin)
                           : KDE_CLAMP((double)(width / curve->step), NARROWEST, steps);
        double place = (bin + 0.5) / BINS_PER_STEP, total = 0;
        int first = (int)fmax(place - KERNEL_REACH * own, 0),
            end = (int)fmin(place + KERNEL_REACH * own + 1, steps);
        for (int k = first; k < end; k++)
            total += weights[k] = bell(k + 0.5 - place, own) + bell(k + 0.5 + place, own) +
                                  bell(2 * steps - k - 0.5 - place, own);
        for (int k = first; k < end; k++)
            density[k + 1] += (double)(rows[bin] / all_rows * weights[k] / total / curve->step);
        KDE_TRY(kde_poll(host));
    }
    return KDE_OK;
}
