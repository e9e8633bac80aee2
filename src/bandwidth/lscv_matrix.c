/*
 * Least-squares cross-validation of a diagonal or full H. The parameters are the Cholesky factor T of
 * H's inverse, as a multiple of the starting one and with a logarithmic diagonal. So every step is
 * positive definite, and T is the very transform that the pair sums take.
 */
#include <nlopt.h>

#include "backend/random.h"
#include "bandwidth/selectors.h"

#define MAX_PARAMETERS (KDE_MAX_DIMS * (KDE_MAX_DIMS + 1) / 2)
/* Ties make the score fall without end, so widths stay within these multiples of the normal reference. */
#define NARROWEST (1.0 / 64)
#define WIDEST 16.0
#define MAX_EVALUATIONS 500
#define SCORE_TOLERANCE 2e-7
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

static void unpack(const Search *search, const double *x, double *transform)
{
    matrix_diagonal(transform, search->dims, 0);
    for (int p = 0; p < search->parameters; p++)
        transform[search->position[p]] = (on_diagonal(search, p) ? exp(x[p]) : x[p]) / search->start_width;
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

static double objective(unsigned parameters, const double *x, double *gradient, void *state)
{
    Search *search = state;
    int dims = search->dims;
    size_t count = search->session->points.count;
    double sums[PAIR_MAX_SUMS] = {0}, determinant = 1;
    Matrix transform = {0};

    unpack(search, x, transform);
    PairRequest request = {.kind = gradient != NULL ? PAIR_GRADIENT : PAIR_SCORE, .transform = transform};
    if (search->status == KDE_OK)
        search->status = pair_session_sum(search->session, &request, sums);
    if (search->status != KDE_OK) {
        nlopt_force_stop(search->optimiser);
        if (gradient != NULL)
            memset(gradient, 0, sizeof(double) * parameters);
        return HUGE_VAL;
    }

    for (int a = 0; a < dims; a++)
        determinant *= transform[a * dims + a] * search->start_width;
    double score = determinant * lscv_objective(count, dims, sums);
    if (search->unit == 0)
        search->unit = fabs(score) > 0 ? fabs(score) : 1;
    score /= search->unit;
    if (score < search->best_score) {
        search->best_score = score;
        memcpy(search->best, x, sizeof(double) * parameters);
    }
    if (gradient == NULL)
        return score;

    /* With M the matrix from the pair sums, the pairs contribute a multiple of M * inverse(T)'. */
    double factor =
        -determinant * pow(4 * KDE_PI, -dims / 2.0) / ((double)count * (double)count * search->unit);
    solve_lower(transform, dims, sums + 2);
    for (int p = 0; p < search->parameters; p++) {
        int at = search->position[p];
        double slope = factor * sums[2 + at % dims * dims + at / dims];
        gradient[p] = on_diagonal(search, p) ? score + slope * transform[at] : slope / search->start_width;
    }
    return score;
}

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
    nlopt_set_initial_step1(search->optimiser, 0.1);
    nlopt_result result = nlopt_optimize(search->optimiser, x, &score);
    nlopt_destroy(search->optimiser);
    return result;
}

/* Leaves the optimum nearest to one start in the search. */
static KdeStatus descend(Search *search, int start, bool *at_bound)
{
    search->best_score = HUGE_VAL;
    for (int p = 0; p < search->parameters; p++) {
        double move = start == 0 ? 0 : START_SCATTER * (2 * uniform_at(start, p) - 1);
        search->best[p] = start == 0 ? 0 : KDE_CLAMP(move, search->low[p], search->high[p]);
    }
    /* A line search also gives up at the optimum, on rounding; only one that never moved needs help. */
    nlopt_result result = optimise(search, NLOPT_LD_SLSQP);
    if (result < 0 && search->status == KDE_OK && fabs(search->best_score) == 1)
        optimise(search, NLOPT_LN_NELDERMEAD);
    KDE_TRY(search->status);

    /* A search that never settles is following a few points that a thin H can join, and has no minimum. */
    *at_bound = result == NLOPT_MAXEVAL_REACHED;
    for (int p = 0; p < search->parameters; p++)
        *at_bound |= search->best[p] < search->low[p] + 1e-3 || search->best[p] > search->high[p] - 1e-3;
    return search->unit == 0 ? KDE_SEARCH_FAILED : KDE_OK;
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
    double relative = width / normal_reference(session->points.count, dims);
    Matrix transform = {0};

    for (int a = 0; a < dims; a++)
        for (int b = diagonal ? a : 0; b <= a; b++) {
            int p = search.parameters++;
            search.position[p] = a * dims + b;
            search.high[p] = a == b ? log(relative / NARROWEST) : relative / NARROWEST;
            search.low[p] = a == b ? log(relative / WIDEST) : -search.high[p];
        }
    KDE_TRY(descend(&search, 0, at_bound));
    unpack(&search, search.best, transform);

    /* Where the score falls without end, other starts only find further ways down. */
    double least = search.best_score;
    for (int start = 1; start < starts && !*at_bound; start++) {
        bool unbounded;
        KDE_TRY(descend(&search, start, &unbounded));
        if (!unbounded && search.best_score < least) {
            least = search.best_score;
            unpack(&search, search.best, transform);
        }
    }
    matrix_diagonal(factor, dims, 1);
    solve_lower(transform, dims, factor);
    return KDE_OK;
}
