#include "synopsis/tree/tree_build.h"
#include "synopsis/common/sorting.h"
#include "synopsis/tree/tree_scan.h"

static Marginal marginal_reserve(const Host *host, size_t slices)
{
    return (Marginal){.low = KDE_NEW(host, int64_t, slices),
                      .high = KDE_NEW(host, int64_t, slices),
                      .before = KDE_NEW(host, double, slices + 1),
                      .lean = KDE_NEW(host, double, slices)};
}

static void append_slice(Marginal *marginal, int64_t low, int64_t high, double rows, double lean)
{
    size_t slice = marginal->count++;

    marginal->low[slice] = low;
    marginal->high[slice] = high;
    marginal->before[slice + 1] = marginal->before[slice] + rows;
    marginal->lean[slice] = KDE_CLAMP(lean, 0, 1);
}

/* A slice for each distinct value. */
static void append_values(Marginal *marginal, const Keyed *sorted, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (i > 0 && sorted[i].key == sorted[i - 1].key)
            marginal->before[marginal->count]++;
        else
            append_slice(marginal, sorted[i].key, sorted[i].key, 1, 0);
    }
}

static void find_lattice(Marginal *marginal)
{
    for (size_t k = 0; k < 2 * marginal->count && marginal->step != 1; k++)
        marginal->step =
            common_divisor(marginal->step, key_distance(marginal->low[0], k % 2 ? marginal->high[k / 2]
                                                                                : marginal->low[k / 2]));
    marginal->step = KDE_MAX(marginal->step, 1);
}

static double rows_in_marginal(const Marginal *marginal)
{
    double rows = marginal->count > 0 ? marginal->before[marginal->count] : 0;

    for (int c = 0; c < SPECIAL_CLASSES; c++)
        rows += marginal->specials[c];
    return rows;
}

/* Groups are numbered in the order of their labels, whichever worker met them first. */
static uint32_t *start_synopsis(const Host *host, const Shape *shape, const Labels *labels,
                                const Bandwidth *bandwidth, Built *built)
{
    uint32_t *order = labels_order(host, labels), *group_of_label = KDE_NEW(host, uint32_t, labels->count);

    built->synopsis = (Synopsis){.shape = *shape,
                                 .sampling.weight = 1,
                                 .bandwidth = *bandwidth,
                                 .tuning.variance_scale = 1,
                                 .group_count = labels->count,
                                 .groups = KDE_NEW(host, GroupCells, labels->count + 1)};
    built->labels = KDE_NEW(host, Bytes, labels->count);
    for (uint32_t g = 0; g < labels->count; g++) {
        built->labels[g] = labels->items[order[g]];
        group_of_label[order[g]] = g;
    }
    return group_of_label;
}

static KdeStatus keep_rows(const Host *host, Synopsis *synopsis, const Rows *rows,
                           const uint32_t *group_of_label)
{
    synopsis->rows = rows_reserve(host, rows->dims, rows->count);
    for (size_t i = 0; i < rows->count; i++) {
        Row *row = rows_append(host, &synopsis->rows, row_at(rows, i));
        row->group = group_of_label[row->group];
    }
    return order_rows(host, &synopsis->rows);
}

KdeStatus build_from_sample(const Host *host, const Sample *sample, SynopsisKind kind, bool grouped,
                            const Bandwidth *bandwidth, Built *built)
{
    const uint32_t *group_of_label = start_synopsis(host, &sample->shape, &sample->labels, bandwidth, built);
    Synopsis *synopsis = &built->synopsis;
    size_t count = sample->rows.count, finite;

    synopsis->kind = kind;
    synopsis->joint = grouped || sample->shape.dims > 1 || kind == SYNOPSIS_TEXTBOOK;
    for (size_t label = 0; label < sample->group_count; label++)
        synopsis->groups[group_of_label[label]].count = (double)sample->group_rows[label];
    if (synopsis->joint)
        return keep_rows(host, synopsis, &sample->rows, group_of_label);

    Keyed *sorted = KDE_NEW(host, Keyed, count);
    Marginal *marginal = &synopsis->marginals[0];
    KDE_TRY(sort_axis(host, &sample->rows, 0, sorted, KDE_NEW(host, Keyed, count), &finite));
    *marginal = marginal_reserve(host, finite);
    append_values(marginal, sorted, finite);
    find_lattice(marginal);
    for (size_t i = 0; i < count; i++)
        if (row_class(row_at(&sample->rows, i), 0) != CLASS_FINITE)
            marginal->specials[row_class(row_at(&sample->rows, i), 0)]++;
    return KDE_OK;
}

