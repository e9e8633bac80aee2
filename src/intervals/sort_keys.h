/*
 * Sorts of estimates.
 *
 * A sort proves its order by the comparisons that it makes, so it is right if each of those is certain. That
 * is too much to ask under a LIMIT, where the rows that are never shown may overlap as they like. There the
 * rows are sorted by the end of the interval that could come first, and overlaps are only recorded. No later
 * row then reaches further forward than the next, and any sort compares neighbours. So a row that has met no
 * overlap is surely before all the rest, which is asked of each row that is taken.
 */
#ifndef KDE_SORT_KEYS_H
#define KDE_SORT_KEYS_H

#include "pg/compat.h"

#include "utils/hsearch.h"

/* The sort keys of one run of a statement that have overlapped with others. */
typedef struct Overlaps {
    MemoryContext memory;
    HTAB *keys; /* made when first needed */
} Overlaps;

/* For the run that begins, or NULL. Returns the one before. */
Overlaps *record_overlaps_in(Overlaps *overlaps);

/* For a row that LIMIT has taken: falls back if it was sorted by this value, and could be elsewhere. */
void require_certain_place(Datum estimate);

#endif
