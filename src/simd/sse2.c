/* The vector kernels for SSE2. */
#include <emmintrin.h>

#define KERNEL(name) sse2_##name
#define LANES 4
#define VECTOR_MIN(a, b) _mm_min_ps(a, b)

#include "simd/vector_kernels.h"
