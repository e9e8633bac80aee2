/* The last check: of the values that the client is to see, against kdeaqp.max_error. */
#ifndef KDE_SHOWN_H
#define KDE_SHOWN_H

#include "intervals/operations.h"

/* What is known of one output column's values so far. */
typedef struct ShownColumn {
    Real largest;
    Real worst_error; /* of those that are too uncertain by their own size, and so lean on the largest */
    double widest;    /* an interval's reach, as a share of its value */
} ShownColumn;

/* Returns the number to show. A row that may not exist passes only under error_scale = column. */
Datum show_estimate(ShownColumn *column, Datum estimate, Presence presence);
/* After the last row. Both raise a doubt where an error may be too large. */
void finish_column(const ShownColumn *column);

#endif
