#include "bandwidth/lscv_matrix.h"

#include <math.h>
#include <nlopt.h>

#include "backend/random.h"
#include "bandwidth/lscv_objective.h"
#include "bandwidth/normal_reference.h"
#include "bandwidth/square_matrix.h"

#define MAX_PARAMETERS (KDE_MAX_DIMS * (KDE_MAX_DIMS + 1) / 2)
/* Ties make the score fall without end, so widths stay within these multiples of the normal reference. */
#define NARROWEST (1.0 / 64)
#define WIDEST 16.0
/* A parameter this close to a bound counts as on it. */
#define BOUND_MARGIN 1e-3

/* The optimiser's settings, which are empirical. */
#define MAX_EVALUATIONS 500
#define SCORE_TOLERANCE 2e-7
#define INITIAL_STEP 0.1

/* Local optima appear with the number of parameters. */
#define FEWEST_RESTARTED_DIMS 4
#define STARTS 6
/* A further start moves each parameter by up to this much. */
#define START_SCATTER 0.5

typedef struct Search {
    PairSession *session;
    nlopt_opt optimiser;
    int dims, parameters;
    int position[MAX_PARAMETERS]; /* of each parameter in T */
    double start_width;
    double unit; /* the size of the first score, so that the optimiser sees values near 1 */
    double low[MAX_PARAMETERS], high[MAX_PARAMETERS];
    double best_score, best[MAX_PARAMETERS]; /* since the last start */
    KdeStatus status;
} Search;

static bool on_diagonal(const Search *search, int parameter)
{
    return search->position[parameter] % (search->dims + 1) == 0;
}

/* Makes T from the parameters x. */
static void unpack(const Search *search, const double *x, double *transform)
{
    matrix_diagonal(transform, search->dims, 0);
    for (int p = 0; p < search->parameters; p++) {
        double multiple = on_diagonal(search, p) ? exp(x[p]) : x[p];
        transform[search->position[p]] = multiple / search->start_width;
    }
}

/* Solves T * X = right in place. This runs under NLopt for every step, on a matrix of a few rows. */
static void solve_lower(const double *transform, int dims, double *right)
{
    for (int column = 0; column < dims; column++)
        for (int a = 0; a < dims; a++) {
            for (int b = 0; b < a; b++)
                right[a * dims + column] -= transform[a * dims + b] * right[b * dims + column];
            right[a * dims + column] /= transform[a * dims + a];
        }
}

/* |H|^(-1/2), as a multiple of its value at the start. */
static double relative_determinant(const Search *search, const double *transform)
{
    double determinant = 1;

    for (int a = 0; a < search->dims; a++)
        determinant *= transform[a * search->dims + a] * search->start_width;
    return determinant;
}

/*
 * The score is det(T) c (2 S / n^2 + 1 / n), where c = (4 pi)^(-dims/2) and S sums e - 2^(dims/2 + 1) e^2
 * over the pairs. A pair's term changes with q at the rate -w / 4, where w is its weight in PAIR_GRADIENT,
 * and q changes with T at the rate 2 delta delta' inverse(T)'. So with M the matrix of those sums, the pairs
 * contribute -det(T) c M inverse(T)' / n^2. M is symmetric, so that product is the transpose of inverse(T) M.
 *
 * A parameter on the diagonal is a logarithm. So its slope is multiplied by its element of T, and through
 * det(T) it gains the score itself. Overwrites M.
 */
static void find_gradient(const Search *search, const double *transform, double score, double *moments,
                          double *gradient)
{
    int dims = search->dims;
    double n = (double)search->session->points.count;
    double factor =
        -relative_determinant(search, transform) * pow(4 * KDE_PI, -dims / 2.0) / (n * n * search->unit);

    solve_lower(transform, dims, moments);
    for (int p = 0; p < search->parameters; p++) {
        int at = search->position[p];
        int row = at / dims, column = at % dims;
        double slope = factor * moments[column * dims + row];

        gradient[p] = on_diagonal(search, p) ? score + slope * transform[at] : slope / search->start_width;
    }
}

/* NLopt's callback. It keeps the best point itself, so that the point survives a search that fails. */
static double objective(unsigned parameters, const double *x, double *gradient, void *state)
{
    Search *search = state;
    double sums[PAIR_MAX_SUMS] = {0};
    Matrix transform = {0};
    PairRequest request = {.kind = gradient != NULL ? PAIR_GRADIENT : PAIR_SCORE, .transform = transform};

    unpack(search, x, transform);
    if (search->status == KDE_OK)
        search->status = pair_session_sum(search->session, &request, sums);
    if (search->status != KDE_OK) {
        nlopt_force_stop(search->optimiser);
        if (gradient != NULL)
            memset(gradient, 0, sizeof(double) * parameters);
        return HUGE_VAL;
    }

    double score = relative_determinant(search, transform) *
                   lscv_objective(search->session->points.count, search->dims, sums);
    if (search->unit == 0)
        search->unit = fabs(score) > 0 ? fabs(score) : 1;
    score /= search->unit;

    if (score < search->best_score) {
        search->best_score = score;
        memcpy(search->best, x, sizeof(double) * parameters);
    }
    if (gradient != NULL)
        find_gradient(search, transform, score, sums + SCORE_SUMS, gradient);
    return score;
}

