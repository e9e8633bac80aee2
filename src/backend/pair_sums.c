#include "backend/pair_sums.h"

#include <math.h>
#include <signal.h>
#ifdef _OPENMP
#include <omp.h>
#include <pthread.h>
#endif

#include "backend/backends.h"

/* Costs are in rough nanoseconds of one vector thread, and are empirical. */
#define TILE_COST 1e5
#define BATCH_COST 1.5e7
#define COST_WORTH_THREADS 1e5
#define COST_WORTH_DEVICE 2e9
#define SCALAR_SLOWDOWN 25
/* What one pair costs: for its exponential, for each axis, and for each rate of PAIR_LADDER. */
#define EXPONENTIAL_COST 0.5
#define AXIS_COST 0.1
#define GRADIENT_AXIS_COST 0.3
#define RATE_COST 1.0

#define MAX_BATCH_TILES 512
#define MAX_EXTRA_THREADS 64
/* The widest vector, in bytes. */
#define VECTOR_ALIGNMENT 64
/* Single precision resolves a kernel's width only this many widths from the origin. */
#define SINGLE_PRECISION_REACH 2e3

/* How the CPU divides one sum. */
typedef struct Tiling {
    size_t tile_columns;
    int batch_tiles;
    bool threaded;
} Tiling;

static double pair_cost(const PairRequest *request, int dims)
{
    if (request->kind == PAIR_LADDER)
        return AXIS_COST * dims + RATE_COST * request->rate_count;
    if (request->kind == PAIR_GRADIENT)
        return EXPONENTIAL_COST + GRADIENT_AXIS_COST * dims;
    return EXPONENTIAL_COST + AXIS_COST * dims;
}

static float *allocate_aligned_floats(const Host *host, size_t count)
{
    char *unaligned = KDE_NEW(host, char, sizeof(float) * count + VECTOR_ALIGNMENT);
    size_t to_boundary = -(uintptr_t)unaligned & (VECTOR_ALIGNMENT - 1);

    return (float *)(unaligned + to_boundary);
}

/* Room for the transformed points, padded to whole strips. */
static PairPoints allocate_points(const Host *host, size_t count, int dims)
{
    size_t stride = (count + STRIP_ROWS - 1) / STRIP_ROWS * STRIP_ROWS;
    size_t values = stride * dims;
    PairPoints points = {.dims = dims, .count = count, .stride = stride};

    points.single = allocate_aligned_floats(host, values);
    points.exact = KDE_NEW(host, double, values);
    for (size_t i = count; i < stride; i++)
        points.single[i] = PADDING_DISTANCE * (float)(i - count + 1);
    return points;
}

static void measure_gram(PairSession *session)
{
    int dims = session->points.dims;
    size_t count = session->points.count;

    for (int a = 0; a < dims; a++)
        for (int b = 0; b <= a; b++) {
            double sum = 0;
            for (size_t i = 0; i < count; i++)
                sum += session->source[a * count + i] * session->source[b * count + i];
            session->gram[a * dims + b] = sum / (double)count;
            session->gram[b * dims + a] = session->gram[a * dims + b];
        }
}

/* A device that the host names must open. If the host names no back end, one is tried for much work. */
static KdeStatus open_device(PairSession *session, double passes)
{
    const Host *host = session->host;
    size_t count = session->points.count;
    int dims = session->points.dims;
    PairRequest typical = {.kind = PAIR_SCORE};
    double cost = passes * pair_cost(&typical, dims) * (double)count * (double)count / 2;
    bool demanded = host->backend != NULL && host->backend->device != NULL;
    bool worthwhile = host->backend == NULL && cost > COST_WORTH_DEVICE;

    if (!demanded && !worthwhile)
        return KDE_OK;
    if (!cuda_backend.device->open(host, session->source, count, dims))
        return demanded ? KDE_DEVICE_FAILED : KDE_OK;
    session->device = cuda_backend.device;
    return KDE_OK;
}

static void close_device(PairSession *session)
{
    if (session->device != NULL)
        session->device->close();
    session->device = NULL;
}

KdeStatus pair_session_open(PairSession *session, const Host *host, const double *points, size_t count,
                            int dims, double passes)
{
    *session = (PairSession){.host = host, .source = points, .points = allocate_points(host, count, dims)};

    size_t strips = session->points.stride / STRIP_ROWS;
    size_t most_tiles = KDE_MIN(strips * strips, MAX_BATCH_TILES);
    size_t most_sums = most_tiles * PAIR_MAX_SUMS;
    session->tiles = KDE_NEW(host, PairTile, most_tiles);
    session->tile_sums = KDE_NEW(host, double, most_sums);

    measure_gram(session);
    return open_device(session, passes);
}

void pair_session_close(PairSession *session)
{
    close_device(session);
#ifdef _OPENMP
    /* Ends the pool, so that a connection goes back to one thread. */
    if (session->threads > 1)
        omp_pause_resource(omp_pause_soft, omp_get_initial_device());
#endif
}

/*
 * The mean of |T x|^2 over the points is the trace of T * gram * T', so it takes no pass over them. A rate
 * multiplies squared distances, so the largest one counts.
 */
static bool fits_single_precision(const PairSession *session, const PairRequest *request)
{
    int dims = session->points.dims;
    double mean_square = 0, rate = 1;

    for (int row = 0; row < dims; row++)
        for (int a = 0; a <= row; a++)
            for (int b = 0; b <= row; b++)
                mean_square += request->transform[row * dims + a] * request->transform[row * dims + b] *
                               session->gram[a * dims + b];
    for (int r = 0; r < request->rate_count; r++)
        rate = fmax(rate, request->rates[r]);
    return mean_square * rate < dims * SINGLE_PRECISION_REACH * SINGLE_PRECISION_REACH;
}

