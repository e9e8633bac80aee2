/* The last check: of the values that the client is to see, against kdeaqp.max_error. */
#ifndef KDE_ERROR_LIMIT_H
#define KDE_ERROR_LIMIT_H

#include "intervals/operations.h"

/* What is known of one output column's values so far. */
typedef struct ColumnErrors {
    Real largest;     /* in absolute value */
    Real worst_error; /* of the values that can pass only under error_scale = column */
    double widest;    /* an interval's margin, as a share of its value */
} ColumnErrors;

/*
 * Returns the number for the client, or falls back to the exact plan. Only under error_scale = column may the
 * caller pass a row that is not certain to exist.
 */
Datum check_output_value(ColumnErrors *column, Datum packed, Presence presence);
/* After the last row. Falls back if an error may be too large beside the column's largest value. */
void check_output_column(const ColumnErrors *column);

#endif
