#include "synopsis/common/sorting.h"

#define RADIX_BITS 8
#define INSERTION_LIMIT 48

static void insertion_sort(Keyed *items, size_t count)
{
    for (size_t i = 1; i < count; i++) {
        Keyed item = items[i];
        size_t at = i;
        for (; at > 0 && items[at - 1].key > item.key; at--)
            items[at] = items[at - 1];
        items[at] = item;
    }
}

KdeStatus sort_keyed(const Host *host, Keyed *items, Keyed *spare, size_t count)
{
    const uint64_t mask = (1U << RADIX_BITS) - 1;
    Keyed *from = items, *to = spare;
    int64_t least = INT64_MAX;
    uint64_t varying = 0;

    if (count <= INSERTION_LIMIT) {
        insertion_sort(items, count);
        return KDE_OK;
    }
    for (size_t i = 0; i < count; i++)
        least = KDE_MIN(least, items[i].key);
    for (size_t i = 0; i < count; i++)
        varying |= key_distance(least, items[i].key);
    for (int shift = 0; shift < 64; shift += RADIX_BITS) {
        if ((varying >> shift & mask) == 0)
            continue;
        uint32_t start[(1U << RADIX_BITS) + 1] = {0};
        for (size_t i = 0; i < count; i++)
            start[(key_distance(least, from[i].key) >> shift & mask) + 1]++;
        for (size_t digit = 1; digit <= mask; digit++)
            start[digit] += start[digit - 1];
        for (size_t i = 0; i < count; i++)
            to[start[key_distance(least, from[i].key) >> shift & mask]++] = from[i];
        Keyed *sorted = to;
        to = from;
        from = sorted;
        KDE_TRY(kde_poll(host));
    }
    if (from != items)
        memcpy(items, from, sizeof(Keyed) * count);
    return KDE_OK;
}

KdeStatus sort_axis(const Host *host, const Rows *rows, int axis, Keyed *items, Keyed *spare, size_t *count)
{
    *count = 0;
    for (size_t i = 0; i < rows->count; i++)
        if (row_class(row_at(rows, i), axis) == CLASS_FINITE)
            items[(*count)++] = (Keyed){row_at(rows, i)->keys[axis], (uint32_t)i};
    return sort_keyed(host, items, spare, *count);
}
