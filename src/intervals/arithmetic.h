/*
 * Interval arithmetic, with COALESCE, GREATEST and LEAST.
 *
 * A function that never rises, or never falls, in each argument while the others stay has its extremes over a
 * box at the box's corners. That holds with its rounding too. So the server's own function is called on the
 * values, which gives the result its type and digits, and then on the corners, which gives its interval.
 */
#ifndef KDE_ARITHMETIC_H
#define KDE_ARITHMETIC_H

#include "pg/compat.h"

/* Whether OPERATION_APPLY takes the function. */
bool can_propagate_interval(Oid function);

#endif
