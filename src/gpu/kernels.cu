/*
 * The pair sums on a GPU: one block for each tile of the upper triangle, added up in a fixed order.
 * backend/pair_kinds.h defines the sums. Exponentials are taken in base 2: exp(-q/4) is 2^(-q * LOG2_E / 4).
 */
#include "gpu/launch.h"

#define WARP 32
#define WHOLE_WARP 0xFFFFFFFFu
#define ROWS GPU_ROWS_PER_THREAD
/* Here exp(-q/2) is already zero, and the Hermite polynomials do not yet overflow, which would give NaN. */
#define PSI_FARTHEST 1000
/* Rates whose sums a thread holds in registers at once. */
#define RATES_AT_ONCE 6
#define KERNEL extern "C" __global__ void __launch_bounds__(GPU_THREADS)

/* Every thread of the block must call this; thread 0 gets the sum. */
static __device__ __forceinline__ double block_sum(double value)
{
    __shared__ double of_warp[GPU_THREADS / WARP];

    for (int distance = WARP / 2; distance > 0; distance /= 2)
        value += __shfl_down_sync(WHOLE_WARP, value, distance);
    __syncthreads(); /* the previous sum has been read */
    if (threadIdx.x % WARP == 0)
        of_warp[threadIdx.x / WARP] = value;
    __syncthreads(); /* every warp has written */
    double total = 0;
    for (int warp = 0; threadIdx.x == 0 && warp < GPU_THREADS / WARP; warp++)
        total += of_warp[warp];
    return total;
}

static __device__ __forceinline__ void store_sum(const GpuTiles &job, int index, double value)
{
    value = block_sum(value);
    if (threadIdx.x == 0)
        job.partials[(unsigned long long)index * gridDim.x + blockIdx.x] = value;
}

template <int DIMS> struct Chunks {
    float rows[DIMS][GPU_TILE], columns[DIMS][GPU_TILE];
};

/*
 * Loads the block's two chunks, and says whether they are the same one. Tiles are numbered column by column,
 * so column c starts at tile c (c + 1) / 2. The square root inverts that, and the loops correct its rounding.
 */
template <int DIMS>
static __device__ __forceinline__ bool load_tile(const GpuTiles &job, Chunks<DIMS> &chunks)
{
    unsigned long long tile = job.first_tile + blockIdx.x;
    unsigned long long column = (unsigned long long)((sqrt(8.0 * (double)tile + 1) - 1) / 2);

    while (column * (column + 1) / 2 > tile)
        column--;
    while ((column + 1) * (column + 2) / 2 <= tile)
        column++;
    unsigned long long row = tile - column * (column + 1) / 2;

    for (int a = 0; a < DIMS; a++)
        for (unsigned k = threadIdx.x; k < GPU_TILE; k += GPU_THREADS) {
            chunks.rows[a][k] = job.points[a * job.stride + row * GPU_TILE + k];
            chunks.columns[a][k] = job.points[a * job.stride + column * GPU_TILE + k];
        }
    __syncthreads(); /* both chunks are loaded */
    return row == column;
}

/* A thread's own points, in registers. */
template <int DIMS> struct Own {
    float at[ROWS][DIMS];

    __device__ __forceinline__ explicit Own(const float (*chunk)[GPU_TILE])
    {
#pragma unroll
        for (int k = 0; k < ROWS * DIMS; k++)
            at[k / DIMS][k % DIMS] = chunk[k % DIMS][threadIdx.x + k / DIMS * GPU_THREADS];
    }

    /* The squared distance. On the diagonal, pairs that are not i < j are put too far apart to count. */
    __device__ __forceinline__ float distance(int r, const float (*chunk)[GPU_TILE], unsigned j,
                                              bool diagonal) const
    {
        float q = diagonal && j <= threadIdx.x + r * GPU_THREADS ? PADDING_DISTANCE * PADDING_DISTANCE : 0;
#pragma unroll
        for (int a = 0; a < DIMS; a++) {
            float delta = at[r][a] - chunk[a][j];
            q += delta * delta;
        }
        return q;
    }
};

template <PairKind KIND> static __device__ __forceinline__ void sum_psi(const GpuTiles &job)
{
    __shared__ Chunks<1> chunks;
    bool diagonal = load_tile(job, chunks);
    Own<1> own(chunks.rows);
    float total = 0;

    for (unsigned j = 0; j < GPU_TILE; j++)
#pragma unroll
        for (int r = 0; r < ROWS; r++) {
            float q = fminf(own.distance(r, chunks.columns, j, diagonal), PSI_FARTHEST);
            total += (KIND == PAIR_PSI6 ? HERMITE_6(q) : HERMITE_4(q)) * exp2f(q * (-LOG2_E / 2));
        }
    store_sum(job, 0, total);
}

template <int DIMS> static __device__ __forceinline__ void sum_ladder(const GpuTiles &job)
{
    __shared__ Chunks<DIMS> chunks;
    bool diagonal = load_tile(job, chunks);
    Own<DIMS> own(chunks.rows);

    for (int first = 0; first < job.rate_count; first += RATES_AT_ONCE) {
        float totals[RATES_AT_ONCE * LADDER_RUNGS] = {};
        for (unsigned j = 0; j < GPU_TILE; j++)
#pragma unroll
            for (int r = 0; r < ROWS; r++) {
                float exponent = own.distance(r, chunks.columns, j, diagonal) * (-LOG2_E / 4);
                float e = 0;
#pragma unroll
                for (int k = 0; k < RATES_AT_ONCE * LADDER_RUNGS; k++) {
                    e = k % LADDER_RUNGS == 0 ? exp2f(exponent * job.rates[first + k / LADDER_RUNGS]) : e * e;
                    totals[k] += e;
                }
            }
#pragma unroll
        for (int k = 0; k < RATES_AT_ONCE * LADDER_RUNGS; k++)
            if (first + k / LADDER_RUNGS < job.rate_count)
                store_sum(job, first * LADDER_RUNGS + k, totals[k]);
    }
}

