#include "synopsis/building/router.h"

#define GUIDE_BUCKETS 8192

static Guide make_guide(const Host *host, const LayoutAxis *axis)
{
    size_t count = axis->edge_count, edge = 0;
    Guide guide = {count > 0 ? axis->edges[0] : 0, count > 0 ? axis->edges[count - 1] + 1 : 0, 0, 1, NULL};

    while (key_distance(guide.low, guide.high) >> guide.shift >= GUIDE_BUCKETS)
        guide.shift++;
    size_t buckets = (key_distance(guide.low, guide.high) >> guide.shift) + 1;
    guide.starts = KDE_NEW(host, uint32_t, buckets);
    for (size_t bucket = 0; bucket < buckets; bucket++) {
        guide.starts[bucket] = (uint32_t)edge;
        while (edge < count && key_distance(guide.low, axis->edges[edge]) >> guide.shift == bucket)
            edge++;
        guide.window = KDE_MAX(guide.window, (uint32_t)edge - guide.starts[bucket] + 1);
    }
    for (size_t bucket = 0; bucket < buckets; bucket++)
        guide.starts[bucket] = KDE_MIN(guide.starts[bucket], (uint32_t)count + 1 - guide.window);
    return guide;
}

void router_init(Router *router, const Host *host, const Layout *layout)
{
    router->layout = layout;
    for (int a = 0; a < layout->shape.dims; a++)
        router->guides[a] = make_guide(host, &layout->axes[a]);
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
        const LayoutAxis *axis = &router->layout->axes[a];
        const Guide guide = router->guides[a];
        int64_t keys[BATCH_ROWS];
        uint32_t *codes = ranks[a];

        for (size_t i = 0; i < count; i++) {
            keys[i] = row_at(rows, i)->keys[a];
            codes[i] = guide.starts[key_distance(guide.low, KDE_CLAMP(keys[i], guide.low, guide.high)) >>
                                    guide.shift];
        }
        for (uint32_t length = guide.window; length > 1; length -= length / 2) {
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
    const Layout *layout = router->layout;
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
