#include "gpu/driver.h"

#include <dlfcn.h>
#include <signal.h>
#include <stdio.h>

#define QUOTED(text) #text
#define EXPANDED(name) QUOTED(name)

/* Compute capabilities. These follow NVCC_FLAGS in scripts/sources.mk. */
#define OLDEST_MAJOR 7
#define OLDEST_MINOR 5
#define NEWEST_COMPILED_MAJOR 8

/* CUDA numbers a version as 1000 * major + 10 * minor. */
#define MAJOR_VERSION(version) ((version) / 1000)

/* The compiled kernels are part of this object. */
__asm__(".pushsection .rodata\n.balign 16\n.hidden kde_fat_binary\n.globl kde_fat_binary\nkde_fat_binary:\n"
        ".incbin \"" KDE_FAT_BINARY "\"\n.popsection");
extern const char kde_fat_binary[];

Driver driver;

static bool fail(const char *cause, const char *subject)
{
    (void)snprintf(driver.detail, sizeof driver.detail, "%s%s", cause, subject);
    return false;
}

static const char *plain_cause(CUresult result)
{
    if (result == CUDA_ERROR_NO_DEVICE)
        return "no CUDA device: ";
    if (result == CUDA_ERROR_OUT_OF_MEMORY)
        return "no device memory: ";
    return "";
}

bool driver_succeeded(CUresult result, const char *call)
{
    const char *name = NULL;

    if (result == CUDA_SUCCESS)
        return true;
    (void)driver.cuGetErrorName(result, &name);
    (void)snprintf(driver.detail, sizeof driver.detail, "%s%s failed with %s", plain_cause(result), call,
                   name != NULL ? name : "an unknown error");
    return false;
}

/* The kernels come as machine code for capabilities 7.5 and 8.x. For later ones the driver compiles PTX. */
static bool kernels_suit_device(int driver_version)
{
    int major = 0, minor = 0;

    if (!DRIVER_CALL(cuDeviceGetAttribute, &major, CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR,
                     driver.device) ||
        !DRIVER_CALL(cuDeviceGetAttribute, &minor, CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR,
                     driver.device))
        return false;

    if (major < OLDEST_MAJOR || (major == OLDEST_MAJOR && minor < OLDEST_MINOR)) {
        (void)snprintf(driver.detail, sizeof driver.detail,
                       "the device has compute capability %d.%d, and the kernels need %d.%d", major, minor,
                       OLDEST_MAJOR, OLDEST_MINOR);
        return false;
    }
    if (major > NEWEST_COMPILED_MAJOR && driver_version < CUDA_VERSION)
        return fail("the CUDA driver is too old to compile for this device the PTX of toolkit ",
                    EXPANDED(CUDA_VERSION));
    return true;
}

static bool load_driver(void)
{
    static void *library;

    if (library == NULL)
        library = dlopen("libcuda.so.1", RTLD_NOW | RTLD_LOCAL);
    if (library == NULL)
        return fail("no CUDA driver: ", "libcuda.so.1 cannot be loaded");

#define LOAD_CALL(name)                                                    \
    driver.name = (__typeof__(driver.name))dlsym(library, EXPANDED(name)); \
    if (driver.name == NULL)                                               \
        return fail("the CUDA driver is too old: it lacks ", #name);
    DRIVER_CALLS(LOAD_CALL)
    return true;
}

static bool find_device(void)
{
    int version = 0;

    if (!load_driver() || !DRIVER_CALL(cuDriverGetVersion, &version))
        return false;
    if (MAJOR_VERSION(version) < MAJOR_VERSION(CUDA_VERSION))
        return fail("the CUDA driver is too old for kernels built with toolkit ", EXPANDED(CUDA_VERSION));

    if (!DRIVER_CALL(cuInit, 0) || !DRIVER_CALL(cuDeviceGet, &driver.device, 0))
        return false;
    if (!kernels_suit_device(version))
        return false;
    return DRIVER_CALL(cuDeviceGetName, driver.detail, sizeof driver.detail, driver.device);
}

static bool load_kernels(void)
{
    CUcontext context;
    CUmodule module;

    if (!find_device() || !DRIVER_CALL(cuDevicePrimaryCtxRetain, &context, driver.device))
        return false;
    driver.context = context;
    if (!DRIVER_CALL(cuCtxSetCurrent, context) || !DRIVER_CALL(cuModuleLoadData, &module, kde_fat_binary))
        return false;
    driver.module = module;
    return true;
}

/* The driver starts threads, which must not take the process's signals. */
static bool without_signals(bool (*step)(void))
{
    sigset_t all, before;

    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    bool done = step();
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return done;
}

bool driver_probe(void)
{
    return without_signals(find_device);
}

bool driver_connect(void)
{
    if (driver.module != NULL)
        return true;
    if (!without_signals(load_kernels))
        driver_disconnect();
    return driver.module != NULL;
}

void driver_disconnect(void)
{
    if (driver.module != NULL)
        (void)driver.cuModuleUnload(driver.module);
    if (driver.context != NULL) {
        (void)driver.cuCtxSetCurrent(NULL);
        (void)driver.cuDevicePrimaryCtxRelease(driver.device);
    }
    driver.module = NULL;
    driver.context = NULL;
}
