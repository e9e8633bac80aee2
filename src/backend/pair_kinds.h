/* The sums over pairs that bandwidth selection needs. Shared by the C and the CUDA kernels. */
#ifndef KDE_PAIR_KINDS_H
#define KDE_PAIR_KINDS_H

/* With q the squared distance of a pair, delta its difference and e = exp(-q/4): */
typedef enum {
    PAIR_PSI4,    /* HERMITE_4(q) e^2, for one axis */
    PAIR_PSI6,    /* HERMITE_6(q) e^2, for one axis */
    PAIR_LADDER,  /* for each rate r, and each rung k: e^(r 2^k) */
    PAIR_SCORE,   /* e, and e^2 */
    PAIR_GRADIENT /* those two, then the matrix (e - 2^(dims/2 + 2) e^2) delta delta' */
} PairKind;

/*
 * The Hermite polynomials of u, in q = u^2. The fourth and sixth derivatives of exp(-u^2 / 2) are these times
 * that exponential. They are macros, so that they keep the type of q, which may be a vector.
 */
/* clang-format off */
#define HERMITE_4(q) (((q) - 6) * (q) + 3)
#define HERMITE_6(q) ((((q) - 15) * (q) + 45) * (q) - 15)
/* clang-format on */

/* Each rung is the square of the one before, so that one exponential serves several bandwidths. */
#define LADDER_RUNGS 5
#define LADDER_MAX_RATES 48

/* The sums of PAIR_SCORE, which the matrix of PAIR_GRADIENT follows. */
#define SCORE_SUMS 2
#define PAIR_MAX_DIMS 16
#define PAIR_MAX_SUMS (SCORE_SUMS + PAIR_MAX_DIMS * PAIR_MAX_DIMS)

/* The k-th point that pads a set lies k times this far along the first axis, so its pairs add nothing. */
#define PADDING_DISTANCE 1e9F
#define LOG2_E 1.44269504088896341F

/* How many sums a kind has. */
#define PAIR_SUM_COUNT(kind, dims, rates)                   \
    ((kind) == PAIR_GRADIENT ? SCORE_SUMS + (dims) * (dims) \
     : (kind) == PAIR_LADDER ? LADDER_RUNGS * (rates)       \
     : (kind) == PAIR_SCORE  ? SCORE_SUMS                   \
                             : 1)

#endif
