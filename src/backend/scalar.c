/* The reference back end: double precision, one pair at a time, libm. */
#include <math.h>

#include "backend/backends.h"

/* Adds the terms that pair_kinds.h defines. */
static void add_pair(const PairRequest *request, int dims, const double *delta, double q, double *sums)
{
    if (request->kind == PAIR_PSI4) {
        sums[0] += HERMITE_4(q) * exp(-q / 2);
    } else if (request->kind == PAIR_PSI6) {
        sums[0] += HERMITE_6(q) * exp(-q / 2);
    } else if (request->kind == PAIR_LADDER) {
        for (int r = 0; r < request->rate_count; r++) {
            double e = exp(-q * request->rates[r] / 4);
            for (int rung = 0; rung < LADDER_RUNGS; rung++) {
                sums[r * LADDER_RUNGS + rung] += e;
                e *= e;
            }
        }
    } else {
        double e = exp(-q / 4);
        sums[0] += e;
        sums[1] += e * e;
        if (request->kind == PAIR_SCORE)
            return;

        double weight = e - exp2(dims / 2.0 + 2) * e * e;
        for (int a = 0; a < dims; a++)
            for (int b = 0; b < dims; b++)
                sums[SCORE_SUMS + a * dims + b] += weight * delta[a] * delta[b];
    }
}

static void scalar_pair_tile(const PairRequest *request, const PairPoints *points, PairTile tile,
                             double *sums)
{
    size_t end = KDE_MIN(tile.end, points->count);
    double delta[KDE_MAX_DIMS];

    for (size_t i = tile.row; i < tile.row + STRIP_ROWS; i++)
        for (size_t j = KDE_MAX(tile.begin, i + 1); j < end; j++) {
            double q = 0;
            for (int a = 0; a < points->dims; a++) {
                delta[a] = points->exact[a * points->stride + i] - points->exact[a * points->stride + j];
                q += delta[a] * delta[a];
            }
            add_pair(request, points->dims, delta, q, sums);
        }
}

static double scalar_cell_mass(const CutAxis *axes, int count)
{
    double total = 0;

    for (int point = 0; point < CELL_POINTS; point++) {
        double product = 1;
        for (int a = 0; a < count; a++) {
            double mass = 0;
            for (int stratum = 0; stratum < CELL_POINTS; stratum++)
                mass += axes[a].smoothing[axes[a].kernel_strata[point] * CELL_POINTS + stratum] *
                        axes[a].strata[stratum];
            product *= mass;
        }
        total += product;
    }
    return total / CELL_POINTS;
}

static bool always_available(const char **detail)
{
    *detail = "double-precision reference, one thread";
    return true;
}

const Backend scalar_backend = {
    .name = "scalar",
    .available = always_available,
    .pair_tile = scalar_pair_tile,
    .cell_mass = scalar_cell_mass,
};
