/* Sorting that can be cancelled, and searching. */
#ifndef KDE_SORTING_H
#define KDE_SORTING_H

#include "synopsis/common/value.h"

typedef struct Keyed {
    int64_t key;
    uint32_t index;
} Keyed;

/* Stable. `spare` is as long as `items`. */
KdeStatus sort_keyed(const Host *host, Keyed *items, Keyed *spare, size_t count);
/* The finite keys of one axis in order, with the rows that they came from; items and spare fit every row. */
KdeStatus sort_axis(const Host *host, const Rows *rows, int axis, Keyed *items, Keyed *spare, size_t *count);

/* How many of the ascending keys are below `key`. A binary search that needs no branch on the keys. */
static inline size_t keys_below(const int64_t *keys, size_t count, int64_t key)
{
    size_t first = 0;

    while (count > 1) {
        size_t half = count / 2;

        first += keys[first + half - 1] < key ? half : 0;
        count -= half;
    }
    return first + (count == 1 && keys[first] < key);
}

/* The place after the run of equal keys that begins at `first`. */
static inline size_t run_end(const Keyed *sorted, size_t count, size_t first)
{
    size_t end = first;

    while (end < count && sorted[end].key == sorted[first].key)
        end++;
    return end;
}

#endif
