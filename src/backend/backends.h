/* The back ends of this build, and the choice among them at run time. */
#ifndef KDE_BACKENDS_H
#define KDE_BACKENDS_H

#include "backend/kernels.h"

typedef enum {
    BACKEND_SCALAR,
    BACKEND_SSE2,
    BACKEND_AVX2,
    BACKEND_AVX512,
    BACKEND_NEON,
    BACKEND_CUDA,
    BACKEND_COUNT
} KernelSet;

extern const Backend scalar_backend;
extern const Backend cuda_backend;

const Backend *backend_get(KernelSet id);
/* The host's back end if that runs on the CPU, and otherwise the widest one that does. */
const Backend *backend_for_cpu(const Host *host);

#endif
