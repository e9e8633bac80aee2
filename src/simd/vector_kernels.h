/*
 * Every vector kernel, written once with the compiler's vector types. The including file defines KERNEL,
 * LANES and VECTOR_MIN for its instruction set. backend/pair_kinds.h defines the sums, and backend/scalar.c
 * has each kernel in its plain form. Exponentials are taken in base 2: exp(-q/4) is 2^(-q * LOG2_E / 4).
 */
#include <math.h>
#if defined(__x86_64__)
#include <xmmintrin.h>
#endif

#include "backend/vector_entries.h"

#define INLINE static inline __attribute__((always_inline))
/* Rows that share each loaded vector of columns. */
#define BLOCK 4
/* NOLINTNEXTLINE(bugprone-macro-parentheses): the argument is declared here */
#define EACH_ROW(r) _Pragma("GCC unroll 4") for (int r = 0; r < BLOCK; r++)
#define MAX_COLUMNS (MAX_TILE_SQUARES * STRIP_ROWS)
#define CACHE_ALIGNED __attribute__((aligned(64)))

/* In kernel widths. Within it, a cubic for e^t is as good as single precision. */
#define NARROW_STRIP 0.05F
/* In kernel widths. From here on, exp(-q/2) is below 2^-EXPONENT_BIAS, and so comes out as zero. */
#define PSI_REACH 14.0F
/* Up to this squared length, a distance taken from a dot product leaves a pair's term good to 2e-5. */
#define SHORT_VECTOR 256.0F
#define DIMS_WORTH_PRODUCTS 4

/* The layout of a float. */
#define MANTISSA_BITS 23
#define EXPONENT_BIAS 127.0F
/* 1.5 * 2^MANTISSA_BITS. The floats near it are one apart, so adding it rounds to a whole number. */
#define ROUNDING_OFFSET 12582912.0F

typedef float Floats __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef uint32_t Bits __attribute__((vector_size(4 * LANES)));

INLINE Floats load(const float *from)
{
    return *(const Floats *)from;
}

/* Subtracting zero, unlike adding it, changes no value, so the compiler leaves only the broadcast. */
INLINE Floats splat(float value)
{
    return value - (Floats){0};
}

/* To within `reach` of zero. */
INLINE Floats clamp(Floats values, float reach)
{
    return -VECTOR_MIN(-VECTOR_MIN(values, splat(reach)), splat(reach));
}

INLINE double lane_sum(Floats values)
{
    float sum = 0;
    for (int lane = 0; lane < LANES; lane++)
        sum += values[lane];
    return sum;
}

/* Caps q where 2^(-q * rate) becomes exactly zero, which also silences the padding. */
INLINE Floats cap(Floats q, float rate)
{
    return VECTOR_MIN(q, splat(EXPONENT_BIAS / rate));
}

/*
 * Splits 2^(-q * rate), for a capped q, into a whole power of two and 2^f, with f in [-1/2, 1/2]. The low
 * bits of `rounded` hold the biased exponent, and the shift makes them a float's exponent field. At the cap
 * that field is zero, and so is the float.
 */
INLINE Floats whole_power(Floats q, float rate, Floats *f)
{
    const float rounder = ROUNDING_OFFSET + EXPONENT_BIAS;
    Floats rounded = rounder - q * rate;

    *f = (rounder - rounded) - q * rate;
    return (Floats)((Bits)rounded << MANTISSA_BITS);
}

/* 2^(-q * rate), good to 3e-6. The quartic is the minimax fit of 2^f with p(0) = 1, by Lawson's iteration. */
INLINE Floats decay(Floats q, float rate)
{
    Floats f;
    Floats whole = whole_power(q, rate, &f);

    return whole *
           ((((0.0095828564F * f + 0.0559064334F) * f + 0.2402409861F) * f + 0.6931241924F) * f + 1.0F);
}

/*
 * The same, good to 2e-7, by Taylor's series of e^t at t = f ln 2. The plug-in's terms cancel almost
 * entirely, which magnifies any error.
 */
INLINE Floats precise_decay(Floats q, float rate)
{
    Floats f;
    Floats whole = whole_power(q, rate, &f);
    Floats t = f * (1 / LOG2_E);

    return whole *
           ((((((t * (1.0F / 720) + 1.0F / 120) * t + 1.0F / 24) * t + 1.0F / 6) * t + 0.5F) * t + 1.0F) * t +
            1.0F);
}

/* The squared distances of a block of rows from one vector of columns. */
INLINE void distances(const PairPoints *points, size_t row, size_t column, Floats q[BLOCK])
{
    const float *axis = points->single;

    EACH_ROW (r)
        q[r] = splat(0);
    for (int a = 0; a < points->dims; a++, axis += points->stride) {
        Floats others = load(axis + column);
        EACH_ROW (r) {
            Floats delta = axis[row + r] - others;
            q[r] += delta * delta;
        }
    }
}

