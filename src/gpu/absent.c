/* The CUDA back end of a build made without the toolkit: it is never available, and says so. */
#include "backend/backends.h"

static const char *absent_failure(void)
{
    return "this build was made without the CUDA toolkit";
}

static bool absent_available(const char **detail)
{
    *detail = absent_failure();
    return false;
}

static bool absent_open(const Host *host, const double *points, size_t count, int dims)
{
    (void)host, (void)points, (void)count, (void)dims;
    return false;
}

static void absent_release(void)
{
}

/* It never opens, so nothing calls its sum or close. */
static const Device device = {.open = absent_open, .release = absent_release, .failure = absent_failure};
const Backend cuda_backend = {.name = "cuda", .available = absent_available, .device = &device};