/* Drops the empty slices and adds the extremes; `slice_of_code` says where each code went. */
static KdeStatus assemble_marginal(const Host *host, const Layout *layout, Summary *summary, int a,
                                   Marginal *marginal, uint32_t *slice_of_code)
{
    AxisSummary *axis = &summary->axes[a];
    Coding coding = layout->shape.codings[a];
    Keyed *held = KDE_NEW(host, Keyed, summary->held.count);
    size_t finite, below = 0, above;

    KDE_TRY(sort_axis(host, &summary->held, a, held, KDE_NEW(host, Keyed, summary->held.count), &finite));
    while (below < finite && held[below].key < axis->floor)
        below++;
    for (above = below; above < finite && held[above].key <= axis->ceiling; above++)
        slice_add(
            &axis->slices[keys_below(layout->axes[a].edges, layout->axes[a].edge_count, held[above].key)],
            coding, held[above].key);

    *marginal = marginal_reserve(host, axis->slice_count + finite);
    append_values(marginal, held, below);
    for (size_t code = 0; code < axis->slice_count; code++) {
        const SliceSummary *slice = &axis->slices[code];
        Real span = (Real)slice->count * raw_distance(coding, slice->low, slice->high);
        slice_of_code[code] = (uint32_t)marginal->count;
        if (slice->count > 0)
            append_slice(
                marginal, slice->low, slice->high, (double)slice->count,
                span > 0 ? (double)(total_above(&slice->sum, coding, slice->low, slice->count) / span) : 0);
    }
    slice_of_code[axis->slice_count] = (uint32_t)marginal->count;
    append_values(marginal, held + above, finite - above);
    find_lattice(marginal);
    for (int c = 0; c < SPECIAL_CLASSES; c++)
        marginal->specials[c] = (double)axis->specials[c];
    return KDE_OK;
}

typedef struct Assembly {
    const Layout *layout;
    const Summary *summary;
    Synopsis *synopsis;
    uint32_t *slice_of_code[KDE_MAX_DIMS];
} Assembly;

/* Returns the rows in the cell. */
static double assemble_cell_axis(const Assembly *assembly, size_t cell, int a, CellAxis *cell_axis)
{
    const Layout *layout = assembly->layout;
    const Marginal *marginal = &assembly->synopsis->marginals[a];
    size_t at = cell * layout->shape.dims + a;
    const CellAxisSummary *counted = &assembly->summary->cell_axes[at];
    double rows = 0;
    int filled = 0;

    *cell_axis = (CellAxis){.sum = total_value(&counted->sum)};
    for (const BinSummary *bin = counted->bins; bin < counted->bins + CELL_BINS; bin++)
        if (bin->count > 0) {
            cell_axis->first[filled] = assembly->slice_of_code[a][~bin->low_complement];
            cell_axis->end[filled] = assembly->slice_of_code[a][bin->end];
            cell_axis->before[filled + 1] = cell_axis->before[filled] + (double)bin->count;
            filled++;
        }
    for (; filled < CELL_BINS; filled++) {
        cell_axis->first[filled] = cell_axis->end[filled] = filled > 0 ? cell_axis->end[filled - 1] : 0;
        cell_axis->before[filled + 1] = cell_axis->before[filled];
    }
    for (int c = 0; c < SPECIAL_CLASSES; c++)
        rows += cell_axis->specials[c] = (double)counted->specials[c];
    if (cell < layout->cell_count)
        memcpy(cell_axis->ranks, layout->ranks + at * CELL_POINTS, CELL_POINTS);
    if (cell_axis->end[CELL_BINS - 1] > cell_axis->first[0]) {
        Real width = raw_distance(layout->shape.codings[a], marginal->low[cell_axis->first[0]],
                                  marginal->high[cell_axis->end[CELL_BINS - 1] - 1]);
        double level = width > 0 ? round(2 * log2((double)(assembly->synopsis->bandwidth.width[a] / width)))
                                 : MAX_WIDTH_LEVEL;
        cell_axis->width_level = (int8_t)KDE_CLAMP(level, -MAX_WIDTH_LEVEL, MAX_WIDTH_LEVEL);
    }
    return rows + cell_axis->before[CELL_BINS];
}

