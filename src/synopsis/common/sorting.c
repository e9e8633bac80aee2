#include "synopsis/common/sorting.h"

#define RADIX_BITS 8
#define RADIX (1U << RADIX_BITS)
/* So few items are not worth a pass over every digit. */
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

/* Digits are those of the distance from the least key, which has no sign. */
static inline size_t digit_of(Keyed item, int64_t least, int shift)
{
    return (key_distance(least, item.key) >> shift) % RADIX;
}

/* A stable counting sort by one digit. */
static void sort_by_digit(const Keyed *from, Keyed *to, size_t count, int64_t least, int shift)
{
    uint32_t start[RADIX + 1] = {0};

    for (size_t i = 0; i < count; i++)
        start[digit_of(from[i], least, shift) + 1]++;
    for (size_t digit = 1; digit < RADIX; digit++)
        start[digit] += start[digit - 1];
    for (size_t i = 0; i < count; i++) {
        size_t digit = digit_of(from[i], least, shift);

        to[start[digit]++] = from[i];
    }
}

/* A radix sort from the lowest digit up, which skips the digits that no key has. */
KdeStatus sort_keyed(const Host *host, Keyed *items, Keyed *spare, size_t count)
{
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
        if ((varying >> shift) % RADIX == 0)
            continue;
        sort_by_digit(from, to, count, least, shift);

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
    size_t finite = 0;

    for (size_t i = 0; i < rows->count; i++) {
        const Row *row = row_at(rows, i);

        if (row_class(row, axis) == CLASS_FINITE)
            items[finite++] = (Keyed){.key = row->keys[axis], .index = (uint32_t)i};
    }
    *count = finite;
    return sort_keyed(host, items, spare, finite);
}
