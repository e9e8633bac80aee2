#include "synopsis/tree/tree_build.h"
#include "synopsis/common/sorting.h"
#include "synopsis/tree/tree_collector.h"
#include "synopsis/tree/tree_format.h"
#include "synopsis/tree/tree_row_order.h"
#include "synopsis/tree/tree_tuning.h"

static Histogram histogram_reserve(const Host *host, size_t buckets)
{
    return (Histogram){.low = KDE_NEW(host, int64_t, buckets),
                       .high = KDE_NEW(host, int64_t, buckets),
                       .before = KDE_NEW(host, double, buckets + 1),
                       .mean_place = KDE_NEW(host, double, buckets)};
}

static void append_bucket(Histogram *histogram, int64_t low, int64_t high, double rows, double mean_place)
{
    size_t bucket = histogram->count++;

    histogram->low[bucket] = low;
    histogram->high[bucket] = high;
    histogram->before[bucket + 1] = histogram->before[bucket] + rows;
    histogram->mean_place[bucket] = KDE_CLAMP(mean_place, 0, 1);
}

/* A bucket for each distinct value. */
static void append_values(Histogram *histogram, const Keyed *sorted, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (i > 0 && sorted[i].key == sorted[i - 1].key)
            histogram->before[histogram->count]++;
        else
            append_bucket(histogram, sorted[i].key, sorted[i].key, 1, 0);
    }
}

static void find_lattice(Histogram *histogram)
{
    for (size_t k = 0; k < 2 * histogram->count && histogram->step != 1; k++)
        histogram->step =
            common_divisor(histogram->step, key_distance(histogram->low[0], k % 2 ? histogram->high[k / 2]
                                                                                  : histogram->low[k / 2]));
    histogram->step = KDE_MAX(histogram->step, 1);
}

static double rows_in_histogram(const Histogram *histogram)
{
    double rows = histogram->count > 0 ? histogram->before[histogram->count] : 0;

    for (int c = 0; c < SPECIAL_CLASSES; c++)
        rows += histogram->specials[c];
    return rows;
}

