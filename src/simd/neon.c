/* The vector kernels for NEON. */
#include <arm_neon.h>

#define KERNEL(name) neon_##name
#define LANES 4
#define VECTOR_MIN(a, b) vminq_f32(a, b)

#include "simd/vector_kernels.h"