static size_t first_cell_of(const Layout *layout, size_t label)
{
    if (label >= layout->labels.count)
        return layout->cell_count + label - layout->labels.count;
    size_t split = layout->roots[label];
    while (!layout->splits[split].leaf)
        split++;
    return layout->splits[split].link;
}

static void assemble_group(const Assembly *assembly, size_t label, GroupCells *group)
{
    const Layout *layout = assembly->layout;
    Synopsis *synopsis = assembly->synopsis;
    uint8_t depth = 0;

    for (size_t cell = first_cell_of(layout, label); cell < first_cell_of(layout, label + 1); cell++) {
        bool planned = cell < layout->cell_count;
        double rows = 0;
        for (int a = 0; a < layout->shape.dims; a++)
            rows = assemble_cell_axis(assembly, cell, a,
                                      &synopsis->cell_axes[synopsis->cell_count * layout->shape.dims + a]);
        /* An empty cell is dropped, and leaves its neighbours the shallower of its two splits. */
        depth = planned ? KDE_MIN(depth, layout->depths[cell]) : 0;
        if (rows == 0)
            continue;
        synopsis->cells[synopsis->cell_count++] = (Cell){rows, depth, planned && layout->has_points[cell]};
        group->count += rows;
        depth = UINT8_MAX;
    }
    group[1].first_cell = synopsis->cell_count;
}

KdeStatus build_from_summary(const Host *host, const Layout *layout, Summary *summary,
                             const Bandwidth *bandwidth, Built *built)
{
    if (!summary_fits(summary, layout) || (!layout->joint && summary->labels.count > 1))
        return KDE_DAMAGED;
    collector_finish(collector_create(host, layout, summary));

    const uint32_t *group_of_label = start_synopsis(host, &layout->shape, &summary->labels, bandwidth, built);
    Synopsis *synopsis = &built->synopsis;
    Assembly assembly = {layout, summary, synopsis, {0}};
    synopsis->kind = SYNOPSIS_CELLS;
    synopsis->joint = layout->joint;
    for (int a = 0; a < layout->shape.dims; a++) {
        assembly.slice_of_code[a] = KDE_NEW(host, uint32_t, summary->axes[a].slice_count + 1);
        KDE_TRY(
            assemble_marginal(host, layout, summary, a, &synopsis->marginals[a], assembly.slice_of_code[a]));
    }
    if (!layout->joint) {
        synopsis->groups[0].count = rows_in_marginal(&synopsis->marginals[0]);
        return KDE_OK;
    }

    const uint32_t *order = labels_order(host, &summary->labels);
    synopsis->cells = KDE_NEW(host, Cell, summary->cell_count);
    synopsis->cell_axes = KDE_NEW(host, CellAxis, summary->cell_count * layout->shape.dims);
    for (size_t g = 0; g < synopsis->group_count; g++)
        assemble_group(&assembly, order[g], &synopsis->groups[g]);
    KDE_TRY(keep_rows(host, synopsis, &summary->held, group_of_label));
    for (size_t i = 0; i < synopsis->rows.count; i++)
        synopsis->groups[row_at(&synopsis->rows, i)->group].count++;

    /* A summary may come from another server; the decoder checks that its parts agree. */
    KDE_TRY(synopsis_decode(host, synopsis_encode(host, synopsis), synopsis));
    return tune(host, synopsis, layout, summary->probe_rows, group_of_label);
}
