/* Square matrices with a row for each axis. */
#ifndef KDE_SQUARE_MATRIX_H
#define KDE_SQUARE_MATRIX_H

#include "backend/host.h"

/* dims x dims, by rows, in the leading elements. */
typedef double Matrix[KDE_MAX_DIMS * KDE_MAX_DIMS];

/* Sets the matrix to value times the identity. */
static inline void matrix_diagonal(double *matrix, int dims, double value)
{
    for (int a = 0; a < dims; a++)
        for (int b = 0; b < dims; b++)
            matrix[a * dims + b] = a == b ? value : 0;
}

#endif
