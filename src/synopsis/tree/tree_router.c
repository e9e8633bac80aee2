#include "synopsis/tree/tree_router.h"

#define GUIDE_ENTRIES 8192

static GuideTable make_guide_table(const Host *host, const HistogramPlan *axis)
{
    size_t count = axis->edge_count, edge = 0;
    GuideTable guide = {count > 0 ? axis->edges[0] : 0, count > 0 ? axis->edges[count - 1] + 1 : 0, 0, 1,
                        NULL};

    while (key_distance(guide.low, guide.high) >> guide.shift >= GUIDE_ENTRIES)
        guide.shift++;
    size_t entries = (key_distance(guide.low, guide.high) >> guide.shift) + 1;
    guide.starts = KDE_NEW(host, uint32_t, entries);
    for (size_t entry = 0; entry < entries; entry++) {
        guide.starts[entry] = (uint32_t)edge;
        while (edge < count && key_distance(guide.low, axis->edges[edge]) >> guide.shift == entry)
            edge++;
        guide.window = KDE_MAX(guide.window, (uint32_t)edge - guide.starts[entry] + 1);
    }
    for (size_t entry = 0; entry < entries; entry++)
        guide.starts[entry] = KDE_MIN(guide.starts[entry], (uint32_t)count + 1 - guide.window);
    return guide;
}

void router_init(Router *router, const Host *host, const TreeLayout *layout)
{
    router->layout = layout;
    for (int a = 0; a < layout->shape.dims; a++)
        router->guides[a] = make_guide_table(host, &layout->axes[a]);
    router->branches = KDE_NEW(host, Branch, layout->split_count + 1);
    for (uint32_t s = 0; s < layout->split_count; s++) {
        const Split *split = &layout->splits[s];
        router->branches[s] =
            (Branch){split->threshold, split->axis, {split->leaf ? s : s + 1, split->leaf ? s : split->link}};
    }
}

void route_ranks(const Router *router, const Rows *rows, BatchRanks ranks)
{
    const size_t count = rows->count;

    for (int a = 0; a < rows->dims; a++) {
        const HistogramPlan *axis = &router->layout->axes[a];
        const GuideTable guide = router->guides[a];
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
    const TreeLayout *layout = router->layout;
    const size_t count = rows->count, groups = layout->labels.count;
    const Branch *branches = router->branches;
    uint32_t nodes[BATCH_ROWS], moved;

    for (size_t i = 0; i < count; i++)
        nodes[i] = row_at(rows, i)->group < groups ? layout->roots[row_at(rows, i)->group] : 0;
    do {
        moved = 0;
#pragma GCC unroll 4
        for (size_t i = 0; i < count; i++) {
            const Branch *branch = &branches[nodes[i]];
            uint32_t next = branch->next[ranks[branch->axis][i] > branch->threshold];
            moved |= next ^ nodes[i];
            nodes[i] = next;
        }
    } while (moved != 0);
    for (size_t i = 0; i < count; i++) {
        size_t group = row_at(rows, i)->group;
        cells[i] = group < groups ? layout->splits[nodes[i]].link : layout->cell_count + group - groups;
    }
}
