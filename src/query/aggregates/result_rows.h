/*
 * The last step of a lookup on one table groups the partial aggregates by their keys, and finishes each call.
 */
#ifndef KDE_RESULT_ROWS_H
#define KDE_RESULT_ROWS_H

#include "query/aggregates/keyed_partials.h"

typedef struct ResultRows {
    ResultRow *rows; /* in the order of their keys */
    int count;
    bool exact; /* every value, and that no other of the partials' groups exists */
} ResultRows;

/* Sorts the partials. The rows are in `memory`. */
const Refusal *make_result_rows(KeyedPartials *partials, MemoryContext memory, ResultRows *result);

#endif
