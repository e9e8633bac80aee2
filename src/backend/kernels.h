/* The table of functions that every back end fills in. */
#ifndef KDE_KERNELS_H
#define KDE_KERNELS_H

#include "backend/host.h"
#include "backend/pair_kinds.h"

_Static_assert(PAIR_MAX_DIMS == KDE_MAX_DIMS, "the pair sums must take as many axes as a bandwidth has");

/* The CPU cuts the triangle of pairs into strips of this many rows, and each strip into tiles. */
#define STRIP_ROWS 64
/* A tile is a whole number of squares, and at most this many. */
#define MAX_TILE_SQUARES 16
/* Kernels that a cell keeps, in a tree of several axes. */
#define CELL_POINTS 8

/* One sum over all pairs i < j of the points z = transform * x. */
typedef struct PairRequest {
    PairKind kind;
    const double *transform; /* dims x dims, by rows, lower triangular */
    const double *rates;     /* PAIR_LADDER only */
    int rate_count;
} PairRequest;

/* Transformed points, axis by axis. Padding up to the stride lies far from every other point. */
typedef struct PairPoints {
    int dims;
    size_t count, stride;
    double *exact; /* for the scalar back end, which reads no padding */
    float *single; /* for the others */
} PairPoints;

/* The pairs of STRIP_ROWS rows with later columns; the first tile of a strip has begin == row. */
typedef struct PairTile {
    size_t row, begin, end;
} PairTile;

/* One axis of a cut cell. The cell's rows, in order, fall into CELL_POINTS equal strata. */
typedef struct CutAxis {
    double strata[CELL_POINTS];   /* what the box takes from each stratum */
    const double *smoothing;      /* symmetric: how a kernel in one stratum spreads over the others */
    const uint8_t *kernel_strata; /* the stratum of each kernel */
} CutAxis;

/* A back end that runs whole sums elsewhere. It holds the points from open to close. */
typedef struct Device {
    bool (*open)(const Host *host, const double *points, size_t count, int dims);
    KdeStatus (*sum)(const Host *host, const PairRequest *request, double *sums);
    void (*close)(void);
    /* Gives up the context, which otherwise outlives a close. */
    void (*release)(void);
    /* Why the last call failed. */
    const char *(*failure)(void);
} Device;

struct Backend {
    const char *name;
    bool (*available)(const char **detail);
    /* Adds one tile to sums. Runs on any thread. */
    void (*pair_tile)(const PairRequest *request, const PairPoints *points, PairTile tile, double *sums);
    /* The mean, over a cell's kernels, of the product over axes of what each kernel has in the box. */
    double (*cell_mass)(const CutAxis *axes, int count);
    /* NULL for a CPU back end. One that has a device has neither of the two kernels. */
    const Device *device;
};

#endif
