/* The CUDA source itself, compiled for the CPU. */
#include <cmath>
#include <cstdlib>

#include "emulator.h"

/* KDE_SKIP_BARRIER=n leaves out the source's n-th barrier, to show that the tests notice. */
static void barrier(int number)
{
    static const char *skipped = std::getenv("KDE_SKIP_BARRIER");
    if (skipped == nullptr || skipped[0] - '1' != number)
        emulate_barrier();
}

// NOLINTBEGIN(bugprone-reserved-identifier)
#define __global__
#define __device__
#define __forceinline__ inline
#define __grid_constant__
#define __launch_bounds__(threads)
#define __shared__ static
#define __syncthreads() barrier(__COUNTER__)
#define __shfl_down_sync(mask, value, distance) emulate_shuffle_down(value, distance)
// NOLINTEND(bugprone-reserved-identifier)

#include "gpu/kernels.cu"
