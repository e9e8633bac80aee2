/* Comparisons and sorts of estimates, and rows that may not exist. */
#ifndef KDE_COMPARISON_H
#define KDE_COMPARISON_H

#include "pg/compat.h"

#include "utils/hsearch.h"

/* The sort keys of one run of a statement that have overlapped with others. */
typedef struct Overlaps {
    MemoryContext memory;
    HTAB *keys; /* made when first needed */
} Overlaps;

/* For the run that begins, or NULL. Returns the one before. */
Overlaps *record_overlaps_in(Overlaps *overlaps);

/* For a row that LIMIT has taken: raises a doubt if it was sorted by this value, and could be elsewhere. */
void require_certain_place(Datum estimate);

#endif
