#include "backend/pair_sums.h"

#include <math.h>
#include <signal.h>
#ifdef _OPENMP
#include <omp.h>
#include <pthread.h>
#endif

#include "backend/backends.h"

#define SLICE_TILES 512
/* Costs are in rough nanoseconds of one vector thread. */
#define SLICE_COST 1.5e7
#define TILE_COST 1e5
#define COST_WORTH_THREADS 1e5
#define COST_WORTH_DEVICE 2e9
#define SCALAR_SLOWDOWN 25
/* Single precision resolves a kernel's width only this many widths from the origin. */
#define SINGLE_PRECISION_REACH 2e3
#define PADDING_DISTANCE 1e9F

static double pair_cost(const PairRequest *request, int dims)
{
    if (request->kind == PAIR_LADDER)
        return 0.1 * dims + request->rate_count;
    return 0.5 + dims * (request->kind == PAIR_GRADIENT ? 0.3 : 0.1);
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
            session->gram[a * dims + b] = session->gram[b * dims + a] = sum / (double)count;
        }
}

KdeStatus pair_session_open(PairSession *session, const Host *host, const double *points, size_t count,
                            int dims, double passes)
{
    size_t stride = (count + STRIP_ROWS - 1) / STRIP_ROWS * STRIP_ROWS;
    char *unaligned = KDE_NEW(host, char, sizeof(float) * stride * dims + 64);
    float *single = (float *)(unaligned + (-(uintptr_t)unaligned & 63));
    size_t strips = stride / STRIP_ROWS, most_tiles = KDE_MIN(strips * strips, SLICE_TILES);

    *session = (PairSession){.host = host,
                             .source = points,
                             .points = {dims, count, stride, KDE_NEW(host, double, stride *dims), single},
                             .tiles = KDE_NEW(host, PairTile, most_tiles),
                             .tile_sums = KDE_NEW(host, double, most_tiles *PAIR_MAX_SUMS)};
    for (size_t i = count; i < stride; i++)
        single[i] = PADDING_DISTANCE * (float)(i - count + 1);
    measure_gram(session);

    PairRequest typical = {.kind = PAIR_SCORE};
    double cost = passes * pair_cost(&typical, dims) * (double)count * (double)count / 2;
    bool demanded = host->backend != NULL && host->backend->device != NULL;
    if (demanded || (host->backend == NULL && cost > COST_WORTH_DEVICE)) {
        if (cuda_backend.device->open(host, points, count, dims))
            session->device = cuda_backend.device;
        else if (demanded)
            return KDE_DEVICE_FAILED;
    }
    return KDE_OK;
}

void pair_session_close(PairSession *session)
{
    if (session->device != NULL)
        session->device->close();
    session->device = NULL;
#ifdef _OPENMP
    /* Ends the pool, so that a connection goes back to one thread. */
    if (session->threads > 1)
        omp_pause_resource(omp_pause_soft, omp_get_initial_device());
#endif
}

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
            for (size_t i = 0; factor != 0 && i < points->count; i++)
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
    pthread_t started[64];
    int count = 0;

    while (count < KDE_MIN(wanted - 1, 64) && pthread_create(&started[count], NULL, do_nothing, NULL) == 0)
        count++;
    for (int i = 0; i < count; i++)
        pthread_join(started[i], NULL);
    return count + 1;
}
#endif

static void run_slice(PairSession *session, const Backend *backend, const PairRequest *request, int tiles,
                      bool threaded, double *sums)
{
    int width = PAIR_SUM_COUNT(request->kind, session->points.dims, request->rate_count);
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
        memset(own, 0, sizeof(double) * width);
        backend->pair_tile(request, &session->points, session->tiles[t], own);
        memcpy(session->tile_sums + (size_t)t * width, own, sizeof(double) * width);
    }
    pthread_sigmask(SIG_SETMASK, &before, NULL);

    for (int t = 0; t < tiles; t++)
        for (int k = 0; k < width; k++)
            sums[k] += session->tile_sums[t * width + k];
}

static KdeStatus sum_on_cpu(PairSession *session, const Backend *backend, const PairRequest *request,
                            double *sums)
{
    int dims = session->points.dims;
    size_t stride = session->points.stride;
    bool scalar = backend == &scalar_backend;
    double cost = pair_cost(request, dims) * (scalar ? SCALAR_SLOWDOWN : 1);
    size_t squares = (size_t)KDE_CLAMP(TILE_COST / (cost * STRIP_ROWS * STRIP_ROWS), 1, 16);
    size_t columns = squares * STRIP_ROWS;
    int per_slice = (int)KDE_CLAMP(SLICE_COST / (cost * STRIP_ROWS * (double)columns), 1, SLICE_TILES);
    bool threaded = !scalar && cost * (double)stride * (double)stride / 2 > COST_WORTH_THREADS;
    int tiles = 0;

    memset(sums, 0, sizeof(double) * PAIR_SUM_COUNT(request->kind, dims, request->rate_count));
    KDE_TRY(transform_points(session, request->transform));
    for (size_t row = 0; row < stride; row += STRIP_ROWS)
        for (size_t begin = row; begin < stride; begin += columns) {
            session->tiles[tiles++] = (PairTile){row, begin, KDE_MIN(begin + columns, stride)};
            if (tiles < per_slice && row + STRIP_ROWS < stride)
                continue;
            run_slice(session, backend, request, tiles, threaded, sums);
            tiles = 0;
            KDE_TRY(kde_poll(session->host));
        }
    return KDE_OK;
}

KdeStatus pair_session_sum(PairSession *session, const PairRequest *request, double *sums)
{
    if (!fits_single_precision(session, request))
        return sum_on_cpu(session, &scalar_backend, request, sums);
    if (session->device != NULL) {
        KdeStatus status = session->device->sum(session->host, request, sums);
        if (status != KDE_DEVICE_FAILED || session->host->backend != NULL)
            return status;
        session->device->close();
        session->device = NULL;
    }
    return sum_on_cpu(session, backend_for_cpu(session->host), request, sums);
}
