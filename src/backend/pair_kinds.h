/* The sums over pairs that bandwidth selection needs. Shared by the C and the CUDA kernels. */
#ifndef KDE_PAIR_KINDS_H
#define KDE_PAIR_KINDS_H

/* With q the squared distance of a pair, delta its difference and e = exp(-q/4): */
typedef enum {
    PAIR_PSI4,    /* (q^2 - 6q + 3) e^2, for one axis */
    PAIR_PSI6,    /* (q^3 - 15q^2 + 45q - 15) e^2, for one axis */
    PAIR_LADDER,  /* for each rate r, and each rung k: e^(r 2^k) */
    PAIR_SCORE,   /* e, and e^2 */
    PAIR_GRADIENT /* those two, then the matrix (e - 2^(dims/2 + 2) e^2) delta delta' */
} PairKind;

/* Each rung is the square of the one before, so that one exponential serves several bandwidths. */
#define LADDER_RUNGS 5
#define LADDER_MAX_RATES 48
#define PAIR_MAX_SUMS (2 + 16 * 16)

#define PAIR_SUM_COUNT(kind, dims, rates)             \
    ((kind) == PAIR_GRADIENT ? 2 + (dims) * (dims)    \
     : (kind) == PAIR_LADDER ? LADDER_RUNGS * (rates) \
     : (kind) == PAIR_SCORE  ? 2                      \
                             : 1)

#endif
