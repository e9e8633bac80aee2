/* Plans the joint cells: a k-d tree over the sample for each group, and bins and kernels for each leaf. */
#include "synopsis/common/sorting.h"
#include "synopsis/tree/layout.h"

/* Past this depth a cell stops splitting, which bounds the recursion. */
#define MAX_DEPTH 60

typedef struct Planner {
    const Host *host;
    TreeLayout *layout;
    int dims;
    uint64_t seed;
    const uint32_t *ranks;
    const float *quantiles;
    Keyed *items, *spare; /* items are the sample's rows, ordered so that each node's are together */
    int next_depth;
} Planner;

static KdeStatus sort_by_axis(const Planner *planner, Keyed *items, size_t count, int axis)
{
    for (size_t i = 0; i < count; i++)
        items[i].key = planner->ranks[(size_t)items[i].index * planner->dims + axis];
    return sort_keyed(planner->host, items, planner->spare, count);
}

/* The axis with the widest spread in rank, which is blind to units and skew; -1 if all rows are alike. */
static int widest_axis(const Planner *planner, const Keyed *items, size_t count)
{
    const float *origin = planner->quantiles + (size_t)items[0].index * planner->dims;
    double sum[KDE_MAX_DIMS] = {0}, squares[KDE_MAX_DIMS] = {0}, widest = 0;
    int best = -1;

    for (size_t i = 1; i < count; i++)
        for (int a = 0; a < planner->dims; a++) {
            double offset = planner->quantiles[(size_t)items[i].index * planner->dims + a] - origin[a];
            sum[a] += offset;
            squares[a] += offset * offset;
        }
    for (int a = 0; a < planner->dims; a++) {
        double spread = squares[a] - sum[a] * sum[a] / (double)count;
        if (spread > widest) {
            widest = spread;
            best = a;
        }
    }
    return best;
}

/* The place between two different keys that is nearest to `wanted`, or 0 if there is none. */
static size_t boundary_near(const Keyed *items, size_t count, size_t wanted)
{
    size_t below = wanted, above = wanted;

    while (below > 0 && items[below - 1].key == items[below].key)
        below--;
    while (above < count && (above == 0 || items[above - 1].key == items[above].key))
        above++;
    return above < count && (below == 0 || above - wanted < wanted - below) ? above : below;
}

/* Spends the bins that are left on halving the widest ones. */
static BinEdges finish_bins(uint32_t *edges, int bins)
{
    BinEdges result;

    for (; bins < CELL_BINS; bins++) {
        int widest = 0;
        for (int b = 1; b < bins; b++)
            if (edges[b + 1] - edges[b] > edges[widest + 1] - edges[widest])
                widest = b;
        memmove(edges + widest + 1, edges + widest, sizeof(uint32_t) * (bins + 1 - widest));
        edges[widest + 1] = (edges[widest] + edges[widest + 2] + 1) / 2;
    }
    memcpy(result.first, edges + 1, sizeof result.first);
    return result;
}

BinEdges even_bins(const HistogramPlan *axis)
{
    uint32_t edges[CELL_BINS + 1] = {0, (uint32_t)axis->edge_count + 1};
    return finish_bins(edges, 1);
}

/* Bins of about equal counts, from a cell's rows sorted on this axis. */
static BinEdges plan_bins(const HistogramPlan *axis, const Keyed *items, size_t count)
{
    uint32_t edges[CELL_BINS + 1] = {0};
    int bins = 1;

    for (; count > 0 && !rank_is_code(axis, (uint32_t)items[0].key); count--)
        items++;
    while (count > 0 && !rank_is_code(axis, (uint32_t)items[count - 1].key))
        count--;
    if (count == 0)
        return even_bins(axis);
    /* A few rows say little about where the cell ends. */
    bool known = count >= CELL_BINS;
    edges[0] = known ? (uint32_t)items[0].key - FIRST_CODE_RANK : 0;
    while (bins < CELL_BINS) {
        size_t cut = boundary_near(items, count, count / (CELL_BINS + 1 - bins));
        if (cut == 0)
            break;
        edges[bins++] = (uint32_t)(items[cut - 1].key + items[cut].key + 1) / 2 - FIRST_CODE_RANK;
        items += cut;
        count -= cut;
    }
    edges[bins] = 1 + (known ? (uint32_t)items[count - 1].key - FIRST_CODE_RANK : (uint32_t)axis->edge_count);
    return finish_bins(edges, bins);
}

