#include "synopsis/tree/layout_cells.h"

#include "synopsis/common/sorting.h"

/* Past this depth a cell stops splitting, which bounds the recursion. */
#define MAX_DEPTH 60
/* A kernel's sort key has its rank in the high word, then these random bits, and then its own number. */
#define TIE_BREAK_BITS 0xFFFFFFF0

/* Functions take a node's rows of the sample as `items`, keyed by rank on the axis last sorted. */
typedef struct Planner {
    const Host *host;
    TreeLayout *layout;
    int dims;
    uint64_t seed;
    SamplePlaces places;
    Keyed *spare;
    int next_depth; /* of the split between the last cell and the next */
} Planner;

static size_t place_index(const Planner *planner, Keyed item, int axis)
{
    return (size_t)item.index * planner->dims + axis;
}

static KdeStatus sort_by_axis(const Planner *planner, Keyed *items, size_t count, int axis)
{
    for (size_t i = 0; i < count; i++)
        items[i].key = planner->places.ranks[place_index(planner, items[i], axis)];
    return sort_keyed(planner->host, items, planner->spare, count);
}

/* The axis whose quantiles vary most, which is blind to units and skew; NO_AXIS if all rows are alike. */
static int widest_axis(const Planner *planner, const Keyed *items, size_t count)
{
    /* Offsets from the first row make the spread of tied rows exactly zero. */
    const float *origin = &planner->places.quantiles[place_index(planner, items[0], 0)];
    double sum[KDE_MAX_DIMS] = {0}, squares[KDE_MAX_DIMS] = {0};

    for (size_t i = 1; i < count; i++) {
        const float *quantiles = &planner->places.quantiles[place_index(planner, items[i], 0)];
        for (int a = 0; a < planner->dims; a++) {
            double offset = quantiles[a] - origin[a];
            sum[a] += offset;
            squares[a] += offset * offset;
        }
    }

    double widest = 0;
    int best = NO_AXIS;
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
    size_t below = wanted, above = KDE_MAX(wanted, 1);

    while (below > 0 && items[below - 1].key == items[below].key)
        below--;
    while (above < count && items[above - 1].key == items[above].key)
        above++;

    if (above >= count)
        return below;
    return below == 0 || above - wanted < wanted - below ? above : below;
}

/* Spends the bins that are left on halving the widest. Bin b has the codes from edges[b] to edges[b + 1]. */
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

/* Bins of about equal counts, from a cell's finite values in order. There is at least one. */
static BinEdges equal_depth_bins(const HistogramPlan *axis, const Keyed *items, size_t count)
{
    uint32_t edges[CELL_BINS + 1] = {0};
    uint32_t last_code = (uint32_t)axis->edge_count;
    int bins = 1;

    /* A few rows say little about where the cell ends, so their bins span the whole axis. */
    if (count >= CELL_BINS) {
        edges[0] = (uint32_t)items[0].key - FIRST_CODE_RANK;
        last_code = (uint32_t)items[count - 1].key - FIRST_CODE_RANK;
    }

    while (bins < CELL_BINS) {
        int bins_left = CELL_BINS + 1 - bins;
        size_t cut = boundary_near(items, count, count / bins_left);
        if (cut == 0)
            break;

        uint32_t middle_rank = (uint32_t)(items[cut - 1].key + items[cut].key + 1) / 2;
        edges[bins++] = middle_rank - FIRST_CODE_RANK;
        items += cut;
        count -= cut;
    }
    edges[bins] = last_code + 1;
    return finish_bins(edges, bins);
}

/* The cell's rows are sorted on this axis, so its special values are at the ends. */
static BinEdges plan_bins(const HistogramPlan *axis, const Keyed *items, size_t count)
{
    size_t first = 0, end = count;

    while (first < end && !rank_is_code(axis, (uint32_t)items[first].key))
        first++;
    while (first < end && !rank_is_code(axis, (uint32_t)items[end - 1].key))
        end--;
    return first < end ? equal_depth_bins(axis, items + first, end - first) : even_bins(axis);
}

/*
 * The kernels are the middle rows of CELL_POINTS equal runs of the items. A kernel's stratum on an axis is
 * the number of kernels below it there. Ties break at random, or they would suggest a dependence.
 */
static void plan_kernel_strata(const Planner *planner, const Keyed *items, size_t count, int axis,
                               uint8_t *strata)
{
    uint64_t order[CELL_POINTS];

    for (size_t k = 0; k < CELL_POINTS; k++) {
        size_t middle = (2 * k + 1) * count / (2 * (size_t)CELL_POINTS);
        size_t at = place_index(planner, items[middle], axis);
        uint64_t tie_break = random_at(planner->seed, at) & TIE_BREAK_BITS;

        order[k] = (uint64_t)planner->places.ranks[at] << 32 | tie_break | k;
    }
    for (int k = 0; k < CELL_POINTS; k++)
        for (int other = 0; other < CELL_POINTS; other++)
            if (order[other] < order[k])
                strata[k]++;
}

