#include "synopsis/tree/tree_row_order.h"

#include "synopsis/common/sorting.h"
#include "synopsis/tree/tree.h"

typedef struct Ordering {
    const Host *host;
    const Rows *rows;
    Keyed *spare;
} Ordering;

static KdeStatus sort_by_axis(const Ordering *ordering, Keyed *items, size_t count, int axis)
{
    for (size_t i = 0; i < count; i++)
        items[i].key = row_at(ordering->rows, items[i].index)->keys[axis];
    return sort_keyed(ordering->host, items, ordering->spare, count);
}

/*
 * Stable sorts on every field leave only equal rows tied, so the order in which workers met them cannot show.
 * The group is sorted last, and stays in the items as their key.
 */
static KdeStatus sort_by_every_field(const Ordering *ordering, Keyed *items)
{
    const Rows *rows = ordering->rows;

    for (size_t i = 0; i < rows->count; i++)
        items[i] = (Keyed){.key = (int64_t)row_at(rows, i)->specials, .index = (uint32_t)i};
    KDE_TRY(sort_keyed(ordering->host, items, ordering->spare, rows->count));

    for (int a = 0; a < rows->dims; a++)
        KDE_TRY(sort_by_axis(ordering, items, rows->count, a));

    for (size_t i = 0; i < rows->count; i++)
        items[i].key = (int64_t)row_at(rows, items[i].index)->group;
    return sort_keyed(ordering->host, items, ordering->spare, rows->count);
}

/* Halves by position, as tree_index.c does, taking the axes in turn. A single axis is sorted already. */
static KdeStatus halve(const Ordering *ordering, Keyed *items, size_t count, int depth)
{
    if (count <= LEAF_ROWS || ordering->rows->dims == 1)
        return KDE_OK;
    KDE_TRY(sort_by_axis(ordering, items, count, depth % ordering->rows->dims));
    KDE_TRY(halve(ordering, items, count / 2, depth + 1));
    return halve(ordering, items + count / 2, count - count / 2, depth + 1);
}

KdeStatus order_tree_rows(const Host *host, Rows *rows)
{
    size_t count = rows->count;
    Keyed *items = KDE_NEW(host, Keyed, count);
    Ordering ordering = {.host = host, .rows = rows, .spare = KDE_NEW(host, Keyed, count)};

    KDE_TRY(sort_by_every_field(&ordering, items));
    for (size_t first = 0, end = 0; first < count; first = end) {
        end = run_end(items, count, first);
        KDE_TRY(halve(&ordering, items + first, end - first, 0));
    }

    Rows ordered = rows_reserve(host, rows->dims, count);
    for (size_t i = 0; i < count; i++)
        rows_append(host, &ordered, row_at(rows, items[i].index));
    *rows = ordered;
    return KDE_OK;
}