INLINE Floats hermite(Floats q, PairKind kind)
{
    return kind == PAIR_PSI6 ? HERMITE_6(q) : HERMITE_4(q);
}

/*
 * When the strip's rows are close together, as they are in sorted data, each pair's exponential is that of
 * the strip's centre times e^t for a tiny t. That leaves one full exponential for a whole column of pairs.
 * With `base` a column's squared distance from the centre, t = (base - q) / 2. The cubic is Taylor's series
 * of e^t, written in 2t.
 */
INLINE void sum_psi_narrow(const float *x, PairTile tile, float centre, PairKind kind, double *sums)
{
    const float rate = LOG2_E / 2;
    Floats offsets[STRIP_ROWS], total = {0};

    for (int i = 0; i < STRIP_ROWS; i++)
        offsets[i] = splat(x[tile.row + i] - centre);
    for (size_t j = tile.begin; j < tile.end; j += LANES) {
        Floats others = clamp(load(x + j) - centre, PSI_REACH);
        Floats base = others * others;
        Floats column[BLOCK] = {{0}};

        for (int i = 0; i < STRIP_ROWS; i += BLOCK)
            EACH_ROW (r) {
                Floats delta = offsets[i + r] - others;
                Floats q = delta * delta;
                Floats twice_t = base - q;
                column[r] += hermite(q, kind) *
                             (((twice_t * (1.0F / 48) + 1.0F / 8) * twice_t + 0.5F) * twice_t + 1.0F);
            }
        total += ((column[0] + column[1]) + (column[2] + column[3])) * precise_decay(cap(base, rate), rate);
    }
    sums[0] += lane_sum(total);
}

INLINE void sum_psi(const PairPoints *points, PairTile tile, PairKind kind, double *sums)
{
    const float *x = points->single;
    const float rate = LOG2_E / 2;
    float low = x[tile.row], high = low;

    for (size_t i = tile.row; i < tile.row + STRIP_ROWS; i++) {
        low = KDE_MIN(low, x[i]);
        high = KDE_MAX(high, x[i]);
    }
    if (high - low <= NARROW_STRIP) {
        sum_psi_narrow(x, tile, (low + high) / 2, kind, sums);
        return;
    }

    for (size_t i = tile.row; i < tile.row + STRIP_ROWS; i += BLOCK) {
        Floats total[BLOCK] = {{0}};
        for (size_t j = tile.begin; j < tile.end; j += LANES) {
            Floats others = load(x + j);
            EACH_ROW (r) {
                Floats delta = x[i + r] - others;
                Floats q = cap(delta * delta, rate);
                total[r] += hermite(q, kind) * precise_decay(q, rate);
            }
        }
        sums[0] += lane_sum((total[0] + total[1]) + (total[2] + total[3]));
    }
}

/* Sums e and e^2 for a block of rows. With `weights`, also keeps each pair's weight e - cross * e^2. */
INLINE void score_block(const PairPoints *points, size_t row, PairTile tile, float cross, float *weights,
                        double *sums)
{
    const float rate = LOG2_E / 4;
    Floats first = {0}, second = {0}, q[BLOCK];

    for (size_t j = tile.begin; j < tile.end; j += LANES) {
        distances(points, row, j, q);
        EACH_ROW (r) {
            Floats e = decay(cap(q[r], rate), rate);
            Floats square = e * e;
            first += e;
            second += square;
            if (weights != NULL)
                *(Floats *)(weights + (j - tile.begin) * BLOCK + (size_t)r * LANES) = e - cross * square;
        }
    }
    sums[0] += lane_sum(first);
    sums[1] += lane_sum(second);
}

/* A strip's rows as -2z and |z|^2, side by side: the points' own axes may all share one set of the cache. */
typedef struct PackedStrip {
    float axes[KDE_MAX_DIMS][STRIP_ROWS], squares[STRIP_ROWS];
} PackedStrip;

/* False if a row is too long for dot products. */
INLINE bool pack_strip(const PairPoints *points, size_t row, PackedStrip *strip)
{
    bool fits = true;

    for (size_t i = 0; i < STRIP_ROWS; i += LANES) {
        Floats square = {0};
        for (int a = 0; a < points->dims; a++) {
            Floats z = load(points->single + a * points->stride + row + i);
            *(Floats *)(strip->axes[a] + i) = -2 * z;
            square += z * z;
        }
        *(Floats *)(strip->squares + i) = square;
    }

    /* Deliberately free of branches. */
    for (size_t i = 0; i < STRIP_ROWS; i++)
        fits &= strip->squares[i] <= SHORT_VECTOR;
    return fits;
}

