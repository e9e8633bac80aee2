#include "backend/backends.h"

#include "backend/vector_entries.h"

#if defined(__x86_64__)
#define X86_HAS(feature) __builtin_cpu_supports(feature)
#define X86_KERNELS(set) set##_pair_tile, set##_cell_mass
#else
#define X86_HAS(feature) false
#define X86_KERNELS(set) NULL, NULL
#endif

#if defined(__aarch64__)
#define HAS_NEON true
#define NEON_KERNELS neon_pair_tile, neon_cell_mass
#else
#define HAS_NEON false
#define NEON_KERNELS NULL, NULL
#endif

static bool report(bool present, const char *description, const char **detail)
{
    *detail = present ? description : "this processor lacks the instructions";
    return present;
}

static bool has_sse2(const char **detail)
{
    return report(X86_HAS("sse2"), "4 single-precision lanes", detail);
}

static bool has_avx2(const char **detail)
{
    return report(X86_HAS("avx2") && X86_HAS("fma"), "8 single-precision lanes", detail);
}

static bool has_avx512(const char **detail)
{
    return report(X86_HAS("avx512f") && X86_HAS("fma"), "16 single-precision lanes", detail);
}

static bool has_neon(const char **detail)
{
    return report(HAS_NEON, "4 single-precision lanes", detail);
}

static const Backend sse2_backend = {"sse2", has_sse2, X86_KERNELS(sse2), NULL};
static const Backend avx2_backend = {"avx2", has_avx2, X86_KERNELS(avx2), NULL};
static const Backend avx512_backend = {"avx512", has_avx512, X86_KERNELS(avx512), NULL};
static const Backend neon_backend = {"neon", has_neon, NEON_KERNELS, NULL};

const Backend *backend_get(KernelSet id)
{
    static const Backend *const all[BACKEND_COUNT] = {&scalar_backend, &sse2_backend, &avx2_backend,
                                                      &avx512_backend, &neon_backend, &cuda_backend};
    return all[id];
}

const Backend *backend_for_cpu(const Host *host)
{
    static const Backend *widest;
    const char *detail;

    if (host->backend != NULL && host->backend->device == NULL)
        return host->backend;
    for (int id = BACKEND_NEON; widest == NULL; id--)
        if (backend_get(id)->available(&detail))
            widest = backend_get(id);
    return widest;
}
