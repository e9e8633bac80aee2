/* The last check: of the values that the client is to see, against kdeaqp.max_error. */
#ifndef KDE_ERROR_LIMIT_H
#define KDE_ERROR_LIMIT_H

#include "intervals/operations.h"

/* What is known of one output column's values so far. */
typedef struct ColumnErrors {
    Real largest;
    Real worst_error; /* of those that are too uncertain by their own size, and so lean on the largest */
    double widest;    /* an interval's reach, as a share of its value */
} ColumnErrors;

/* Returns the number to show. A row that may not exist passes only under error_scale = column. */
Datum check_output_value(ColumnErrors *column, Datum packed, Presence presence);
/* After the last row. Both raise a doubt where an error may be too large. */
void check_output_column(const ColumnErrors *column);

#endif
