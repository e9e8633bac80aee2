/* The CUDA driver, loaded at first use, so that one binary runs with and without it. */
#ifndef KDE_DRIVER_H
#define KDE_DRIVER_H

#include <cuda.h>
#include <stdbool.h>

/* The header maps these names to their current versions, and gives each pointer its type. */
/* clang-format off */
#define DRIVER_CALLS(X) \
    X(cuGetErrorName) X(cuDriverGetVersion) X(cuInit) X(cuDeviceGet) X(cuDeviceGetName) \
    X(cuDeviceGetAttribute) \
    X(cuDevicePrimaryCtxRetain) X(cuDevicePrimaryCtxRelease) X(cuCtxSetCurrent) X(cuModuleLoadData) \
    X(cuModuleUnload) X(cuModuleGetFunction) X(cuMemAlloc) X(cuMemFree) X(cuMemcpyHtoD) X(cuMemcpyDtoH) \
    X(cuLaunchKernel) X(cuCtxSynchronize)
/* clang-format on */

typedef struct Driver {
#define DECLARE_CALL(name) __typeof__(name) *(name);
    DRIVER_CALLS(DECLARE_CALL)
    CUdevice device;
    CUcontext context;
    CUmodule module;
    char detail[256]; /* the device's name, or the last failure */
} Driver;

extern Driver driver;

/* Finds the driver and its first device, without creating a context. */
bool driver_probe(void);
/* Holds a context with the kernels loaded, until driver_disconnect. */
bool driver_connect(void);
void driver_disconnect(void);
/* On failure, puts the call and its error into driver.detail. */
bool driver_succeeded(CUresult result, const char *call);

#define DRIVER_CALL(name, ...) driver_succeeded(driver.name(__VA_ARGS__), #name)

#endif
