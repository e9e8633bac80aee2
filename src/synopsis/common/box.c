#include "synopsis/common/box.h"

#include <stdlib.h>

static const KeyRange every_key = {INT64_MIN, INT64_MAX};
const ValueSet finite_values = {0, 1, &every_key};

ValueSet set_of_range(const Host *host, int64_t low, int64_t high)
{
    KeyRange *range = KDE_NEW(host, KeyRange, 1);

    *range = (KeyRange){low, high};
    return (ValueSet){0, low <= high, range};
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
    return (ValueSet){a.specials & b.specials, count, ranges};
}

static int compare_lows(const void *a, const void *b)
{
    int64_t one = ((const KeyRange *)a)->low, other = ((const KeyRange *)b)->low;
    return (one > other) - (one < other);
}

/* Joins ranges that overlap or touch, in place. They are in the order of their low ends. */
static size_t coalesce(KeyRange *ranges, size_t count)
{
    size_t kept = 0;

    for (size_t i = 0; i < count; i++) {
        if (kept > 0 &&
            (ranges[i].low <= ranges[kept - 1].high || ranges[i].low - 1 == ranges[kept - 1].high))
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
    return (ValueSet){specials, coalesce(ranges, total), ranges};
}

ValueSet set_nudge(const Host *host, ValueSet set, bool outwards)
{
    KeyRange *ranges = KDE_NEW(host, KeyRange, set.count);
    int by = outwards ? 1 : -1;
    size_t count = 0;

    for (size_t r = 0; r < set.count; r++) {
        KeyRange range = set.ranges[r];
        range.low -= range.low == INT64_MIN || range.low == INT64_MAX ? 0 : by;
        range.high += range.high == INT64_MIN || range.high == INT64_MAX ? 0 : by;
        if (range.low <= range.high)
            ranges[count++] = range;
    }
    return (ValueSet){set.specials, coalesce(ranges, count), ranges};
}

void box_restrict(const Host *host, Box *box, int axis, ValueSet set)
{
    box->sets[axis] = box->constrained & 1U << axis ? set_intersect(host, box->sets[axis], set) : set;
    box->constrained |= 1U << axis;
}
