/* What the host code and the CUDA kernels agree on. */
#ifndef KDE_LAUNCH_H
#define KDE_LAUNCH_H

#include "backend/pair_kinds.h"

/* One block of threads sums one tile: the pairs of two chunks of GPU_TILE points. */
#define GPU_THREADS 128
#define GPU_ROWS_PER_THREAD 2
#define GPU_TILE (GPU_THREADS * GPU_ROWS_PER_THREAD)

/* The argument of transform_points. */
typedef struct GpuTransform {
    const double *source;
    float *points;
    unsigned long long count, stride;
    int dims, padded_dims; /* kernels exist for 1, 2, 4, 8 and 16 axes; spare ones hold zeros */
    double matrix[PAIR_MAX_DIMS * PAIR_MAX_DIMS];
} GpuTransform;

/* The argument of each kernel that sums tiles. */
typedef struct GpuTiles {
    const float *points;
    double *partials; /* sum by sum, one value for each block of the launch */
    unsigned long long stride, first_tile;
    int dims, rate_count;
    float rates[LADDER_MAX_RATES];
} GpuTiles;

/* The argument of add_partials. The first launch of a sum sets the totals, and later ones add to them. */
typedef struct GpuReduction {
    const double *partials;
    double *totals;
    int blocks, first_launch;
} GpuReduction;

#endif