template <int DIMS>
static __device__ __forceinline__ void sum_scores(const GpuTiles &job, const Chunks<DIMS> &chunks,
                                                  bool diagonal)
{
    Own<DIMS> own(chunks.rows);
    float first = 0, second = 0;

    for (unsigned j = 0; j < GPU_TILE; j++)
#pragma unroll
        for (int r = 0; r < ROWS; r++) {
            float e = exp2f(own.distance(r, chunks.columns, j, diagonal) * (-LOG2_E / 4));
            first += e;
            second += e * e;
        }
    store_sum(job, 0, first);
    store_sum(job, 1, second);
}

/* The sum of weight * delta that each of a thread's points gets from the other chunk. */
template <int DIMS>
static __device__ __forceinline__ void find_pulls(const float (*mine)[GPU_TILE],
                                                  const float (*others)[GPU_TILE], float cross,
                                                  float (&pull)[ROWS][DIMS])
{
    Own<DIMS> own(mine);

    for (unsigned j = 0; j < GPU_TILE; j++)
#pragma unroll
        for (int r = 0; r < ROWS; r++) {
            float e = exp2f(own.distance(r, others, j, false) * (-LOG2_E / 4));
            float weight = e - cross * e * e;
#pragma unroll
            for (int a = 0; a < DIMS; a++)
                pull[r][a] += weight * (own.at[r][a] - others[a][j]);
        }
}

/*
 * The sum of weight * delta * delta' is the sum over both chunks' points of pull * point'. The loop over a
 * has a constant length, so that it unrolls and the pulls stay in registers. Spare axes are skipped in the
 * inner loop's head: with an `if`, nvcc makes up to twice as much code.
 */
template <int DIMS, PairKind KIND> static __device__ __forceinline__ void sum_objective(const GpuTiles &job)
{
    __shared__ Chunks<DIMS> chunks;
    bool diagonal = load_tile(job, chunks);

    sum_scores(job, chunks, diagonal);
    if (KIND == PAIR_SCORE)
        return;

    float cross = exp2f(job.dims * 0.5f + 2);
    float row_pull[ROWS][DIMS] = {}, column_pull[ROWS][DIMS] = {};
    find_pulls(chunks.rows, chunks.columns, cross, row_pull);
    if (!diagonal)
        find_pulls(chunks.columns, chunks.rows, cross, column_pull);

#pragma unroll
    for (int a = 0; a < DIMS; a++)
        for (int b = 0; a < job.dims && b < job.dims; b++) {
            double moment = 0;
#pragma unroll
            for (int r = 0; r < ROWS; r++) {
                unsigned k = threadIdx.x + r * GPU_THREADS;
                moment += (double)row_pull[r][a] * chunks.rows[b][k] +
                          (double)column_pull[r][a] * chunks.columns[b][k];
            }
            store_sum(job, SCORE_SUMS + a * job.dims + b, moment);
        }
}

/* The host finds these by name: the kind of sum, and the padded number of axes. */
KERNEL psi4_1(const __grid_constant__ GpuTiles job)
{
    sum_psi<PAIR_PSI4>(job);
}

KERNEL psi6_1(const __grid_constant__ GpuTiles job)
{
    sum_psi<PAIR_PSI6>(job);
}

#define KERNELS_FOR(DIMS)                                        \
    KERNEL ladder_##DIMS(const __grid_constant__ GpuTiles job)   \
    {                                                            \
        sum_ladder<DIMS>(job);                                   \
    }                                                            \
    KERNEL score_##DIMS(const __grid_constant__ GpuTiles job)    \
    {                                                            \
        sum_objective<DIMS, PAIR_SCORE>(job);                    \
    }                                                            \
    KERNEL gradient_##DIMS(const __grid_constant__ GpuTiles job) \
    {                                                            \
        sum_objective<DIMS, PAIR_GRADIENT>(job);                 \
    }

KERNELS_FOR(1)
KERNELS_FOR(2)
KERNELS_FOR(4)
KERNELS_FOR(8)
KERNELS_FOR(16)

/* One thread a point. Padding lies far from every other point, so that its pairs add nothing. */
KERNEL transform_points(const __grid_constant__ GpuTransform job)
{
    unsigned long long i = (unsigned long long)blockIdx.x * GPU_THREADS + threadIdx.x;

    for (int a = 0; a < job.padded_dims; a++) {
        double value = i >= job.count && a == 0 ? PADDING_DISTANCE * (double)(i - job.count + 1) : 0;
        for (int b = 0; i < job.count && a < job.dims && b <= a; b++)
            value += job.matrix[a * job.dims + b] * job.source[b * job.count + i];
        job.points[a * job.stride + i] = (float)value;
    }
}

/* One block a sum. */
KERNEL add_partials(const __grid_constant__ GpuReduction job)
{
    double value = 0;

    for (int block = threadIdx.x; block < job.blocks; block += GPU_THREADS)
        value += job.partials[(unsigned long long)blockIdx.x * job.blocks + block];
    value = block_sum(value);
    if (threadIdx.x == 0)
        job.totals[blockIdx.x] = (job.first_launch ? 0 : job.totals[blockIdx.x]) + value;
}