/* The strip against two vectors of columns. q = |y|^2 + |z|^2 - 2 y.z takes one operation an axis. */
INLINE void score_by_products(const PairPoints *points, const PackedStrip *strip, size_t column, double *sums)
{
    const float rate = LOG2_E / 4;
    Floats left[KDE_MAX_DIMS], right[KDE_MAX_DIMS], left_square = {0}, right_square = {0};
    Floats first = {0}, second = {0};

    for (int a = 0; a < points->dims; a++) {
        left[a] = load(points->single + a * points->stride + column);
        right[a] = load(points->single + a * points->stride + column + LANES);
        left_square += left[a] * left[a];
        right_square += right[a] * right[a];
    }

    for (size_t i = 0; i < STRIP_ROWS; i += BLOCK) {
        Floats left_q[BLOCK], right_q[BLOCK];
        EACH_ROW (r) {
            left_q[r] = left_square + strip->squares[i + r];
            right_q[r] = right_square + strip->squares[i + r];
        }
        for (int a = 0; a < points->dims; a++)
            EACH_ROW (r) {
                left_q[r] += strip->axes[a][i + r] * left[a];
                right_q[r] += strip->axes[a][i + r] * right[a];
            }
        EACH_ROW (r) {
            Floats one = decay(cap(left_q[r], rate), rate);
            Floats other = decay(cap(right_q[r], rate), rate);
            first += one + other;
            second += one * one + other * other;
        }
    }
    sums[0] += lane_sum(first);
    sums[1] += lane_sum(second);
}

/* Dot products are not for the diagonal, where a point's distance from itself must be exactly zero. */
static void sum_score(const PairPoints *points, PairTile tile, double *sums)
{
    PackedStrip strip CACHE_ALIGNED;
    bool try_products = points->dims >= DIMS_WORTH_PRODUCTS && tile.begin != tile.row;

    if (try_products && pack_strip(points, tile.row, &strip))
        for (size_t j = tile.begin; j < tile.end; j += (size_t)2 * LANES)
            score_by_products(points, &strip, j, sums);
    else
        for (size_t i = tile.row; i < tile.row + STRIP_ROWS; i += BLOCK)
            score_block(points, i, tile, 0, NULL, sums);
}

/* Adds pull * z' for a run of points to one row of the gradient's matrix. */
INLINE void add_outer(const PairPoints *points, const float *pull, size_t first, size_t count, double *row)
{
    for (int b = 0; b < points->dims; b++) {
        Floats total = {0};
        for (size_t k = 0; k < count; k += LANES)
            total += load(pull + k) * load(points->single + b * points->stride + first + k);
        row[b] += lane_sum(total);
    }
}

/*
 * A pair's w delta delta' is (w delta) z_i' - (w delta) z_j', as delta = z_i - z_j. So the sum over pairs is
 * the sum over points of pull * z', where a point's pull is the sum of its own w delta, with the sign
 * reversed for a column. That takes a pair from dims^2 operations to dims.
 */
static void sum_gradient(const PairPoints *points, PairTile tile, double *sums)
{
    float weights[BLOCK * MAX_COLUMNS] CACHE_ALIGNED;
    float column_pull[KDE_MAX_DIMS][MAX_COLUMNS] CACHE_ALIGNED;
    float row_pull[KDE_MAX_DIMS][STRIP_ROWS];
    float cross = exp2f((float)points->dims / 2 + 2);
    size_t columns = tile.end - tile.begin;

    for (int a = 0; a < points->dims; a++)
        memset(column_pull[a], 0, sizeof(float) * columns);

    for (size_t i = 0; i < STRIP_ROWS; i += BLOCK) {
        score_block(points, tile.row + i, tile, cross, weights, sums);
        for (int a = 0; a < points->dims; a++) {
            const float *axis = points->single + a * points->stride;
            Floats pull[BLOCK] = {{0}}, own[BLOCK];
            EACH_ROW (r)
                own[r] = splat(axis[tile.row + i + r]);
            for (size_t j = 0; j < columns; j += LANES) {
                Floats others = load(axis + tile.begin + j);
                Floats opposite = load(column_pull[a] + j);
                EACH_ROW (r) {
                    Floats force = load(weights + j * BLOCK + (size_t)r * LANES) * (own[r] - others);
                    pull[r] += force;
                    opposite -= force;
                }
                *(Floats *)(column_pull[a] + j) = opposite;
            }
            EACH_ROW (r)
                row_pull[a][i + r] = (float)lane_sum(pull[r]);
        }
    }

    for (int a = 0; a < points->dims; a++) {
        add_outer(points, row_pull[a], tile.row, STRIP_ROWS, sums + SCORE_SUMS + (size_t)a * points->dims);
        add_outer(points, column_pull[a], tile.begin, columns, sums + SCORE_SUMS + (size_t)a * points->dims);
    }
}