static KdeStatus transform_points(PairSession *session, const double *transform)
{
    const PairPoints *points = &session->points;

    for (int a = 0; a < points->dims; a++) {
        double *axis = points->exact + a * points->stride;
        memset(axis, 0, sizeof(double) * points->count);
        for (int b = 0; b <= a; b++) {
            double factor = transform[a * points->dims + b];
            if (factor == 0)
                continue;
            for (size_t i = 0; i < points->count; i++)
                axis[i] += factor * session->source[b * points->count + i];
        }
        for (size_t i = 0; i < points->count; i++)
            points->single[a * points->stride + i] = (float)axis[i];
        KDE_TRY(kde_poll(session->host));
    }
    return KDE_OK;
}

#ifdef _OPENMP
static void *do_nothing(void *unused)
{
    return unused;
}

/* OpenMP exits the process when it cannot start a thread, so try that first. */
static int startable_threads(int wanted)
{
    pthread_t started[MAX_EXTRA_THREADS];
    int extra = KDE_MIN(wanted - 1, MAX_EXTRA_THREADS);
    int count = 0;

    while (count < extra) {
        if (pthread_create(&started[count], NULL, do_nothing, NULL) != 0)
            break;
        count++;
    }
    for (int i = 0; i < count; i++)
        pthread_join(started[i], NULL);
    return count + 1;
}
#endif

/* Adds the first `tiles` of the session's tiles to sums. */
static void run_batch(PairSession *session, const Backend *backend, const PairRequest *request, int tiles,
                      bool threaded, double *sums)
{
    int sum_count = PAIR_SUM_COUNT(request->kind, session->points.dims, request->rate_count);
    sigset_t all, before;

    /* New threads inherit the mask, so signals reach the calling thread alone. */
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
#ifdef _OPENMP
    if (threaded && session->threads == 0)
        session->threads = startable_threads(session->host->threads);
#pragma omp parallel for schedule(dynamic) num_threads(threaded ? session->threads : 1)
#else
    (void)threaded;
#endif
    for (int t = 0; t < tiles; t++) {
        double own[PAIR_MAX_SUMS];
        memset(own, 0, sizeof(double) * sum_count);
        backend->pair_tile(request, &session->points, session->tiles[t], own);
        memcpy(session->tile_sums + (size_t)t * sum_count, own, sizeof(double) * sum_count);
    }
    pthread_sigmask(SIG_SETMASK, &before, NULL);

    for (int t = 0; t < tiles; t++)
        for (int k = 0; k < sum_count; k++)
            sums[k] += session->tile_sums[t * sum_count + k];
}

/* Sizes tiles and batches by their cost. Neither depends on the number of threads, so no result does. */
static Tiling choose_tiling(const PairPoints *points, const Backend *backend, const PairRequest *request)
{
    bool scalar = backend == &scalar_backend;
    double cost = pair_cost(request, points->dims) * (scalar ? SCALAR_SLOWDOWN : 1);
    double square_cost = cost * STRIP_ROWS * STRIP_ROWS;
    size_t columns = STRIP_ROWS * (size_t)KDE_CLAMP(TILE_COST / square_cost, 1, MAX_TILE_SQUARES);
    double tile_cost = cost * STRIP_ROWS * (double)columns;
    double total_cost = cost * (double)points->stride * (double)points->stride / 2;

    return (Tiling){.tile_columns = columns,
                    .batch_tiles = (int)KDE_CLAMP(BATCH_COST / tile_cost, 1, MAX_BATCH_TILES),
                    .threaded = !scalar && total_cost > COST_WORTH_THREADS};
}

static KdeStatus sum_on_cpu(PairSession *session, const Backend *backend, const PairRequest *request,
                            double *sums)
{
    Tiling tiling = choose_tiling(&session->points, backend, request);
    size_t stride = session->points.stride;
    int tiles = 0;

    memset(sums, 0,
           sizeof(double) * PAIR_SUM_COUNT(request->kind, session->points.dims, request->rate_count));
    KDE_TRY(transform_points(session, request->transform));

    for (size_t row = 0; row < stride; row += STRIP_ROWS)
        for (size_t begin = row; begin < stride; begin += tiling.tile_columns) {
            size_t end = KDE_MIN(begin + tiling.tile_columns, stride);
            /* The last strip is one square, so it has only one tile. */
            bool last_tile = row + STRIP_ROWS == stride;

            session->tiles[tiles++] = (PairTile){.row = row, .begin = begin, .end = end};
            if (tiles == tiling.batch_tiles || last_tile) {
                run_batch(session, backend, request, tiles, tiling.threaded, sums);
                tiles = 0;
                KDE_TRY(kde_poll(session->host));
            }
        }
    return KDE_OK;
}

KdeStatus pair_session_sum(PairSession *session, const PairRequest *request, double *sums)
{
    if (!fits_single_precision(session, request))
        return sum_on_cpu(session, &scalar_backend, request, sums);

    if (session->device != NULL) {
        KdeStatus status = session->device->sum(session->host, request, sums);
        bool demanded = session->host->backend != NULL;

        if (status != KDE_DEVICE_FAILED || demanded)
            return status;
        /* The device was chosen automatically, so the CPU takes over. */
        close_device(session);
    }
    return sum_on_cpu(session, backend_for_cpu(session->host), request, sums);
}
