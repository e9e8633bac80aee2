/* The vector kernels for AVX-512. */
#include <immintrin.h>

#define KERNEL(name) avx512_##name
#define LANES 16
#define VECTOR_MIN(a, b) _mm512_min_ps(a, b)

#include "simd/vector_kernels.h"