/* Distances are computed once for a square of pairs, and reused for every rate. */
static void sum_ladder(const PairRequest *request, const PairPoints *points, PairTile tile, double *sums)
{
    Floats q[STRIP_ROWS * STRIP_ROWS / LANES] CACHE_ALIGNED;

    for (size_t begin = tile.begin; begin < tile.end; begin += STRIP_ROWS) {
        size_t count = 0;
        for (size_t i = tile.row; i < tile.row + STRIP_ROWS; i += BLOCK)
            for (size_t j = begin; j < begin + STRIP_ROWS; j += LANES, count += BLOCK)
                distances(points, i, j, q + count);

        for (int r = 0; r < request->rate_count; r++) {
            float rate = (float)request->rates[r] * (LOG2_E / 4);
            Floats total[LADDER_RUNGS] = {{0}};
#pragma GCC unroll 2
            for (size_t k = 0; k < count; k++) {
                Floats e = decay(cap(q[k], rate), rate);
#pragma GCC unroll 5
                for (int rung = 0; rung < LADDER_RUNGS; rung++) {
                    total[rung] += e;
                    e *= e;
                }
            }
            for (int rung = 0; rung < LADDER_RUNGS; rung++)
                sums[r * LADDER_RUNGS + rung] += lane_sum(total[rung]);
        }
    }
}

static __attribute__((noinline)) void sum_rectangle(const PairRequest *request, const PairPoints *points,
                                                    PairTile tile, double *sums)
{
    if (request->kind == PAIR_PSI4)
        sum_psi(points, tile, PAIR_PSI4, sums);
    else if (request->kind == PAIR_PSI6)
        sum_psi(points, tile, PAIR_PSI6, sums);
    else if (request->kind == PAIR_LADDER)
        sum_ladder(request, points, tile, sums);
    else if (request->kind == PAIR_GRADIENT)
        sum_gradient(points, tile, sums);
    else
        sum_score(points, tile, sums);
}

/* What a point paired with itself adds to sum k. There q = 0, e = 1 and delta = 0. */
INLINE double self_term(PairKind kind, int k)
{
    if (kind == PAIR_PSI4)
        return HERMITE_4(0);
    if (kind == PAIR_PSI6)
        return HERMITE_6(0);
    if (kind == PAIR_GRADIENT && k >= SCORE_SUMS)
        return 0;
    return 1;
}

/* The square on the diagonal holds each pair twice, and each point paired with itself. */
static void sum_diagonal(const PairRequest *request, const PairPoints *points, size_t row, double *sums)
{
    int sum_count = PAIR_SUM_COUNT(request->kind, points->dims, request->rate_count);
    double square[PAIR_MAX_SUMS];

    memset(square, 0, sizeof(double) * sum_count);
    sum_rectangle(request, points, (PairTile){.row = row, .begin = row, .end = row + STRIP_ROWS}, square);
    for (int k = 0; k < sum_count; k++)
        sums[k] += (square[k] - self_term(request->kind, k) * STRIP_ROWS) / 2;
}

void KERNEL(pair_tile)(const PairRequest *request, const PairPoints *points, PairTile tile, double *sums)
{
#if defined(__x86_64__)
    /* Squares of small exponentials are denormal, which x86 handles a hundred times more slowly. */
    unsigned control = _mm_getcsr();
    _mm_setcsr(control | _MM_FLUSH_ZERO_ON);
#endif
    if (tile.begin == tile.row) {
        sum_diagonal(request, points, tile.row, sums);
        tile.begin += STRIP_ROWS;
    }
    if (tile.begin < tile.end)
        sum_rectangle(request, points, tile, sums);
#if defined(__x86_64__)
    _mm_setcsr(control);
#endif
}

#define DOUBLE_LANES (LANES / 2)
typedef double Doubles __attribute__((vector_size(8 * DOUBLE_LANES), aligned(8), may_alias));

/* Smooths all strata of an axis at once. The smoothing is symmetric, so its rows serve as its columns. */
double KERNEL(cell_mass)(const CutAxis *axes, int count)
{
    double product[CELL_POINTS] = {1, 1, 1, 1, 1, 1, 1, 1};
    double by_stratum[CELL_POINTS];
    double total = 0;

    for (int a = 0; a < count; a++) {
        for (int first = 0; first < CELL_POINTS; first += DOUBLE_LANES) {
            Doubles mass = {0};
#pragma GCC unroll 8
            for (size_t stratum = 0; stratum < CELL_POINTS; stratum++)
                mass += axes[a].strata[stratum] *
                        *(const Doubles *)(axes[a].smoothing + stratum * CELL_POINTS + first);
            *(Doubles *)(by_stratum + first) = mass;
        }
        for (int point = 0; point < CELL_POINTS; point++)
            product[point] *= by_stratum[axes[a].kernel_strata[point]];
    }
    for (int point = 0; point < CELL_POINTS; point++)
        total += product[point];
    return total / CELL_POINTS;
}