/* Groups are numbered in the order of their labels, whichever worker met them first. */
static uint32_t *start_tree(const Host *host, const Shape *shape, const Labels *labels,
                            const Bandwidth *bandwidth, BuiltTree *built)
{
    uint32_t *order = labels_order(host, labels), *group_of_label = KDE_NEW(host, uint32_t, labels->count);

    built->tree = (Tree){.shape = *shape,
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

static KdeStatus keep_rows(const Host *host, Tree *tree, const Rows *rows, const uint32_t *group_of_label)
{
    tree->rows = rows_reserve(host, rows->dims, rows->count);
    for (size_t i = 0; i < rows->count; i++) {
        Row *row = rows_append(host, &tree->rows, row_at(rows, i));
        row->group = group_of_label[row->group];
    }
    return order_tree_rows(host, &tree->rows);
}

KdeStatus build_from_sample(const Host *host, const Sample *sample, TreeKind kind, bool grouped,
                            const Bandwidth *bandwidth, BuiltTree *built)
{
    const uint32_t *group_of_label = start_tree(host, &sample->shape, &sample->labels, bandwidth, built);
    Tree *tree = &built->tree;
    size_t count = sample->rows.count, finite;

    tree->kind = kind;
    tree->joint = grouped || sample->shape.dims > 1 || kind == TREE_TEXTBOOK;
    for (size_t label = 0; label < sample->group_count; label++)
        tree->groups[group_of_label[label]].count = (double)sample->group_rows[label];
    if (tree->joint)
        return keep_rows(host, tree, &sample->rows, group_of_label);

    Keyed *sorted = KDE_NEW(host, Keyed, count);
    Histogram *histogram = &tree->histograms[0];
    KDE_TRY(sort_axis(host, &sample->rows, 0, sorted, KDE_NEW(host, Keyed, count), &finite));
    *histogram = histogram_reserve(host, finite);
    append_values(histogram, sorted, finite);
    find_lattice(histogram);
    for (size_t i = 0; i < count; i++)
        if (row_class(row_at(&sample->rows, i), 0) != CLASS_FINITE)
            histogram->specials[row_class(row_at(&sample->rows, i), 0)]++;
    return KDE_OK;
}

/* Drops the empty buckets and adds the extremes; `bucket_of_code` says where each code went. */
static KdeStatus assemble_histogram(const Host *host, const TreeLayout *layout, TreeCounts *counts, int a,
                                    Histogram *histogram, uint32_t *bucket_of_code)
{
    HistogramCounts *axis = &counts->axes[a];
    Coding coding = layout->shape.codings[a];
    Keyed *held = KDE_NEW(host, Keyed, counts->held.count);
    size_t finite, below = 0, above;

    KDE_TRY(sort_axis(host, &counts->held, a, held, KDE_NEW(host, Keyed, counts->held.count), &finite));
    while (below < finite && held[below].key < axis->floor)
        below++;
    for (above = below; above < finite && held[above].key <= axis->ceiling; above++)
        bucket_add(
            &axis->buckets[keys_below(layout->axes[a].edges, layout->axes[a].edge_count, held[above].key)],
            coding, held[above].key);

    *histogram = histogram_reserve(host, axis->bucket_count + finite);
    append_values(histogram, held, below);
    for (size_t code = 0; code < axis->bucket_count; code++) {
        const BucketCounts *bucket = &axis->buckets[code];
        Real span = (Real)bucket->count * raw_distance(coding, bucket->low, bucket->high);
        bucket_of_code[code] = (uint32_t)histogram->count;
        if (bucket->count > 0)
            append_bucket(
                histogram, bucket->low, bucket->high, (double)bucket->count,
                span > 0 ? (double)(exact_sum_above(&bucket->sum, coding, bucket->low, bucket->count) / span)
                         : 0);
    }
    bucket_of_code[axis->bucket_count] = (uint32_t)histogram->count;
    append_values(histogram, held + above, finite - above);
    find_lattice(histogram);
    for (int c = 0; c < SPECIAL_CLASSES; c++)
        histogram->specials[c] = (double)axis->specials[c];
    return KDE_OK;
}

typedef struct Assembly {
    const TreeLayout *layout;
    const TreeCounts *counts;
    Tree *tree;
    uint32_t *bucket_of_code[KDE_MAX_DIMS];
} Assembly;

/* Returns the rows in the cell. */
static double assemble_cell_axis(const Assembly *assembly, size_t cell, int a, CellAxis *cell_axis)
{
    const TreeLayout *layout = assembly->layout;
    const Histogram *histogram = &assembly->tree->histograms[a];
    size_t at = cell * layout->shape.dims + a;
    const CellAxisCounts *counted = &assembly->counts->cell_axes[at];
    double rows = 0;
    int filled = 0;

    *cell_axis = (CellAxis){.sum = exact_sum_value(&counted->sum)};
    for (const BinCounts *bin = counted->bins; bin < counted->bins + CELL_BINS; bin++)
        if (bin->count > 0) {
            cell_axis->first[filled] = assembly->bucket_of_code[a][~bin->low_complement];
            cell_axis->end[filled] = assembly->bucket_of_code[a][bin->end];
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
        memcpy(cell_axis->kernel_strata, layout->kernel_strata + at * CELL_POINTS, CELL_POINTS);
    if (cell_axis->end[CELL_BINS - 1] > cell_axis->first[0]) {
        Real width = raw_distance(layout->shape.codings[a], histogram->low[cell_axis->first[0]],
                                  histogram->high[cell_axis->end[CELL_BINS - 1] - 1]);
        double level = width > 0 ? round(2 * log2((double)(assembly->tree->bandwidth.width[a] / width)))
                                 : MAX_WIDTH_LEVEL;
        cell_axis->width_level = (int8_t)KDE_CLAMP(level, -MAX_WIDTH_LEVEL, MAX_WIDTH_LEVEL);
    }
    return rows + cell_axis->before[CELL_BINS];
}

static size_t first_cell_of(const TreeLayout *layout, size_t label)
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
    const TreeLayout *layout = assembly->layout;
    Tree *tree = assembly->tree;
    uint8_t depth = 0;

    for (size_t cell = first_cell_of(layout, label); cell < first_cell_of(layout, label + 1); cell++) {
        bool planned = cell < layout->cell_count;
        double rows = 0;
        for (int a = 0; a < layout->shape.dims; a++)
            rows = assemble_cell_axis(assembly, cell, a,
                                      &tree->cell_axes[tree->cell_count * layout->shape.dims + a]);
        /* An empty cell is dropped, and leaves its neighbours the shallower of its two splits. */
        depth = planned ? KDE_MIN(depth, layout->depths[cell]) : 0;
        if (rows == 0)
            continue;
        tree->cells[tree->cell_count++] = (Cell){rows, depth, planned && layout->has_kernels[cell]};
        group->count += rows;
        depth = UINT8_MAX;
    }
    group[1].first_cell = tree->cell_count;
}

KdeStatus build_from_tree_counts(const Host *host, const TreeLayout *layout, TreeCounts *counts,
                                 const Bandwidth *bandwidth, BuiltTree *built)
{
    if (!tree_counts_fits(counts, layout) || (!layout->joint && counts->labels.count > 1))
        return KDE_DAMAGED;
    collector_finish(collector_create(host, layout, counts));

    const uint32_t *group_of_label = start_tree(host, &layout->shape, &counts->labels, bandwidth, built);
    Tree *tree = &built->tree;
    Assembly assembly = {layout, counts, tree, {0}};
    tree->kind = TREE_CELLS;
    tree->joint = layout->joint;
    for (int a = 0; a < layout->shape.dims; a++) {
        assembly.bucket_of_code[a] = KDE_NEW(host, uint32_t, counts->axes[a].bucket_count + 1);
        KDE_TRY(
            assemble_histogram(host, layout, counts, a, &tree->histograms[a], assembly.bucket_of_code[a]));
    }
    if (!layout->joint) {
        tree->groups[0].count = rows_in_histogram(&tree->histograms[0]);
        return KDE_OK;
    }

    const uint32_t *order = labels_order(host, &counts->labels);
    tree->cells = KDE_NEW(host, Cell, counts->cell_count);
    tree->cell_axes = KDE_NEW(host, CellAxis, counts->cell_count * layout->shape.dims);
    for (size_t g = 0; g < tree->group_count; g++)
        assemble_group(&assembly, order[g], &tree->groups[g]);
    KDE_TRY(keep_rows(host, tree, &counts->held, group_of_label));
    for (size_t i = 0; i < tree->rows.count; i++)
        tree->groups[row_at(&tree->rows, i)->group].count++;

    /* A counts may come from another server; the decoder checks that its parts agree. */
    KDE_TRY(tree_decode(host, tree_encode(host, tree), tree));
    return tree_tune(host, tree, layout, counts->training_rows, group_of_label);
}