/* Ranks a few rows, evenly spaced along the first axis, on every axis. Ties break at random. */
static void plan_kernels(const Planner *planner, const Keyed *items, size_t count, uint8_t *strata)
{
    for (int a = 0; a < planner->dims; a++) {
        uint64_t order[CELL_POINTS];
        for (size_t p = 0; p < CELL_POINTS; p++) {
            size_t at =
                (size_t)items[(2 * p + 1) * count / (2 * (size_t)CELL_POINTS)].index * planner->dims + a;
            order[p] = (uint64_t)planner->ranks[at] << 32 | (random_at(planner->seed, at) & 0xFFFFFFF0) | p;
        }
        for (int p = 0; p < CELL_POINTS; p++)
            for (int other = 0; other < CELL_POINTS; other++)
                strata[a * CELL_POINTS + p] += order[other] < order[p];
    }
}

static KdeStatus plan_leaf(Planner *planner, Keyed *items, size_t count)
{
    TreeLayout *layout = planner->layout;
    size_t cell = layout->cell_count++;

    layout->splits[layout->split_count++] = (Split){.link = (uint32_t)cell, .leaf = true};
    layout->depths[cell] = (uint8_t)planner->next_depth;
    for (int a = planner->dims - 1; a >= 0; a--) {
        KDE_TRY(sort_by_axis(planner, items, count, a));
        layout->bins[cell * planner->dims + a] = plan_bins(&layout->axes[a], items, count);
    }
    layout->has_kernels[cell] = count >= CELL_POINTS && planner->dims > 1;
    if (layout->has_kernels[cell])
        plan_kernels(planner, items, count, layout->kernel_strata + cell * planner->dims * CELL_POINTS);
    return kde_poll(planner->host);
}

static KdeStatus plan_node(Planner *planner, Keyed *items, size_t count, size_t budget, int depth)
{
    TreeLayout *layout = planner->layout;
    int axis = budget > 1 && count > 1 && depth < MAX_DEPTH ? widest_axis(planner, items, count) : -1;

    if (axis < 0)
        return plan_leaf(planner, items, count);
    KDE_TRY(sort_by_axis(planner, items, count, axis));
    size_t cut = boundary_near(items, count, count * (budget / 2) / budget);
    size_t share =
        (size_t)KDE_CLAMP(round((double)budget * (double)cut / (double)count), 1, (double)budget - 1);
    size_t cells_before = layout->cell_count;
    Split *split = &layout->splits[layout->split_count++];

    *split =
        (Split){.threshold = (uint32_t)(items[cut - 1].key + items[cut].key - 1) / 2, .axis = (uint8_t)axis};
    KDE_TRY(plan_node(planner, items, cut, share, depth + 1));
    split->link = (uint32_t)layout->split_count;
    planner->next_depth = depth;
    /* What a side of tied rows could not use goes to the other. */
    return plan_node(planner, items + cut, count - cut, budget - (layout->cell_count - cells_before),
                     depth + 1);
}

KdeStatus plan_cells(const Host *host, const Sample *sample, const uint32_t *ranks, const float *quantiles,
                     size_t budget, TreeLayout *layout)
{
    size_t count = sample->rows.count, groups = layout->labels.count, most = budget + groups, first = 0;
    int dims = layout->shape.dims;
    Planner planner = {host,
                       layout,
                       dims,
                       sample->seed,
                       ranks,
                       quantiles,
                       KDE_NEW(host, Keyed, count),
                       KDE_NEW(host, Keyed, count),
                       0};

    layout->roots = KDE_NEW(host, uint32_t, groups);
    layout->splits = KDE_NEW(host, Split, 2 * most);
    layout->bins = KDE_NEW(host, BinEdges, most * dims);
    layout->depths = KDE_NEW(host, uint8_t, most);
    layout->kernel_strata = KDE_NEW(host, uint8_t, most * dims * CELL_POINTS);
    layout->has_kernels = KDE_NEW(host, bool, most);
    for (size_t i = 0; i < count; i++)
        planner.items[i] = (Keyed){(int64_t)row_at(&sample->rows, i)->group, (uint32_t)i};
    KDE_TRY(sort_keyed(host, planner.items, planner.spare, count));
    for (size_t group = 0; group < groups; group++) {
        size_t end = first;
        while (end < count && planner.items[end].key == (int64_t)group)
            end++;
        layout->roots[group] = (uint32_t)layout->split_count;
        planner.next_depth = 0;
        KDE_TRY(plan_node(&planner, planner.items + first, end - first,
                          budget * (end - first) / KDE_MAX(count, 1), 0));
        first = end;
    }
    return KDE_OK;
}
