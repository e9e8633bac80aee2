/* The vector kernels for AVX2 with FMA. */
#include <immintrin.h>

#define KERNEL(name) avx2_##name
#define LANES 8
#define VECTOR_MIN(a, b) _mm256_min_ps(a, b)

#include "simd/vector_kernels.h"
