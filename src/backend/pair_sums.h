/*
 * Runs sums over all pairs of a set of points, on a device or on the CPU. The CPU takes the tiles in batches,
 * and looks for a cancel after each. Threads share a batch, but each tile has sums of its own, and those are
 * added in the tiles' order.
 */
#ifndef KDE_PAIR_SUMS_H
#define KDE_PAIR_SUMS_H

#include "backend/kernels.h"

typedef struct PairSession {
    const Host *host;
    const double *source;                     /* axis by axis, count values each */
    PairPoints points;                        /* the source, under the last transform that ran on the CPU */
    double gram[KDE_MAX_DIMS * KDE_MAX_DIMS]; /* the mean of x x' */
    PairTile *tiles;                          /* of one batch */
    double *tile_sums;                        /* for each of those */
    const Device *device;                     /* NULL on the CPU */
    int threads;                              /* 0 until a sum needs them */
} PairSession;

/*
 * Points should be centred. `passes` is about how many sums will follow: it decides whether a GPU repays
 * its start. Nothing may allocate between a successful open and the close.
 */
KdeStatus pair_session_open(PairSession *session, const Host *host, const double *points, size_t count,
                            int dims, double passes);
/* The result does not depend on the number of threads. */
KdeStatus pair_session_sum(PairSession *session, const PairRequest *request, double *sums);
void pair_session_close(PairSession *session);

#endif
