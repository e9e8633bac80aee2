/* The host side of the CUDA back end. The points stay on the device from open to close. */
#include <stdio.h>

#include "backend/backends.h"
#include "gpu/driver.h"
#include "gpu/launch.h"

/* A launch has at most this many tiles, so that a cancel is seen soon. */
#define LAUNCH_TILES 8192
/* PAIR_LADDER and PAIR_GRADIENT go over a tile several times. */
#define COSTLY_LAUNCH_TILES (LAUNCH_TILES / 4)

/* What lies on the device. The pointers are the device's, into the one allocation. */
static struct {
    CUdeviceptr memory;
    GpuTransform transform;
    double *partials, *totals;
    bool broken;
} held;

static bool cuda_available(const char **detail)
{
    *detail = driver.detail;
    return driver_probe();
}

static const char *cuda_failure(void)
{
    return driver.detail;
}

static void cuda_close(void)
{
    if (held.memory != 0)
        (void)driver.cuMemFree(held.memory);
    /* A failed launch spoils the context. */
    if (held.broken)
        driver_disconnect();
    memset(&held, 0, sizeof held);
}

/* Kernels exist for powers of two. */
static int pad_dims(int dims)
{
    int padded = 1;

    while (padded < dims)
        padded *= 2;
    return padded;
}

/* One allocation holds the source points, the totals, the partial sums and the transformed points. */
static bool upload_points(const double *points, size_t count, int dims)
{
    size_t chunks = (count + GPU_TILE - 1) / GPU_TILE;
    size_t stride = chunks * GPU_TILE;
    int padded_dims = pad_dims(dims);
    size_t source_values = count * dims;
    size_t partial_values = KDE_MIN(chunks * chunks, LAUNCH_TILES) * PAIR_MAX_SUMS;
    size_t doubles = source_values + PAIR_MAX_SUMS + partial_values;
    CUdeviceptr memory;

    if (!DRIVER_CALL(cuMemAlloc, &memory, sizeof(double) * doubles + sizeof(float) * stride * padded_dims))
        return false;

    double *source = (double *)(uintptr_t)memory;
    held.memory = memory;
    held.totals = source + source_values;
    held.partials = held.totals + PAIR_MAX_SUMS;
    held.transform = (GpuTransform){.source = source,
                                    .points = (float *)(held.partials + partial_values),
                                    .count = count,
                                    .stride = stride,
                                    .dims = dims,
                                    .padded_dims = padded_dims};
    return DRIVER_CALL(cuMemcpyHtoD, memory, points, sizeof(double) * source_values);
}

static bool cuda_open(const Host *host, const double *points, size_t count, int dims)
{
    if (!driver_probe())
        return false;
    if (!host->claim_device()) {
        (void)snprintf(driver.detail, sizeof driver.detail,
                       "other connections hold every permitted GPU context");
        return false;
    }
    if (!driver_connect() || !upload_points(points, count, dims)) {
        held.broken = true;
        cuda_close();
        return false;
    }
    return true;
}

static bool launch(const char *name, size_t blocks, void *argument)
{
    CUfunction kernel;

    if (!DRIVER_CALL(cuModuleGetFunction, &kernel, driver.module, name))
        return false;
    /* A line of blocks, each a line of threads, with no dynamic shared memory, on the default stream. */
    return DRIVER_CALL(cuLaunchKernel, kernel, (unsigned)blocks, 1, 1, GPU_THREADS, 1, 1, 0, NULL, &argument,
                       NULL);
}

static bool launch_transform(const double *matrix)
{
    GpuTransform *transform = &held.transform;

    memcpy(transform->matrix, matrix, sizeof(double) * transform->dims * transform->dims);
    return launch("transform_points", transform->stride / GPU_THREADS, transform);
}

/* Sums `tiles` tiles from the job's first, adds them to the totals, and waits for both. */
static bool run_tiles(PairKind kind, GpuTiles *job, int tiles, size_t sum_count)
{
    static const char *const kinds[] = {
        [PAIR_PSI4] = "psi4",   [PAIR_PSI6] = "psi6",         [PAIR_LADDER] = "ladder",
        [PAIR_SCORE] = "score", [PAIR_GRADIENT] = "gradient",
    };
    GpuReduction reduction = {.partials = held.partials,
                              .totals = held.totals,
                              .blocks = tiles,
                              .first_launch = job->first_tile == 0};
    char name[32];

    (void)snprintf(name, sizeof name, "%s_%d", kinds[kind], held.transform.padded_dims);
    if (!launch(name, tiles, job))
        return false;
    if (!launch("add_partials", sum_count, &reduction))
        return false;
    return driver_succeeded(driver.cuCtxSynchronize(), "a kernel launch");
}

static KdeStatus run_sum(const Host *host, const PairRequest *request, double *sums)
{
    GpuTiles job = {.points = held.transform.points,
                    .partials = held.partials,
                    .stride = held.transform.stride,
                    .dims = held.transform.dims,
                    .rate_count = request->rate_count};
    size_t sum_count = PAIR_SUM_COUNT(request->kind, job.dims, request->rate_count);
    unsigned long long chunks = job.stride / GPU_TILE;
    unsigned long long tiles = chunks * (chunks + 1) / 2;
    bool costly = request->kind == PAIR_LADDER || request->kind == PAIR_GRADIENT;
    unsigned long long per_launch = costly ? COSTLY_LAUNCH_TILES : LAUNCH_TILES;

    for (int r = 0; r < request->rate_count; r++)
        job.rates[r] = (float)request->rates[r];
    if (!launch_transform(request->transform))
        return KDE_DEVICE_FAILED;

    for (job.first_tile = 0; job.first_tile < tiles; job.first_tile += per_launch) {
        if (!run_tiles(request->kind, &job, (int)KDE_MIN(per_launch, tiles - job.first_tile), sum_count))
            return KDE_DEVICE_FAILED;
        KDE_TRY(kde_poll(host));
    }

    if (!DRIVER_CALL(cuMemcpyDtoH, sums, (CUdeviceptr)(uintptr_t)held.totals, sizeof(double) * sum_count))
        return KDE_DEVICE_FAILED;
    return KDE_OK;
}

static KdeStatus cuda_sum(const Host *host, const PairRequest *request, double *sums)
{
    KdeStatus status = run_sum(host, request, sums);

    if (status == KDE_DEVICE_FAILED)
        held.broken = true;
    return status;
}

static const Device device = {
    .open = cuda_open,
    .sum = cuda_sum,
    .close = cuda_close,
    .release = driver_disconnect,
    .failure = cuda_failure,
};
const Backend cuda_backend = {.name = "cuda", .available = cuda_available, .device = &device};
