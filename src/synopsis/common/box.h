/* What a query asks for: a set of values on each of some axes. */
#ifndef KDE_BOX_H
#define KDE_BOX_H

#include "synopsis/common/value.h"

/* Both ends included. */
typedef struct KeyRange {
    int64_t low, high;
} KeyRange;

/* The values that some rows have on one axis. */
typedef struct Extent {
    int64_t low, high; /* low > high without finite values */
    unsigned specials; /* the CLASS_BIT of each that occurs */
} Extent;

typedef struct ValueSet {
    unsigned specials; /* the CLASS_BIT of each special value in the set */
    size_t count;
    const KeyRange *ranges; /* ascending, and not touching */
} ValueSet;

typedef struct Box {
    unsigned constrained; /* a bit for each axis that has a set */
    ValueSet sets[KDE_MAX_DIMS];
} Box;

extern const ValueSet finite_values;

/* Empty when low > high. */
ValueSet set_of_range(const Host *host, int64_t low, int64_t high);
ValueSet set_intersect(const Host *host, ValueSet a, ValueSet b);
ValueSet set_unite(const Host *host, const ValueSet *sets, size_t count);
/* Moves every end of the set outwards by one key, or inwards. The least and greatest keys stay. */
ValueSet set_nudge(const Host *host, ValueSet set, bool outwards);
/* Keeps only those values of the axis that are also in `set`. */
void box_restrict(const Host *host, Box *box, int axis, ValueSet set);

/* The first range that reaches up to `key`, or the count. */
static inline size_t set_seek(const ValueSet *set, int64_t key)
{
    size_t first = 0, end = set->count;

    while (first < end) {
        size_t middle = (first + end) / 2;
        if (set->ranges[middle].high < key)
            first = middle + 1;
        else
            end = middle;
    }
    return first;
}

static inline bool set_has_key(const ValueSet *set, int64_t key)
{
    size_t range = set_seek(set, key);

    return range < set->count && set->ranges[range].low <= key;
}

static inline bool set_holds(const ValueSet *set, const Row *row, int axis)
{
    ValueClass class = row_class(row, axis);

    if (class != CLASS_FINITE)
        return set->specials & CLASS_BIT(class);
    return set_has_key(set, row->keys[axis]);
}

/* Runs a statement for each axis whose bit is set in the mask. */
#define EACH_AXIS(axis, mask)                                                                \
    for (int rest_ = (int)(mask), axis; rest_ != 0 && ((axis) = __builtin_ctz(rest_), true); \
         rest_ &= rest_ - 1)

#endif
