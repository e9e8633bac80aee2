/* What the host code and the CUDA kernels agree on. */
#ifndef KDE_LAUNCH_H
#define KDE_LAUNCH_H

#include "backend/pair_kinds.h"

#define GPU_THREADS 128
#define GPU_ROWS_PER_THREAD 2
#define GPU_TILE (GPU_THREADS * GPU_ROWS_PER_THREAD)

typedef struct GpuTransform {
    const double *source;
    float *points;
    unsigned long long count, stride;
    int dims, padded_dims; /* kernels exist for 1, 2, 4, 8 and 16 axes; spare ones hold zeros */
    double matrix[16 * 16];
} GpuTransform;

typedef struct GpuTiles {
    const float *points;
    double *partials; /* sum by sum, one value for each block of the launch */
    unsigned long long stride, first_tile;
    int dims, rate_count;
    float rates[LADDER_MAX_RATES];
} GpuTiles;

typedef struct GpuReduction {
    const double *partials;
    double *totals;
    int blocks, first_launch;
} GpuReduction;

#endif
