#include "synopsis/common/box.h"

#include <stdlib.h>

static const KeyRange every_key = {INT64_MIN, INT64_MAX};
const ValueSet finite_values = {.count = 1, .ranges = &every_key};

ValueSet set_of_range(const Host *host, int64_t low, int64_t high)
{
    KeyRange *range = KDE_NEW(host, KeyRange, 1);

    *range = (KeyRange){low, high};
    return (ValueSet){.count = low <= high ? 1 : 0, .ranges = range};
}

ValueSet set_intersect(const Host *host, ValueSet a, ValueSet b)
{
    KeyRange *ranges = KDE_NEW(host, KeyRange, a.count + b.count);
    size_t count = 0;

    for (size_t i = 0, j = 0; i < a.count && j < b.count;) {
        KeyRange shared = {KDE_MAX(a.ranges[i].low, b.ranges[j].low),
                           KDE_MIN(a.ranges[i].high, b.ranges[j].high)};
        if (shared.low <= shared.high)
            ranges[count++] = shared;
        if (a.ranges[i].high < b.ranges[j].high)
            i++;
        else
            j++;
    }
    return (ValueSet){.specials = a.specials & b.specials, .count = count, .ranges = ranges};
}

static int compare_lows(const void *a, const void *b)
{
    int64_t one = ((const KeyRange *)a)->low;
    int64_t other = ((const KeyRange *)b)->low;

    return (one > other) - (one < other);
}

/* `next` starts no earlier than `last`. The first test keeps the second from overflowing. */
static bool overlaps_or_touches(KeyRange last, KeyRange next)
{
    return next.low <= last.high || next.low - 1 == last.high;
}

/* Joins ranges that overlap or touch, in place. They are in the order of their low ends. */
static size_t coalesce(KeyRange *ranges, size_t count)
{
    size_t kept = 0;

    for (size_t i = 0; i < count; i++) {
        if (kept > 0 && overlaps_or_touches(ranges[kept - 1], ranges[i]))
            ranges[kept - 1].high = KDE_MAX(ranges[kept - 1].high, ranges[i].high);
        else
            ranges[kept++] = ranges[i];
    }
    return kept;
}

ValueSet set_unite(const Host *host, const ValueSet *sets, size_t count)
{
    size_t total = 0, filled = 0;
    unsigned specials = 0;

    for (size_t s = 0; s < count; s++)
        total += sets[s].count;

    KeyRange *ranges = KDE_NEW(host, KeyRange, total);
    for (size_t s = 0; s < count; s++) {
        specials |= sets[s].specials;
        for (size_t r = 0; r < sets[s].count; r++)
            ranges[filled++] = sets[s].ranges[r];
    }

    qsort(ranges, total, sizeof(KeyRange), compare_lows);
    return (ValueSet){.specials = specials, .count = coalesce(ranges, total), .ranges = ranges};
}

/* The least and greatest keys stand for no limit, and stay. */
static int64_t moved_end(int64_t key, int by)
{
    return key == INT64_MIN || key == INT64_MAX ? key : key + by;
}

ValueSet set_nudge(const Host *host, ValueSet set, bool outwards)
{
    KeyRange *ranges = KDE_NEW(host, KeyRange, set.count);
    int by = outwards ? 1 : -1;
    size_t count = 0;

    for (size_t r = 0; r < set.count; r++) {
        KeyRange range = {moved_end(set.ranges[r].low, -by), moved_end(set.ranges[r].high, by)};

        if (range.low <= range.high)
            ranges[count++] = range;
    }
    return (ValueSet){.specials = set.specials, .count = coalesce(ranges, count), .ranges = ranges};
}

void box_restrict(const Host *host, Box *box, int axis, ValueSet set)
{
    if (box->constrained & (1U << axis))
        set = set_intersect(host, box->sets[axis], set);
    box->sets[axis] = set;
    box->constrained |= 1U << axis;
}
