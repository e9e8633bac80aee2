#include "bandwidth/lscv_scalar.h"

#include <math.h>

#include "bandwidth/binning.h"
#include "bandwidth/lscv_objective.h"
#include "bandwidth/normal_reference.h"
#include "bandwidth/square_matrix.h"

/*
 * The search runs down from 4 times the normal reference to a sixteenth of it. A width's place in that range
 * is how often the squared width has been halved. An octave, which halves the width, is two such halvings.
 */
#define WIDEST 4.0
#define HALVINGS 12
#define OCTAVES (HALVINGS / 2)

#define COARSE_PER_HALVING 4
#define FINE_PER_HALVING 12
/* As many as in the paper that docs/bandwidth.md follows. The last few lie beyond the range. */
#define FINE_POINTS 150

/* Each parabola of the refinement goes through points this many times closer than the one before. */
#define STEP_DIVISOR 3
#define MAX_PARABOLAS 3
/* In halvings. The scores of closer points would differ by little more than rounding. */
#define SMALLEST_STEP 0.02

/* Binning steps in the narrowest width of an octave; MAX_LAGS then reaches 9 of its widest. */
#define STEPS_PER_WIDTH 11

typedef struct Search {
    size_t count;
    int dims;
    double widest;
    PairSession *session; /* NULL takes the binned route */
    const Lags *octaves;  /* on that route, the lags for each octave */
} Search;

/* Point k lies at k / per_halving halvings. */
typedef struct ScoreGrid {
    int points;
    int per_halving;
    double scores[FINE_POINTS];
} ScoreGrid;

static double width_at(const Search *search, double halvings)
{
    return search->widest * exp2(-halvings / 2);
}

static double score_from_sums(const Search *search, double halvings, const double sums[SCORE_SUMS])
{
    return lscv_objective(search->count, search->dims, sums) / pow(width_at(search, halvings), search->dims);
}

static KdeStatus score_at(const Search *search, double halvings, double *score)
{
    double width = width_at(search, halvings);
    double sums[SCORE_SUMS];

    if (search->session != NULL) {
        Matrix transform;
        PairRequest request = {.kind = PAIR_SCORE, .transform = transform};

        matrix_diagonal(transform, search->dims, 1 / width);
        KDE_TRY(pair_session_sum(search->session, &request, sums));
    } else {
        int octave = KDE_MIN((int)(halvings / 2), OCTAVES - 1);

        sum_lags(&search->octaves[octave], search->count, PAIR_SCORE, width, sums);
    }
    *score = score_from_sums(search, halvings, sums);
    return KDE_OK;
}

/*
 * Given the scores at -1, 0 and 1, the place between those where the parabola through them is least. Its
 * slope at 0 is half the difference of the outer two. Returns 0 if it has no minimum.
 */
static double parabola_minimum(const double scores[3])
{
    double curvature = scores[0] - 2 * scores[1] + scores[2];

    if (curvature > 0)
        return KDE_CLAMP((scores[0] - scores[2]) / (2 * curvature), -1, 1);
    return 0;
}

/* Fits parabolas through ever closer points, starting from an inner point of the grid and its neighbours. */
static KdeStatus refine(const Search *search, const ScoreGrid *grid, int best, double *width)
{
    double step = 1.0 / grid->per_halving;
    double centre = best * step;

    centre += step * parabola_minimum(&grid->scores[best - 1]);
    for (int parabola = 1; parabola < MAX_PARABOLAS; parabola++) {
        double scores[3];

        step /= STEP_DIVISOR;
        if (step < SMALLEST_STEP)
            break;
        for (int k = 0; k < 3; k++)
            KDE_TRY(score_at(search, KDE_CLAMP(centre + (k - 1) * step, 0, HALVINGS), &scores[k]));
        centre += step * parabola_minimum(scores);
    }
    *width = width_at(search, centre);
    return KDE_OK;
}

static KdeStatus choose_width(const Search *search, const ScoreGrid *grid, double *width, bool *at_bound)
{
    int best = 0;

    for (int k = 1; k < grid->points; k++)
        if (grid->scores[k] < grid->scores[best])
            best = k;

    *at_bound = best == 0 || best >= HALVINGS * grid->per_halving;
    if (*at_bound) {
        *width = width_at(search, best == 0 ? 0 : HALVINGS);
        return KDE_OK;
    }
    return refine(search, grid, best, width);
}

KdeStatus lscv_scalar_binned(const Host *host, const double *x, size_t count, double *width, bool *at_bound)
{
    Lags octaves[OCTAVES];
    Search search = {
        .count = count, .dims = 1, .widest = WIDEST * normal_reference(count, 1), .octaves = octaves};
    ScoreGrid grid = {.points = HALVINGS * FINE_PER_HALVING + 1, .per_halving = FINE_PER_HALVING};

    for (int k = 0; k < OCTAVES; k++) {
        double narrowest = width_at(&search, 2.0 * (k + 1));
        KDE_TRY(count_lags(host, x, count, narrowest / STEPS_PER_WIDTH, &octaves[k]));
    }

    for (int k = 0; k < grid.points; k++)
        KDE_TRY(score_at(&search, (double)k / grid.per_halving, &grid.scores[k]));
    return choose_width(&search, &grid, width, at_bound);
}

/*
 * Scores the whole grid in one pass over the pairs. Halving the squared width squares a pair's e, so points
 * one halving apart take neighbouring rungs of one PAIR_LADDER rate. A point needs e and e^2, which are its
 * own rung and the next, so one rate serves LADDER_RUNGS - 1 points.
 */
static KdeStatus score_grid_in_one_pass(const Search *search, ScoreGrid *grid)
{
    double rates[LADDER_MAX_RATES];
    double sums[PAIR_MAX_SUMS];
    int first_sum[FINE_POINTS];
    Matrix transform;
    PairRequest request = {.kind = PAIR_LADDER, .transform = transform, .rates = rates};

    for (int k = 0; k < grid->points; k++) {
        int whole_halvings = k / grid->per_halving;

        if (whole_halvings % (LADDER_RUNGS - 1) == 0) {
            first_sum[k] = request.rate_count * LADDER_RUNGS;
            rates[request.rate_count++] = exp2((double)k / grid->per_halving);
        } else {
            first_sum[k] = first_sum[k - grid->per_halving] + 1;
        }
    }

    matrix_diagonal(transform, search->dims, 1 / search->widest);
    KDE_TRY(pair_session_sum(search->session, &request, sums));

    for (int k = 0; k < grid->points; k++)
        grid->scores[k] = score_from_sums(search, (double)k / grid->per_halving, sums + first_sum[k]);
    return KDE_OK;
}

KdeStatus lscv_scalar_pairs(PairSession *session, bool fine_grid, double *width, bool *at_bound)
{
    size_t count = session->points.count;
    int dims = session->points.dims;
    Search search = {
        .count = count, .dims = dims, .widest = WIDEST * normal_reference(count, dims), .session = session};
    ScoreGrid grid = {.points = fine_grid ? FINE_POINTS : HALVINGS * COARSE_PER_HALVING + 1,
                      .per_halving = fine_grid ? FINE_PER_HALVING : COARSE_PER_HALVING};

    KDE_TRY(score_grid_in_one_pass(&search, &grid));
    return choose_width(&search, &grid, width, at_bound);
}
