/* The host side of the CUDA back end. The points stay on the device from open to close. */
#include <stdio.h>

#include "backend/backends.h"
#include "gpu/driver.h"
#include "gpu/launch.h"

/* A launch has at most this many tiles for each pass over them, so that a cancel is seen soon. */
#define LAUNCH_TILES 8192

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

static bool cuda_open(const Host *host, const double *points, size_t count, int dims)
{
    size_t stride = (count + GPU_TILE - 1) / GPU_TILE * GPU_TILE, chunks = stride / GPU_TILE;
    size_t doubles = count * dims + (KDE_MIN(chunks * chunks, LAUNCH_TILES) + 1) * PAIR_MAX_SUMS;
    int padded_dims = 1;
    CUdeviceptr memory;

    if (!driver_probe())
        return false;
    if (!host->claim_device()) {
        (void)snprintf(driver.detail, sizeof driver.detail,
                       "other connections hold every permitted GPU context");
        return false;
    }
    while (padded_dims < dims)
        padded_dims *= 2;
    if (driver_connect() &&
        DRIVER_CALL(cuMemAlloc, &memory, sizeof(double) * doubles + sizeof(float) * stride * padded_dims))
        held.memory = memory;
    held.broken =
        held.memory == 0 || !DRIVER_CALL(cuMemcpyHtoD, held.memory, points, sizeof(double) * count * dims);
    if (held.broken) {
        cuda_close();
        return false;
    }
    double *source = (double *)(uintptr_t)held.memory;
    held.transform =
        (GpuTransform){source, (float *)(source + doubles), count, stride, dims, padded_dims, {0}};
    held.totals = source + count * dims;
    held.partials = held.totals + PAIR_MAX_SUMS;
    return true;
}

static bool launch(const char *name, size_t blocks, void *argument)
{
    CUfunction kernel;

    return DRIVER_CALL(cuModuleGetFunction, &kernel, driver.module, name) &&
           DRIVER_CALL(cuLaunchKernel, kernel, (unsigned)blocks, 1, 1, GPU_THREADS, 1, 1, 0, NULL, &argument,
                       NULL);
}

static KdeStatus run_tiles(const Host *host, const PairRequest *request, double *sums)
{
    static const char *const kinds[] = {"psi4", "psi6", "ladder", "score", "gradient"};
    GpuTransform *transform = &held.transform;
    GpuTiles job = {
        transform->points, held.partials, transform->stride, 0, transform->dims, request->rate_count, {0}};
    size_t width = PAIR_SUM_COUNT(request->kind, job.dims, request->rate_count);
    unsigned long long chunks = job.stride / GPU_TILE, tiles = chunks * (chunks + 1) / 2;
    unsigned long long per_launch =
        LAUNCH_TILES / (request->kind == PAIR_LADDER || request->kind == PAIR_GRADIENT ? 4 : 1);
    char name[32];

    (void)snprintf(name, sizeof name, "%s_%d", kinds[request->kind], transform->padded_dims);
    memcpy(transform->matrix, request->transform, sizeof(double) * job.dims * job.dims);
    for (int r = 0; r < request->rate_count; r++)
        job.rates[r] = (float)request->rates[r];
    if (!launch("transform_points", job.stride / GPU_THREADS, transform))
        return KDE_DEVICE_FAILED;
    for (; job.first_tile < tiles; job.first_tile += per_launch) {
        GpuReduction reduction = {held.partials, held.totals,
                                  (int)KDE_MIN(per_launch, tiles - job.first_tile), job.first_tile == 0};
        if (!launch(name, reduction.blocks, &job) || !launch("add_partials", width, &reduction) ||
            !driver_succeeded(driver.cuCtxSynchronize(), "a kernel launch"))
            return KDE_DEVICE_FAILED;
        KDE_TRY(kde_poll(host));
    }
    return DRIVER_CALL(cuMemcpyDtoH, sums, (CUdeviceptr)(uintptr_t)held.totals, sizeof(double) * width)
               ? KDE_OK
               : KDE_DEVICE_FAILED;
}

static KdeStatus cuda_sum(const Host *host, const PairRequest *request, double *sums)
{
    KdeStatus status = run_tiles(host, request, sums);

    held.broken |= status == KDE_DEVICE_FAILED;
    return status;
}

static const Device device = {cuda_open, cuda_sum, cuda_close, driver_disconnect, cuda_failure};
const Backend cuda_backend = {"cuda", cuda_available, NULL, NULL, &device};
