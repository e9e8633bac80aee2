/*
 * Bandwidth selection for the Gaussian kernel; other folders need only this header. The data is standardised,
 * a selector runs on that, and its result is brought back to the data's units. That is valid because every
 * selector's widths scale with the columns. The formulas are in docs/bandwidth.md.
 */
#ifndef KDE_BANDWIDTH_H
#define KDE_BANDWIDTH_H

#include "backend/host.h"

typedef enum {
    METHOD_NORMAL,
    METHOD_PLUGIN,
    METHOD_LSCV_SCALAR,
    METHOD_LSCV_DIAGONAL,
    METHOD_LSCV_FULL,
    METHOD_COUNT
} Method;

extern const char *const method_names[METHOD_COUNT];

/* A bandwidth matrix H, kept as widths and correlations because H itself overflows for large values. */
typedef struct Bandwidth {
    int dims;
    double width[KDE_MAX_DIMS];
    double correlation[KDE_MAX_DIMS][KDE_MAX_DIMS];
    bool at_bound;   /* the search ended on its bound, as it does on ties */
    int faulty_axis; /* with KDE_CONSTANT_COLUMN */
} Bandwidth;

/* Finite values, row by row. */
typedef struct Data {
    const double *values;
    size_t count;
    int dims;
} Data;

/* With `exact`, evaluates every pair where one column would be binned, and searches a finer grid. */
KdeStatus bandwidth_select(const Host *host, Data data, Method method, bool exact, Bandwidth *result);
/* The least-squares cross-validation score g(H), over every pair. */
KdeStatus bandwidth_score(const Host *host, Data data, const Bandwidth *bandwidth, double *score);
/* Refuses a matrix that is not symmetric and positive definite. */
KdeStatus bandwidth_from_matrix(const double *matrix, int dims, Bandwidth *result);
void bandwidth_to_matrix(const Bandwidth *bandwidth, double *matrix);

#endif
