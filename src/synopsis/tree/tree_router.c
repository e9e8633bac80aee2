#include "synopsis/tree/tree_router.h"

#define GUIDE_ENTRIES 8192

static Shortcut make_shortcut(const Host *host, const HistogramPlan *axis)
{
    size_t count = axis->edge_count, edge = 0;
    Shortcut shortcut = {count > 0 ? axis->edges[0] : 0, count > 0 ? axis->edges[count - 1] + 1 : 0, 0, 1,
                         NULL};

    while (key_distance(shortcut.low, shortcut.high) >> shortcut.shift >= GUIDE_ENTRIES)
        shortcut.shift++;
    size_t entries = (key_distance(shortcut.low, shortcut.high) >> shortcut.shift) + 1;
    shortcut.starts = KDE_NEW(host, uint32_t, entries);
    for (size_t entry = 0; entry < entries; entry++) {
        shortcut.starts[entry] = (uint32_t)edge;
        while (edge < count && key_distance(shortcut.low, axis->edges[edge]) >> shortcut.shift == entry)
            edge++;
        shortcut.window = KDE_MAX(shortcut.window, (uint32_t)edge - shortcut.starts[entry] + 1);
    }
    for (size_t entry = 0; entry < entries; entry++)
        shortcut.starts[entry] = KDE_MIN(shortcut.starts[entry], (uint32_t)count + 1 - shortcut.window);
    return shortcut;
}

void router_init(Router *router, const Host *host, const TreeLayout *layout)
{
    router->layout = layout;
    for (int a = 0; a < layout->shape.dims; a++)
        router->shortcuts[a] = make_shortcut(host, &layout->axes[a]);
    router->forks = KDE_NEW(host, Fork, layout->split_count + 1);
    for (uint32_t s = 0; s < layout->split_count; s++) {
        const Split *split = &layout->splits[s];
        router->forks[s] =
            (Fork){split->threshold, split->axis, {split->leaf ? s : s + 1, split->leaf ? s : split->link}};
    }
}

void route_ranks(const Router *router, const Rows *rows, BatchRanks ranks)
{
    const size_t count = rows->count;

    for (int a = 0; a < rows->dims; a++) {
        const HistogramPlan *axis = &router->layout->axes[a];
        const Shortcut shortcut = router->shortcuts[a];
        int64_t keys[BATCH_ROWS];
        uint32_t *codes = ranks[a];

        for (size_t i = 0; i < count; i++) {
            keys[i] = row_at(rows, i)->keys[a];
            codes[i] =
                shortcut.starts[key_distance(shortcut.low, KDE_CLAMP(keys[i], shortcut.low, shortcut.high)) >>
                                shortcut.shift];
        }
        for (uint32_t length = shortcut.window; length > 1; length -= length / 2) {
            const int64_t *middle = axis->edges + length / 2 - 1;
            for (size_t i = 0; i < count; i++)
                codes[i] += length / 2 & -(uint32_t)(middle[codes[i]] < keys[i]);
        }
        for (size_t i = 0; i < count; i++) {
            const Row *row = row_at(rows, i);
            codes[i] = row_class(row, a) == CLASS_FINITE ? codes[i] + FIRST_CODE_RANK
                                                         : special_rank(axis, row_class(row, a));
        }
    }
}

void route_cells(const Router *router, const Rows *rows, BatchRanks ranks, size_t *cells)
{
    const TreeLayout *layout = router->layout;
    const size_t count = rows->count, groups = layout->labels.count;
    const Fork *forks = router->forks;
    uint32_t nodes[BATCH_ROWS], moved;

    for (size_t i = 0; i < count; i++)
        nodes[i] = row_at(rows, i)->group < groups ? layout->roots[row_at(rows, i)->group] : 0;
    do {
        moved = 0;
#pragma GCC unroll 4
        for (size_t i = 0; i < count; i++) {
            const Fork *fork = &forks[nodes[i]];
            uint32_t next = fork->next[ranks[fork->axis][i] > fork->threshold];
            moved |= next ^ nodes[i];
            nodes[i] = next;
        }
    } while (moved != 0);
    for (size_t i = 0; i < count; i++) {
        size_t group = row_at(rows, i)->group;
        cells[i] = group < groups ? layout->splits[nodes[i]].link : layout->cell_count + group - groups;
    }
}
