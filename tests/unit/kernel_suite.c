/* The pair sums of one back end against the scalar reference, at sizes around every tile's edge. */
#include "suites.h"

#include <fenv.h>

#include "backend/backends.h"
#include "backend/pair_sums.h"

const Backend *tested_backend;

static KdeStatus sum_with(const Backend *backend, int threads, size_t count, int dims, PairKind kind,
                          double *sums)
{
    static const double rates[] = {0.25, 1, 3, 7, 16, 40, 100};
    Host host = test_host(backend, threads);
    double transform[KDE_MAX_DIMS * KDE_MAX_DIMS];
    PairSession session;

    for (int k = 0; k < dims * dims; k++)
        transform[k] = k / dims == k % dims ? 2 / sqrt(dims) : k / dims > k % dims ? 0.05 : 0;
    KDE_TRY(pair_session_open(&session, &host, draw_data(&host, count, dims, count).values, count, dims, 1));
    KdeStatus status =
        pair_session_sum(&session, &(PairRequest){kind, transform, rates, kind == PAIR_LADDER ? 7 : 0}, sums);
    pair_session_close(&session);
    return status;
}

static void compare_with_scalar(size_t count, int dims, PairKind kind)
{
    double got[PAIR_MAX_SUMS] = {0}, expected[PAIR_MAX_SUMS] = {0}, scale = (double)count;
    int width = PAIR_SUM_COUNT(kind, dims, 7);

    CHECK_OK(sum_with(tested_backend, 2, count, dims, kind, got));
    CHECK_OK(sum_with(&scalar_backend, 1, count, dims, kind, expected));
    for (int k = kind == PAIR_GRADIENT ? 2 : width; k < width; k++)
        scale = fmax(scale, fabs(expected[k]));
    /* The plug-in's terms cancel, so their size is that of the number of pairs. */
    scale = kind <= PAIR_PSI6 ? scale * scale / 10 : scale;
    for (int k = 0; k < width; k++)
        CHECK(fabs(got[k] - expected[k]) <= 6e-5 * (fabs(expected[k]) + scale),
              "kind %d, %zu x %d, sum %d: %g, not %g", kind, count, dims, k, got[k], expected[k]);
}

static void sums_match_at_every_edge(void)
{
    static const size_t counts[] = {1, 2, 7, 63, 64, 65, 127, 129, 255, 256, 257, 511, 513, 1087, 1089};

    for (size_t c = 0; c < sizeof counts / sizeof *counts; c++)
        for (PairKind kind = PAIR_PSI4; kind <= PAIR_GRADIENT; kind++)
            compare_with_scalar(counts[c], kind <= PAIR_PSI6 ? 1 : 2, kind);
}

static void sums_match_in_every_dimension(void)
{
    for (int dims = 1; dims <= KDE_MAX_DIMS; dims++)
        for (PairKind kind = PAIR_LADDER; kind <= PAIR_GRADIENT; kind++)
            compare_with_scalar(dims == 16 ? 260 : 150, dims, kind);
}

/* Twins are where a distance from dot products cancels most. Their lengths run past its limit. */
static void distant_twins_keep_their_precision(void)
{
    enum {
        HALF = 4 * STRIP_ROWS,
        COUNT = 2 * HALF
    };
    Host host = test_host(tested_backend, 2);
    double *points = KDE_NEW(&host, double, (size_t)COUNT *KDE_MAX_DIMS);
    Random random = {3, 0};

    for (size_t a = 0; a < KDE_MAX_DIMS; a++)
        for (size_t i = 0; i < HALF; i++)
            points[a * COUNT + i] = points[a * COUNT + HALF + i] = draw_normal(&random);
    for (int step = 0; step < 12; step++) {
        double transform[KDE_MAX_DIMS * KDE_MAX_DIMS] = {0}, sums[2] = {0};
        PairSession session;
        for (size_t a = 0; a < KDE_MAX_DIMS; a++)
            transform[a * (KDE_MAX_DIMS + 1)] = 2.5 * pow(1.5, step);
        CHECK_OK(pair_session_open(&session, &host, points, COUNT, KDE_MAX_DIMS, 1));
        CHECK_OK(
            pair_session_sum(&session, &(PairRequest){.kind = PAIR_SCORE, .transform = transform}, sums));
        pair_session_close(&session);
        CHECK(close_to(sums[1], HALF, 1e-5), "step %d: %.9g", step, sums[1]);
    }
}

static void threads_do_not_change_sums(void)
{
    double one[PAIR_MAX_SUMS] = {0}, several[PAIR_MAX_SUMS] = {0};
    volatile float tiny = 1e-38F;

    CHECK_OK(sum_with(tested_backend, 1, 700, 3, PAIR_GRADIENT, one));
    CHECK_OK(sum_with(tested_backend, 3, 700, 3, PAIR_GRADIENT, several));
    for (int k = 0; k < 11; k++)
        CHECK(one[k] == several[k], "sum %d", k);
    CHECK(tiny / 16 > 0 && fegetround() == FE_TONEAREST, "the floating-point state changed");
}

static void sums_can_be_cancelled(void)
{
    double sums[PAIR_MAX_SUMS];

    cancel_after(1);
    CHECK(sum_with(tested_backend, 2, 300, 2, PAIR_SCORE, sums) == KDE_CANCELLED, "status");
}

static void cell_mass_matches(void)
{
    static const uint8_t ranks[2][CELL_POINTS] = {{3, 1, 7, 0, 2, 6, 5, 4}, {0, 2, 1, 3, 7, 5, 6, 4}};
    double smoothing[CELL_POINTS * CELL_POINTS];
    Random random = {1, 0};
    CutAxis axes[3];

    for (int k = 0; k < CELL_POINTS * CELL_POINTS; k++)
        smoothing[k] = 1.0 / (1 + __builtin_abs(k / CELL_POINTS - k % CELL_POINTS));
    for (int a = 0; a < 3; a++) {
        axes[a] = (CutAxis){.smoothing = smoothing, .kernel_strata = ranks[a % 2]};
        for (int stratum = 0; stratum < CELL_POINTS; stratum++)
            axes[a].strata[stratum] = draw_uniform(&random);
        CHECK(close_to(tested_backend->cell_mass(axes, a + 1), scalar_backend.cell_mass(axes, a + 1), 1e-13),
              "%d axes", a + 1);
    }
}

void run_kernel_suite(void)
{
    if (tested_backend != &scalar_backend) {
        RUN(sums_match_at_every_edge);
        RUN(sums_match_in_every_dimension);
        RUN(distant_twins_keep_their_precision);
        if (tested_backend->device == NULL)
            RUN(cell_mass_matches);
    }
    RUN(threads_do_not_change_sums);
    RUN(sums_can_be_cancelled);
}

void on_each_backend(void (*suite)(void))
{
    const char *detail;

    for (KernelSet id = BACKEND_SCALAR; id < BACKEND_CUDA; id++) {
        tested_backend = backend_get(id);
        bool available = tested_backend->available(&detail);
        printf("# %s: %s\n", tested_backend->name, detail);
        if (available)
            suite();
    }
}
