#include "synopsis/tree/tree_router.h"

#define GUIDE_ENTRIES 8192

/* The key is within the table's ends. */
static inline size_t guide_entry(const GuideTable *guide, int64_t key)
{
    return key_distance(guide->low, key) >> guide->shift;
}

static GuideTable make_guide_table(const Host *host, const HistogramPlan *axis)
{
    size_t edge_count = axis->edge_count;
    GuideTable guide = {.window = 1};

    if (edge_count > 0) {
        guide.low = axis->edges[0];
        guide.high = axis->edges[edge_count - 1] + 1;
    }
    while (guide_entry(&guide, guide.high) >= GUIDE_ENTRIES)
        guide.shift++;

    /* An entry with k edges has k + 1 candidates. Every search takes as many as the fullest. */
    size_t entries = guide_entry(&guide, guide.high) + 1;
    size_t edge = 0;
    guide.starts = KDE_NEW(host, uint32_t, entries);
    for (size_t entry = 0; entry < entries; entry++) {
        guide.starts[entry] = (uint32_t)edge;
        while (edge < edge_count && guide_entry(&guide, axis->edges[edge]) == entry)
            edge++;
        guide.window = KDE_MAX(guide.window, (uint32_t)edge - guide.starts[entry] + 1);
    }

    /* No window may reach past the last code. */
    uint32_t last_start = (uint32_t)edge_count + 1 - guide.window;
    for (size_t entry = 0; entry < entries; entry++)
        guide.starts[entry] = KDE_MIN(guide.starts[entry], last_start);
    return guide;
}

static Branch make_branch(const Split *split, uint32_t index)
{
    return (Branch){.threshold = split->threshold,
                    .axis = split->axis,
                    .next = {split->leaf ? index : index + 1, split->leaf ? index : split->link}};
}

void router_init(Router *router, const Host *host, const TreeLayout *layout)
{
    router->layout = layout;
    for (int a = 0; a < layout->shape.dims; a++)
        router->guides[a] = make_guide_table(host, &layout->axes[a]);

    /* Rows of unknown groups start at branch 0, so there is one even in a layout with no splits. */
    router->branches = KDE_NEW(host, Branch, layout->split_count + 1);
    for (uint32_t s = 0; s < layout->split_count; s++)
        router->branches[s] = make_branch(&layout->splits[s], s);
}

/* A binary search of each row's window, one halving at a time for all rows. */
static inline void find_codes(const Router *router, const Rows *rows, int a, uint32_t *codes)
{
    /* Copies, which the compiler can see that the stores to `codes` leave alone. */
    const GuideTable guide = router->guides[a];
    const size_t count = rows->count;
    int64_t keys[BATCH_ROWS];

    for (size_t i = 0; i < count; i++) {
        keys[i] = row_at(rows, i)->keys[a];
        codes[i] = guide.starts[guide_entry(&guide, KDE_CLAMP(keys[i], guide.low, guide.high))];
    }
    for (uint32_t length = guide.window; length > 1; length -= length / 2) {
        uint32_t half = length / 2;
        const int64_t *middle = router->layout->axes[a].edges + half - 1;

        for (size_t i = 0; i < count; i++) {
            uint32_t ones_if_above = -(uint32_t)(middle[codes[i]] < keys[i]);
            codes[i] += half & ones_if_above;
        }
    }
}

void route_ranks(const Router *router, const Rows *rows, BatchRanks ranks)
{
    const size_t count = rows->count;

    for (int a = 0; a < rows->dims; a++) {
        const HistogramPlan *axis = &router->layout->axes[a];

        find_codes(router, rows, a, ranks[a]);
        for (size_t i = 0; i < count; i++) {
            ValueClass class = row_class(row_at(rows, i), a);
            ranks[a][i] = class == CLASS_FINITE ? ranks[a][i] + FIRST_CODE_RANK : special_rank(axis, class);
        }
    }
}

/* Moves all rows down a level at a time, until none moves. */
static inline void descend_to_leaves(const Branch *branches, BatchRanks ranks, size_t count, uint32_t *nodes)
{
    uint32_t moved;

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
}

void route_cells(const Router *router, const Rows *rows, BatchRanks ranks, size_t *cells)
{
    const TreeLayout *layout = router->layout;
    const size_t count = rows->count;
    const size_t planned_groups = layout->labels.count;
    uint32_t nodes[BATCH_ROWS];

    for (size_t i = 0; i < count; i++) {
        size_t group = row_at(rows, i)->group;
        nodes[i] = group < planned_groups ? layout->roots[group] : 0;
    }
    descend_to_leaves(router->branches, ranks, count, nodes);
    for (size_t i = 0; i < count; i++) {
        size_t group = row_at(rows, i)->group;
        cells[i] = group < planned_groups ? layout->splits[nodes[i]].link
                                          : layout->cell_count + group - planned_groups;
    }
}
