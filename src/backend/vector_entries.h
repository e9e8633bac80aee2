/* Entry points of the vector kernels: one pair for each instruction set, all from simd/vector_kernels.h. */
#ifndef KDE_VECTOR_ENTRIES_H
#define KDE_VECTOR_ENTRIES_H

#include "backend/kernels.h"

#define DECLARE_KERNELS(set)                                                                                 \
    void set##_pair_tile(const PairRequest *request, const PairPoints *points, PairTile tile, double *sums); \
    double set##_cell_mass(const CutAxis *axes, int count)

DECLARE_KERNELS(sse2);
DECLARE_KERNELS(avx2);
DECLARE_KERNELS(avx512);
DECLARE_KERNELS(neon);

#endif
