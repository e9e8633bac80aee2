#include "synopsis/curve.h"

#include <float.h>
#include <math.h>

#define BINS_PER_STEP 8
/* A spike has this share of the rows, and this many times what the occupied bins near it have. */
#define SPIKE_SHARE 0.005
#define SPIKE_RATIO 4
#define SPIKE_NEIGHBOURS 3
#define KERNEL_REACH 5

Curve curve_over(double low, double high, int points)
{
    Real step = ((Real)high - low) / (points - 3);

    /* One value has no width of its own, and goes in the middle. */
    if (step == 0) {
        int middle = (points - 3) / 2;
        step = (low != 0 ? fabs(low) : 1) / points;
        return (Curve){low - step * middle, step, points, BINS_PER_STEP * (points - 3)};
    }
    return (Curve){low, step, points, BINS_PER_STEP * (points - 3)};
}

double curve_x(const Curve *curve, int point)
{
    return (double)KDE_CLAMP(curve->low + curve->step * (point - 1), -DBL_MAX, DBL_MAX);
}

double curve_bin_end(const Curve *curve, int bin)
{
    return (double)(curve->low + curve->step * (bin + 1) / BINS_PER_STEP);
}

static double spike_in(const Curve *curve, const double *shares, int bin)
{
    double nearby = 0;
    int seen = 0;

    if (shares[bin] < SPIKE_SHARE)
        return 0;
    for (int direction = -1; direction <= 1; direction += 2)
        for (int other = bin + direction, found = 0; other >= 0 && other < curve->bins && found < SPIKE_NEIGHBOURS; other += direction)
            if (shares[other] > 0) {
                nearby += shares[other];
                found++;
                seen++;
            }
    nearby /= KDE_MAX(seen, 1);
    return shares[bin] > SPIKE_RATIO * nearby ? shares[bin] - nearby : 0;
}

static double bell(double distance, double width)
{
    return exp(-distance * distance / (2 * width * width));
}

KdeStatus curve_smooth(const Host *host, const Curve *curve, const double *shares, double width, double *density)
{
    int last = curve->points - 3;
    /* Under this width, values on a lattice would beat against the grid. */
    double steps = KDE_CLAMP((double)(width / curve->step), 0.6, last), *weights = KDE_NEW(host, double, last + 1);

    for (int bin = 0; bin < curve->bins; bin++) {
        double place = (bin + 0.5) / BINS_PER_STEP, spike = spike_in(curve, shares, bin), total = 0;
        int first = (int)fmax(place - KERNEL_REACH * steps, 0), end = (int)fmin(place + KERNEL_REACH * steps + 1, last + 1);
        for (int point = first; point < end; point++)
            total += weights[point] = (bell(point - place, steps) + bell(point + place, steps) + bell(2 * last - point - place, steps)) * (point == 0 || point == last ? 0.5 : 1);
        for (int point = first; point < end; point++)
            density[point + 1] += (double)((shares[bin] - spike) * weights[point] / total / curve->step);
        density[lround(place) + 1] += (double)(spike / curve->step);
        KDE_TRY(kde_poll(host));
    }
    return KDE_OK;
}
