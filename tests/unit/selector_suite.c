/* Properties of the selectors on awkward data. */
#include "suites.h"

#include "backend/backends.h"

#include "bandwidth/cholesky.h"
#include "bandwidth/lscv_matrix.h"
#include "bandwidth/lscv_objective.h"
#include "bandwidth/lscv_scalar.h"
#include "bandwidth/square_matrix.h"

static Data awkward_column(const Host *host, int shape, double scale)
{
    double *values = KDE_NEW(host, double, 1200);
    Random random = {shape, 0};

    for (int i = 0; i < 1200; i++) {
        double z = draw_normal(&random);
        double shapes[] = {exp(2.5 * z),   i == 0 ? 1e9 : z,         round(2 * z),
                           i % 10 ? 0 : z, z / draw_normal(&random), z * 1e-3 + (i % 2)};
        values[i] = shapes[shape] * scale;
    }
    return (Data){values, 1200, 1};
}

static void linear_route_holds_its_tolerance(void)
{
    Host host = test_host(NULL, 2), reference = test_host(&scalar_backend, 1);
    Bandwidth fast, exact;
    double fast_score, exact_score;

    for (int shape = 0; shape < 6; shape++) {
        Data data = awkward_column(&host, shape, 1);
        CHECK_OK(bandwidth_select(&host, data, METHOD_PLUGIN, false, &fast));
        CHECK_OK(bandwidth_select(&reference, data, METHOD_PLUGIN, true, &exact));
        CHECK(close_to(fast.width[0], exact.width[0], 2e-5), "shape %d: %g, not %g", shape, fast.width[0],
              exact.width[0]);
        CHECK_OK(bandwidth_select(&host, data, METHOD_LSCV_SCALAR, false, &fast));
        CHECK_OK(bandwidth_select(&host, data, METHOD_LSCV_SCALAR, true, &exact));
        CHECK_OK(bandwidth_score(&reference, data, &fast, &fast_score));
        CHECK_OK(bandwidth_score(&reference, data, &exact, &exact_score));
        CHECK(close_to(fast_score, exact_score, 1e-4), "shape %d: score %g, not %g", shape, fast_score,
              exact_score);
    }
}

static void bandwidth_scales_with_the_data(void)
{
    Host host = test_host(NULL, 2);
    Bandwidth plain, scaled;

    for (Method method = 0; method < METHOD_COUNT; method++)
        for (int exponent = -300; exponent <= 300; exponent += 200) {
            CHECK_OK(bandwidth_select(&host, awkward_column(&host, 0, 1), method, false, &plain));
            CHECK_OK(
                bandwidth_select(&host, awkward_column(&host, 0, pow(10, exponent)), method, false, &scaled));
            CHECK(close_to(scaled.width[0], plain.width[0] * pow(10, exponent), 1e-6), "%s at 1e%d",
                  method_names[method], exponent);
        }
}

#define MIXTURE_POINTS 600
#define MANY_STARTS 20

/* Three normal clusters, axis by axis, of about unit variance. */
static double *draw_mixture(const Host *host, int dims, uint64_t seed)
{
    double *points = KDE_NEW(host, double, (size_t)MIXTURE_POINTS *dims);
    Random random = {seed, 0};

    for (int a = 0; a < dims; a++) {
        double centres[] = {draw_normal(&random), draw_normal(&random), draw_normal(&random)};
        for (int i = 0; i < MIXTURE_POINTS; i++)
            points[a * MIXTURE_POINTS + i] =
                0.6 * centres[i % 3] + (0.5 + 0.2 * ((i + a) % 3)) * draw_normal(&random);
    }
    return points;
}

static double score_from_starts(PairSession *session, int starts)
{
    int dims = session->points.dims;
    double width, determinant = 1, sums[PAIR_MAX_SUMS] = {0};
    Matrix factor, covariance = {0}, transform;
    bool at_bound;

    CHECK_OK(lscv_scalar_pairs(session, false, &width, &at_bound));
    CHECK_OK(lscv_matrix(session, false, starts, width, factor, &at_bound));
    for (int k = 0; k < dims * dims; k++)
        for (int c = 0; c < dims; c++)
            covariance[k] += factor[k / dims * dims + c] * factor[k % dims * dims + c];
    CHECK_OK(cholesky(covariance, dims, factor, transform));
    CHECK_OK(pair_session_sum(session, &(PairRequest){.kind = PAIR_SCORE, .transform = transform}, sums));
    for (int a = 0; a < dims; a++)
        determinant *= transform[a * dims + a];
    return determinant * lscv_objective(MIXTURE_POINTS, dims, sums);
}

static void a_few_starts_find_what_many_do(void)
{
    Host host = test_host(NULL, 1);
    PairSession session;

    for (int dims = 4; dims <= 8; dims++) {
        CHECK_OK(pair_session_open(&session, &host, draw_mixture(&host, dims, 0), MIXTURE_POINTS, dims, 100));
        double few = score_from_starts(&session, lscv_starts(dims, false)),
               many = score_from_starts(&session, MANY_STARTS);
        CHECK(many < 0 && close_to(few, many, 1e-3), "%d columns: %g, and %g from many starts", dims, few,
              many);
        pair_session_close(&session);
    }
}

static void degenerate_data_is_named(void)
{
    static const double constant[] = {1, 5, 2, 5, 4, 5, 8, 5}, collinear[] = {1, 3, 2, 5, 4, 9, 8, 17};
    Host host = test_host(NULL, 2);
    Bandwidth found;

    CHECK(bandwidth_select(&host, (Data){constant, 4, 2}, METHOD_LSCV_FULL, false, &found) ==
                  KDE_CONSTANT_COLUMN &&
              found.faulty_axis == 1,
          "constant");
    CHECK(bandwidth_select(&host, (Data){collinear, 4, 2}, METHOD_LSCV_FULL, false, &found) == KDE_COLLINEAR,
          "collinear");
    CHECK(bandwidth_select(&host, (Data){collinear, 2, 4}, METHOD_NORMAL, false, &found) ==
              KDE_TOO_FEW_POINTS,
          "n <= d");
    CHECK(bandwidth_from_matrix((double[]){1, 2, 2, 1}, 2, &found) == KDE_NOT_POSITIVE_DEFINITE,
          "indefinite");
    Data ties = awkward_column(&host, 2, 1);
    CHECK_OK(bandwidth_select(&host, (Data){ties.values, 600, 2}, METHOD_LSCV_FULL, false, &found));
    CHECK(found.at_bound && found.width[0] > 0, "ties");
    CHECK_OK(bandwidth_select(&host, draw_data(&host, 256, 8, 1), METHOD_LSCV_FULL, false, &found));
    CHECK(found.at_bound && found.width[0] > 0, "few points in many columns");
}

static void a_search_can_be_cancelled_anywhere(void)
{
    Host host = test_host(NULL, 2);
    Data data = draw_data(&host, 100, 2, 3);
    Bandwidth found;
    long polls = 1;

    for (cancel_after(polls);
         bandwidth_select(&host, data, METHOD_LSCV_FULL, false, &found) == KDE_CANCELLED;)
        cancel_after(++polls);
    CHECK(polls > 30 && found.width[0] > 0, "finished after %ld polls", polls);
}

void run_selector_suite(void)
{
    RUN(linear_route_holds_its_tolerance);
    RUN(bandwidth_scales_with_the_data);
    RUN(a_few_starts_find_what_many_do);
    RUN(degenerate_data_is_named);
    RUN(a_search_can_be_cancelled_anywhere);
}
