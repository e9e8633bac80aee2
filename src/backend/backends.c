#include "backend/backends.h"

#include "backend/vector_entries.h"

#if defined(__x86_64__)
#define X86_HAS(feature) __builtin_cpu_supports(feature)
#define X86_KERNELS(set) .pair_tile = set##_pair_tile, .cell_mass = set##_cell_mass
#else
#define X86_HAS(feature) false
#define X86_KERNELS(set) .pair_tile = NULL, .cell_mass = NULL
#endif

#if defined(__aarch64__)
#define HAS_NEON true
#define NEON_KERNELS .pair_tile = neon_pair_tile, .cell_mass = neon_cell_mass
#else
#define HAS_NEON false
#define NEON_KERNELS .pair_tile = NULL, .cell_mass = NULL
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

static const Backend sse2_backend = {.name = "sse2", .available = has_sse2, X86_KERNELS(sse2)};
static const Backend avx2_backend = {.name = "avx2", .available = has_avx2, X86_KERNELS(avx2)};
static const Backend avx512_backend = {.name = "avx512", .available = has_avx512, X86_KERNELS(avx512)};
static const Backend neon_backend = {.name = "neon", .available = has_neon, NEON_KERNELS};

const Backend *backend_get(KernelSet id)
{
    static const Backend *const all[BACKEND_COUNT] = {
        [BACKEND_SCALAR] = &scalar_backend, [BACKEND_SSE2] = &sse2_backend, [BACKEND_AVX2] = &avx2_backend,
        [BACKEND_AVX512] = &avx512_backend, [BACKEND_NEON] = &neon_backend, [BACKEND_CUDA] = &cuda_backend,
    };

    return all[id];
}

/* Of the sets that one processor can have, the wider come later in KernelSet. */
static const Backend *find_widest(void)
{
    const char *detail;

    for (KernelSet id = BACKEND_NEON; id > BACKEND_SCALAR; id--)
        if (backend_get(id)->available(&detail))
            return backend_get(id);
    return &scalar_backend;
}

const Backend *backend_for_cpu(const Host *host)
{
    static const Backend *widest;

    if (host->backend != NULL && host->backend->device == NULL)
        return host->backend;
    if (widest == NULL)
        widest = find_widest();
    return widest;
}