/* Runs one algorithm from the best point so far. */
static nlopt_result optimise(Search *search, nlopt_algorithm algorithm)
{
    double x[MAX_PARAMETERS], score;

    search->optimiser = nlopt_create(algorithm, search->parameters);
    if (search->optimiser == NULL)
        return NLOPT_OUT_OF_MEMORY;

    memcpy(x, search->best, sizeof x);
    nlopt_set_min_objective(search->optimiser, objective, search);
    nlopt_set_lower_bounds(search->optimiser, search->low);
    nlopt_set_upper_bounds(search->optimiser, search->high);
    nlopt_set_ftol_rel(search->optimiser, SCORE_TOLERANCE);
    nlopt_set_maxeval(search->optimiser, MAX_EVALUATIONS);
    nlopt_set_initial_step1(search->optimiser, INITIAL_STEP);

    nlopt_result result = nlopt_optimize(search->optimiser, x, &score);
    nlopt_destroy(search->optimiser);
    return result;
}

/* Start 0 is the given width itself, and the others are scattered around it. */
static void move_to_start(Search *search, int start)
{
    search->best_score = HUGE_VAL;
    if (start == 0) {
        memset(search->best, 0, sizeof search->best);
        return;
    }
    for (int p = 0; p < search->parameters; p++) {
        double move = START_SCATTER * (2 * uniform_at(start, p) - 1);
        search->best[p] = KDE_CLAMP(move, search->low[p], search->high[p]);
    }
}

static bool best_is_on_bound(const Search *search)
{
    for (int p = 0; p < search->parameters; p++)
        if (search->best[p] < search->low[p] + BOUND_MARGIN ||
            search->best[p] > search->high[p] - BOUND_MARGIN)
            return true;
    return false;
}

/* Descends from one start to a local optimum, and leaves that in search->best. */
static KdeStatus descend(Search *search, int start, bool *at_bound)
{
    move_to_start(search, start);
    nlopt_result result = optimise(search, NLOPT_LD_SLSQP);

    /*
     * A line search also gives up at the optimum, on rounding; only one that never moved needs help. Its best
     * score is still the unit. That is set at start 0, so only there can this tell.
     */
    bool never_moved = fabs(search->best_score) == 1;
    if (result < 0 && search->status == KDE_OK && never_moved)
        optimise(search, NLOPT_LN_NELDERMEAD);
    KDE_TRY(search->status);

    /* A search that never settles is following a few points that a thin H can join, and has no minimum. */
    *at_bound = result == NLOPT_MAXEVAL_REACHED || best_is_on_bound(search);
    return search->unit == 0 ? KDE_SEARCH_FAILED : KDE_OK;
}

static void add_parameter(Search *search, int row, int column, double low, double high)
{
    int p = search->parameters++;

    search->position[p] = row * search->dims + column;
    search->low[p] = low;
    search->high[p] = high;
}

/* T holds inverse widths, so the narrowest width gives the upper bound, and the widest the lower. */
static void add_parameters(Search *search, bool diagonal)
{
    double relative = search->start_width / normal_reference(search->session->points.count, search->dims);
    double largest = relative / NARROWEST;
    double smallest = relative / WIDEST;

    for (int a = 0; a < search->dims; a++) {
        if (!diagonal)
            for (int b = 0; b < a; b++)
                add_parameter(search, a, b, -largest, largest);
        add_parameter(search, a, a, log(smallest), log(largest));
    }
}

/* Replaces the transform, which is the first start's, by any better one that lies within the bounds. */
static KdeStatus try_further_starts(Search *search, int starts, double *transform)
{
    double least = search->best_score;

    for (int start = 1; start < starts; start++) {
        bool at_bound;

        KDE_TRY(descend(search, start, &at_bound));
        if (!at_bound && search->best_score < least) {
            least = search->best_score;
            unpack(search, search->best, transform);
        }
    }
    return KDE_OK;
}

int lscv_starts(int dims, bool diagonal)
{
    return diagonal || dims < FEWEST_RESTARTED_DIMS ? 1 : STARTS;
}

KdeStatus lscv_matrix(PairSession *session, bool diagonal, int starts, double width, double *factor,
                      bool *at_bound)
{
    int dims = session->points.dims;
    Search search = {.session = session, .dims = dims, .start_width = width};
    Matrix transform = {0};

    add_parameters(&search, diagonal);
    KDE_TRY(descend(&search, 0, at_bound));
    unpack(&search, search.best, transform);

    /* Where the score falls without end, other starts only find further ways down. */
    if (!*at_bound)
        KDE_TRY(try_further_starts(&search, starts, transform));

    /* The inverse of H is T' T, so H's factor is the inverse of T. */
    matrix_diagonal(factor, dims, 1);
    solve_lower(transform, dims, factor);
    return KDE_OK;
}
