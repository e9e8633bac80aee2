/* Defined against the toolkit's header, so names and signatures are the real ones. */
#include "fake_driver.h"

#include <cuda.h>
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "emulator.h"
#include "gpu/launch.h"

#define FAT_BINARY_MAGIC 0xBA55ED50U
#define MAY_FAIL(precondition)                               \
    do {                                                     \
        if (++fake_driver.calls == fake_driver.failing_call) \
            return fake_driver.failure;                      \
        if (!(precondition))                                 \
            return CUDA_ERROR_INVALID_VALUE;                 \
    } while (0)

FakeDriver fake_driver = {.version = CUDA_VERSION, .capability = 80};
static CUcontext current;
static char kernel_name[64];

CUresult cuGetErrorName(CUresult error, const char **pStr)
{
    *pStr = error == CUDA_ERROR_LAUNCH_FAILED ? "CUDA_ERROR_LAUNCH_FAILED" : "CUDA_ERROR_OTHER";
    return CUDA_SUCCESS;
}

CUresult cuDriverGetVersion(int *driverVersion)
{
    MAY_FAIL(1);
    *driverVersion = fake_driver.version;
    return CUDA_SUCCESS;
}

CUresult cuInit(unsigned int Flags)
{
    MAY_FAIL(Flags == 0);
    return CUDA_SUCCESS;
}

CUresult cuDeviceGet(CUdevice *device, int ordinal)
{
    MAY_FAIL(ordinal == 0);
    *device = 7;
    return CUDA_SUCCESS;
}

CUresult cuDeviceGetAttribute(int *pi, CUdevice_attribute attrib, CUdevice dev)
{
    MAY_FAIL(dev == 7);
    *pi = attrib == CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR ? fake_driver.capability / 10
                                                                 : fake_driver.capability % 10;
    return CUDA_SUCCESS;
}

CUresult cuDeviceGetName(char *name, int len, CUdevice dev)
{
    MAY_FAIL(dev == 7);
    (void)snprintf(name, len, "test double on the CPU, not a GPU");
    return CUDA_SUCCESS;
}

CUresult cuDevicePrimaryCtxRetain(CUcontext *pctx, CUdevice dev)
{
    MAY_FAIL(dev == 7);
    fake_driver.contexts++;
    *pctx = (CUcontext)&fake_driver;
    return CUDA_SUCCESS;
}

CUresult cuDevicePrimaryCtxRelease(CUdevice dev)
{
    fake_driver.contexts--;
    MAY_FAIL(dev == 7);
    return CUDA_SUCCESS;
}

CUresult cuCtxSetCurrent(CUcontext ctx)
{
    MAY_FAIL(ctx == NULL || fake_driver.contexts > 0);
    current = ctx;
    return CUDA_SUCCESS;
}

CUresult cuModuleLoadData(CUmodule *module, const void *image)
{
    MAY_FAIL(current != NULL && *(const unsigned *)image == FAT_BINARY_MAGIC);
    fake_driver.modules++;
    *module = (CUmodule)&fake_driver;
    return CUDA_SUCCESS;
}

CUresult cuModuleUnload(CUmodule hmod)
{
    fake_driver.modules--;
    MAY_FAIL(hmod != NULL);
    return CUDA_SUCCESS;
}

CUresult cuModuleGetFunction(CUfunction *hfunc, CUmodule hmod, const char *name)
{
    *hfunc = dlsym(RTLD_DEFAULT, name);
    MAY_FAIL(hmod != NULL && fake_driver.modules > 0 && *hfunc != NULL);
    (void)snprintf(kernel_name, sizeof kernel_name, "%s", name);
    return CUDA_SUCCESS;
}

/* Device memory starts as NaNs, so that reading what was never written shows. */
CUresult cuMemAlloc(CUdeviceptr *dptr, size_t bytesize)
{
    MAY_FAIL(current != NULL && bytesize > 0);
    *dptr = (uintptr_t)memset(malloc(bytesize), 0xFF, bytesize);
    fake_driver.allocations++;
    return CUDA_SUCCESS;
}

CUresult cuMemFree(CUdeviceptr dptr)
{
    free((void *)(uintptr_t)dptr);
    fake_driver.allocations--;
    MAY_FAIL(current != NULL);
    return CUDA_SUCCESS;
}

CUresult cuMemcpyHtoD(CUdeviceptr dstDevice, const void *srcHost, size_t ByteCount)
{
    MAY_FAIL(current != NULL);
    fake_driver.uploads++;
    memcpy((void *)(uintptr_t)dstDevice, srcHost, ByteCount);
    return CUDA_SUCCESS;
}

CUresult cuMemcpyDtoH(void *dstHost, CUdeviceptr srcDevice, size_t ByteCount)
{
    MAY_FAIL(current != NULL);
    memcpy(dstHost, (void *)(uintptr_t)srcDevice, ByteCount);
    return CUDA_SUCCESS;
}

static CUfunction launched;

static void call_kernel(const void *argument)
{
    if (strcmp(kernel_name, "transform_points") == 0)
        ((void (*)(GpuTransform))launched)(*(const GpuTransform *)argument);
    else if (strcmp(kernel_name, "add_partials") == 0)
        ((void (*)(GpuReduction))launched)(*(const GpuReduction *)argument);
    else
        ((void (*)(GpuTiles))launched)(*(const GpuTiles *)argument);
}

CUresult cuLaunchKernel(CUfunction f, unsigned int gridDimX, unsigned int gridDimY, unsigned int gridDimZ,
                        unsigned int blockDimX, unsigned int blockDimY, unsigned int blockDimZ,
                        unsigned int sharedMemBytes, CUstream hStream, void **kernelParams, void **extra)
{
    MAY_FAIL(current != NULL && gridDimX > 0 && gridDimY * gridDimZ * blockDimY * blockDimZ == 1 &&
             blockDimX == GPU_THREADS && sharedMemBytes == 0 && hStream == NULL && extra == NULL);
    fake_driver.launches++;
    launched = f;
    emulate_launch(call_kernel, kernelParams[0], gridDimX);
    return CUDA_SUCCESS;
}

CUresult cuCtxSynchronize(void)
{
    MAY_FAIL(current != NULL);
    return CUDA_SUCCESS;
}