static KdeStatus plan_leaf(Planner *planner, Keyed *items, size_t count)
{
    TreeLayout *layout = planner->layout;
    size_t cell = layout->cell_count++;
    size_t first_axis = cell * planner->dims;

    layout->splits[layout->split_count++] = (Split){.link = (uint32_t)cell, .leaf = true};
    layout->depths[cell] = (uint8_t)planner->next_depth;

    /* Going backwards leaves the rows in the order of the first axis, along which the kernels are spaced. */
    for (int a = planner->dims - 1; a >= 0; a--) {
        KDE_TRY(sort_by_axis(planner, items, count, a));
        layout->bins[first_axis + a] = plan_bins(&layout->axes[a], items, count);
    }

    layout->has_kernels[cell] = count >= CELL_POINTS && planner->dims > 1;
    if (layout->has_kernels[cell])
        for (int a = 0; a < planner->dims; a++)
            plan_kernel_strata(planner, items, count, a,
                               &layout->kernel_strata[(first_axis + a) * CELL_POINTS]);
    return kde_poll(planner->host);
}

/* The cells that `part` of the rows deserve, leaving each side at least one. */
static size_t share_of_budget(size_t budget, size_t part, size_t count)
{
    double share = round((double)budget * (double)part / (double)count);

    return (size_t)KDE_CLAMP(share, 1, (double)budget - 1);
}

static KdeStatus plan_node(Planner *planner, Keyed *items, size_t count, size_t budget, int depth)
{
    TreeLayout *layout = planner->layout;
    bool may_split = budget > 1 && count > 1 && depth < MAX_DEPTH;
    int axis = may_split ? widest_axis(planner, items, count) : NO_AXIS;

    if (axis == NO_AXIS)
        return plan_leaf(planner, items, count);

    /* The rows differ on this axis, so there is a boundary. */
    KDE_TRY(sort_by_axis(planner, items, count, axis));
    size_t cut = boundary_near(items, count, count * (budget / 2) / budget);
    uint32_t middle_rank = (uint32_t)(items[cut - 1].key + items[cut].key - 1) / 2;
    Split *split = &layout->splits[layout->split_count++];
    *split = (Split){.threshold = middle_rank, .axis = (uint8_t)axis};

    size_t cells_before = layout->cell_count;
    KDE_TRY(plan_node(planner, items, cut, share_of_budget(budget, cut, count), depth + 1));

    /* What a side of tied rows could not use goes to the other. */
    size_t budget_left = budget - (layout->cell_count - cells_before);
    split->link = (uint32_t)layout->split_count;
    planner->next_depth = depth;
    return plan_node(planner, items + cut, count - cut, budget_left, depth + 1);
}

static void reserve_cells(const Host *host, TreeLayout *layout, size_t cells)
{
    size_t cell_axes = cells * layout->shape.dims;

    layout->roots = KDE_NEW(host, uint32_t, layout->labels.count);
    layout->splits = KDE_NEW(host, Split, 2 * cells);
    layout->bins = KDE_NEW(host, BinEdges, cell_axes);
    layout->depths = KDE_NEW(host, uint8_t, cells);
    layout->kernel_strata = KDE_NEW(host, uint8_t, CELL_POINTS * cell_axes);
    layout->has_kernels = KDE_NEW(host, bool, cells);
}

KdeStatus plan_cells(const Host *host, const Sample *sample, const SamplePlaces *places, size_t budget,
                     TreeLayout *layout)
{
    size_t count = sample->rows.count;
    Keyed *items = KDE_NEW(host, Keyed, count);
    Planner planner = {.host = host,
                       .layout = layout,
                       .dims = layout->shape.dims,
                       .seed = sample->seed,
                       .places = *places,
                       .spare = KDE_NEW(host, Keyed, count)};

    reserve_cells(host, layout, budget + layout->labels.count);
    for (size_t i = 0; i < count; i++)
        items[i] = (Keyed){.key = (int64_t)row_at(&sample->rows, i)->group, .index = (uint32_t)i};
    KDE_TRY(sort_keyed(host, items, planner.spare, count));

    size_t first = 0;
    for (size_t group = 0; group < layout->labels.count; group++) {
        size_t rows = 0;
        while (first + rows < count && items[first + rows].key == (int64_t)group)
            rows++;

        layout->roots[group] = (uint32_t)layout->split_count;
        planner.next_depth = 0;
        KDE_TRY(plan_node(&planner, items + first, rows, budget * rows / KDE_MAX(count, 1), 0));
        first += rows;
    }
    return KDE_OK;
}
