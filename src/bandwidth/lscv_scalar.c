/* Least-squares cross-validation of one width: a logarithmic grid, then a search around its best point. */
#include "bandwidth/selectors.h"

/* The grid runs down from 4 to a sixteenth of the normal reference: 12 halvings of the squared width. */
#define WIDEST 4.0
#define HALVINGS 12
#define FINE_POINTS 150
#define FINE_PER_HALVING 12
#define COARSE_PER_HALVING 4
#define REFINEMENTS 3
#define OCTAVES (HALVINGS / 2)
/* Grid steps in the narrowest width of an octave; MAX_LAGS then reaches 9 of its widest. */
#define STEPS_PER_WIDTH 11

typedef struct Search {
    size_t count;
    int dims;
    double widest;
    PairSession *session; /* or else: */
    const Lags *octaves;
} Search;

/* g(H) for |H| = 1. */
double lscv_objective(size_t count, int dims, const double sums[2])
{
    double n = (double)count;
    return pow(4 * KDE_PI, -dims / 2.0) * (2 * (sums[0] - exp2(dims / 2.0 + 1) * sums[1]) / (n * n) + 1 / n);
}

static double width_at(const Search *search, double halvings)
{
    return search->widest * exp2(-halvings / 2);
}

static double score_of(const Search *search, double halvings, const double sums[2])
{
    return lscv_objective(search->count, search->dims, sums) / pow(width_at(search, halvings), search->dims);
}

static KdeStatus score_at(const Search *search, double halvings, double *score)
{
    double width = width_at(search, halvings), sums[2];
    Matrix transform;

    if (search->session != NULL) {
        matrix_diagonal(transform, search->dims, 1 / width);
        KDE_TRY(pair_session_sum(search->session, &(PairRequest){.kind = PAIR_SCORE, .transform = transform},
                                 sums));
    } else {
        sum_lags(&search->octaves[KDE_MIN((int)(halvings / 2), OCTAVES - 1)], search->count, PAIR_SCORE,
                 width, sums);
    }
    *score = score_of(search, halvings, sums);
    return KDE_OK;
}

/* Fits parabolas through ever closer points around the best of the grid. */
static KdeStatus refine(const Search *search, const double *grid, int points, int per_halving, double *width,
                        bool *at_bound)
{
    int best = 0;

    for (int k = 1; k < points; k++)
        if (grid[k] < grid[best])
            best = k;
    double step = 1.0 / per_halving, centre = best * step;
    *at_bound = best == 0 || best >= HALVINGS * per_halving;
    if (*at_bound) {
        *width = width_at(search, KDE_MIN(centre, HALVINGS));
        return KDE_OK;
    }
    double scores[3] = {grid[best - 1], grid[best], grid[best + 1]};
    for (int round = 1;; round++) {
        double curvature = scores[0] - 2 * scores[1] + scores[2];
        if (curvature > 0)
            centre += step * KDE_CLAMP((scores[0] - scores[2]) / (2 * curvature), -1, 1);
        step /= 3;
        /* Closer points would differ by little more than rounding. */
        if (round == REFINEMENTS || step < 0.02)
            break;
        for (int k = 0; k < 3; k++)
            KDE_TRY(score_at(search, KDE_CLAMP(centre + (k - 1) * step, 0, HALVINGS), &scores[k]));
    }
    *width = width_at(search, centre);
    return KDE_OK;
}

KdeStatus lscv_scalar_binned(const Host *host, const double *x, size_t count, double *width, bool *at_bound)
{
    Lags octaves[OCTAVES];
    Search search = {count, 1, WIDEST * normal_reference(count, 1), NULL, octaves};
    double grid[FINE_POINTS];
    int points = HALVINGS * FINE_PER_HALVING + 1;

    for (int k = 0; k < OCTAVES; k++)
        KDE_TRY(count_lags(host, x, count, width_at(&search, 2.0 * (k + 1)) / STEPS_PER_WIDTH, &octaves[k]));
    for (int k = 0; k < points; k++)
        KDE_TRY(score_at(&search, (double)k / FINE_PER_HALVING, &grid[k]));
    return refine(&search, grid, points, FINE_PER_HALVING, width, at_bound);
}

/* Grid points one halving apart are rungs of one ladder, so the whole grid takes one pass over the pairs. */
KdeStatus lscv_scalar_pairs(PairSession *session, bool fine_grid, double *width, bool *at_bound)
{
    size_t count = session->points.count;
    int dims = session->points.dims, per_halving = fine_grid ? FINE_PER_HALVING : COARSE_PER_HALVING;
    int points = fine_grid ? FINE_POINTS : HALVINGS * per_halving + 1;
    Search search = {count, dims, WIDEST * normal_reference(count, dims), session, NULL};
    double rates[LADDER_MAX_RATES], sums[PAIR_MAX_SUMS], grid[FINE_POINTS];
    int first_sum[FINE_POINTS];
    Matrix transform;
    PairRequest request = {PAIR_LADDER, transform, rates, 0};

    for (int k = 0; k < points; k++) {
        if (k / per_halving % (LADDER_RUNGS - 1) == 0) {
            first_sum[k] = request.rate_count * LADDER_RUNGS;
            rates[request.rate_count++] = exp2((double)k / per_halving);
        } else {
            first_sum[k] = first_sum[k - per_halving] + 1;
        }
    }
    matrix_diagonal(transform, dims, 1 / search.widest);
    KDE_TRY(pair_session_sum(session, &request, sums));
    for (int k = 0; k < points; k++)
        grid[k] = score_of(&search, (double)k / per_halving, sums + first_sum[k]);
    return refine(&search, grid, points, per_halving, width, at_bound);
}
