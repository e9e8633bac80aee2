/* The kernels at AVX-512's width without its instructions, so that every machine tests that width. */
#include "backend/vector_entries.h"

DECLARE_KERNELS(wide);

#define KERNEL(name) wide_##name
#define LANES 16
#define VECTOR_MIN(a, b) ((Floats)(((Bits)((a) < (b)) & (Bits)(a)) | (~(Bits)((a) < (b)) & (Bits)(b))))

#include "simd/vector_kernels.h"
