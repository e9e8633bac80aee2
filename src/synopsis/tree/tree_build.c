#include "synopsis/tree/tree_build.h"

#include "synopsis/histogram/histogram_build.h"
#include "synopsis/tree/tree_collector.h"
#include "synopsis/tree/tree_format.h"
#include "synopsis/tree/tree_row_order.h"
#include "synopsis/tree/tree_tuning.h"

/* Groups are numbered in the order of their labels, whichever worker met them first. */
typedef struct GroupNumbers {
    const uint32_t *label_of_group;
    const uint32_t *group_of_label;
} GroupNumbers;

static GroupNumbers number_groups(const Host *host, const Labels *labels, BuiltTree *built)
{
    uint32_t *label_of_group = labels_order(host, labels);
    uint32_t *group_of_label = KDE_NEW(host, uint32_t, labels->count);

    built->tree.group_count = labels->count;
    built->tree.groups = KDE_NEW(host, GroupCells, labels->count + 1);
    built->labels = KDE_NEW(host, Bytes, labels->count);
    for (uint32_t g = 0; g < labels->count; g++) {
        built->labels[g] = labels->items[label_of_group[g]];
        group_of_label[label_of_group[g]] = g;
    }
    return (GroupNumbers){.label_of_group = label_of_group, .group_of_label = group_of_label};
}

static Tree empty_tree(TreeKind kind, const Shape *shape, const Bandwidth *bandwidth)
{
    return (Tree){.kind = kind,
                  .shape = *shape,
                  .sampling.weight = 1,
                  .bandwidth = *bandwidth,
                  .tuning.variance_scale = 1};
}

static KdeStatus keep_rows(const Host *host, Tree *tree, const Rows *rows, const GroupNumbers *numbers)
{
    tree->rows = rows_reserve(host, rows->dims, rows->count);
    for (size_t i = 0; i < rows->count; i++) {
        Row *row = rows_append(host, &tree->rows, row_at(rows, i));
        row->group = numbers->group_of_label[row->group];
    }
    return order_tree_rows(host, &tree->rows);
}

KdeStatus build_from_sample(const Host *host, const Sample *sample, TreeKind kind, bool grouped,
                            const Bandwidth *bandwidth, BuiltTree *built)
{
    Tree *tree = &built->tree;

    *tree = empty_tree(kind, &sample->shape, bandwidth);
    tree->joint = grouped || sample->shape.dims > 1 || kind == TREE_TEXTBOOK;

    GroupNumbers numbers = number_groups(host, &sample->labels, built);
    for (size_t label = 0; label < sample->group_count; label++)
        tree->groups[numbers.group_of_label[label]].count = (double)sample->group_rows[label];

    if (tree->joint)
        return keep_rows(host, tree, &sample->rows, &numbers);
    return histogram_from_rows(host, &sample->rows, 0, &tree->histograms[0]);
}

typedef struct Assembly {
    const TreeLayout *layout;
    TreeCounts *counts;
    Tree *tree;
    uint32_t *bucket_of_code[KDE_MAX_DIMS];
} Assembly;

static KdeStatus assemble_histogram(const Host *host, Assembly *assembly, int a)
{
    ScannedColumn column = {.coding = assembly->layout->shape.codings[a],
                            .plan = &assembly->layout->axes[a],
                            .counts = &assembly->counts->axes[a],
                            .held = &assembly->counts->held,
                            .axis = a};

    assembly->bucket_of_code[a] = KDE_NEW(host, uint32_t, column.counts->bucket_count + 1);
    return histogram_from_counts(host, &column, &assembly->tree->histograms[a], assembly->bucket_of_code[a]);
}

/* Each bin shrinks to the buckets from its first row to its last, and the empty bins go to the end. */
static void assemble_bins(const CellAxisCounts *counted, const uint32_t *bucket_of_code, CellAxis *cell_axis)
{
    uint32_t reached = 0;
    int filled = 0;

    for (int b = 0; b < CELL_BINS; b++) {
        const BinCounts *bin = &counted->bins[b];

        if (bin->count == 0)
            continue;
        reached = bucket_of_code[bin->end];
        cell_axis->first[filled] = bucket_of_code[~bin->low_complement];
        cell_axis->end[filled] = reached;
        cell_axis->before[filled + 1] = cell_axis->before[filled] + (double)bin->count;
        filled++;
    }
    for (int b = filled; b < CELL_BINS; b++) {
        cell_axis->first[b] = reached;
        cell_axis->end[b] = reached;
        cell_axis->before[b + 1] = cell_axis->before[b];
    }
}

static int8_t kernel_width_level(const Tree *tree, int a, const CellAxis *cell_axis)
{
    bool has_finite_values = cell_axis->end[CELL_BINS - 1] > cell_axis->first[0];

    if (!has_finite_values)
        return 0;

    Real cell_width = cell_axis_width(cell_axis, &tree->histograms[a], tree->shape.codings[a]);
    double level = MAX_WIDTH_LEVEL;
    if (cell_width > 0)
        level = round(LEVELS_PER_DOUBLING * log2((double)(tree->bandwidth.width[a] / cell_width)));
    return (int8_t)KDE_CLAMP(level, -MAX_WIDTH_LEVEL, MAX_WIDTH_LEVEL);
}

/* `cell` is numbered as in the counts. Returns the rows in it. */
static double assemble_cell_axis(const Assembly *assembly, size_t cell, int a, CellAxis *cell_axis)
{
    const TreeLayout *layout = assembly->layout;
    size_t at = cell * layout->shape.dims + a;
    const CellAxisCounts *counted = &assembly->counts->cell_axes[at];
    double special_rows = 0;

    *cell_axis = (CellAxis){.sum = exact_sum_value(&counted->sum)};
    assemble_bins(counted, assembly->bucket_of_code[a], cell_axis);
    for (int c = 0; c < SPECIAL_CLASSES; c++) {
        cell_axis->specials[c] = (double)counted->specials[c];
        special_rows += cell_axis->specials[c];
    }

    if (cell < layout->cell_count)
        memcpy(cell_axis->kernel_strata, &layout->kernel_strata[at * CELL_POINTS], CELL_POINTS);
    cell_axis->width_level = kernel_width_level(assembly->tree, a, cell_axis);
    return special_rows + cell_axis->before[CELL_BINS];
}

/* Cells are numbered label by label, so the next label's first is where this one's end. */
static size_t first_cell_of(const Assembly *assembly, size_t label)
{
    const TreeLayout *layout = assembly->layout;

    if (label >= layout->labels.count)
        return unplanned_cell(assembly->counts, label);

    size_t split = layout->roots[label];
    while (!layout->splits[split].leaf)
        split++;
    return layout->splits[split].link;
}

static void assemble_group(const Assembly *assembly, size_t label, GroupCells *group)
{
    const TreeLayout *layout = assembly->layout;
    Tree *tree = assembly->tree;
    size_t end = first_cell_of(assembly, label + 1);
    uint8_t depth = 0;

    for (size_t cell = first_cell_of(assembly, label); cell < end; cell++) {
        CellAxis *cell_axes = &tree->cell_axes[tree->cell_count * layout->shape.dims];
        bool planned = cell < layout->cell_count;
        double rows = 0;

        /* Every axis has the same rows. */
        for (int a = 0; a < layout->shape.dims; a++)
            rows = assemble_cell_axis(assembly, cell, a, &cell_axes[a]);

        /* An empty cell is dropped, and leaves its neighbours the shallower of its two splits. */
        depth = planned ? KDE_MIN(depth, layout->depths[cell]) : 0;
        if (rows == 0)
            continue;

        tree->cells[tree->cell_count++] =
            (Cell){.count = rows, .depth = depth, .has_kernels = planned && layout->has_kernels[cell]};
        group->count += rows;
        depth = UINT8_MAX;
    }
    group[1].first_cell = tree->cell_count;
}

static KdeStatus assemble_cells_and_rows(const Host *host, const Assembly *assembly,
                                         const GroupNumbers *numbers)
{
    const TreeCounts *counts = assembly->counts;
    Tree *tree = assembly->tree;

    tree->cells = KDE_NEW(host, Cell, counts->cell_count);
    tree->cell_axes = KDE_NEW(host, CellAxis, counts->cell_count * tree->shape.dims);
    for (size_t g = 0; g < tree->group_count; g++)
        assemble_group(assembly, numbers->label_of_group[g], &tree->groups[g]);

    KDE_TRY(keep_rows(host, tree, &counts->held, numbers));
    for (size_t i = 0; i < tree->rows.count; i++)
        tree->groups[row_at(&tree->rows, i)->group].count++;
    return KDE_OK;
}

KdeStatus build_from_tree_counts(const Host *host, const TreeLayout *layout, TreeCounts *counts,
                                 const Bandwidth *bandwidth, BuiltTree *built)
{
    Tree *tree = &built->tree;
    Assembly assembly = {.layout = layout, .counts = counts, .tree = tree};

    if (!tree_counts_fit(counts, layout) || (!layout->joint && counts->labels.count > 1))
        return KDE_DAMAGED;

    /* Merged counts hold every worker's extremes, of which only some are the table's. */
    collector_finish(collector_create(host, layout, counts));

    *tree = empty_tree(TREE_CELLS, &layout->shape, bandwidth);
    tree->joint = layout->joint;
    GroupNumbers numbers = number_groups(host, &counts->labels, built);
    for (int a = 0; a < layout->shape.dims; a++)
        KDE_TRY(assemble_histogram(host, &assembly, a));
    if (!layout->joint) {
        tree->groups[0].count = histogram_total_rows(&tree->histograms[0]);
        return KDE_OK;
    }
    KDE_TRY(assemble_cells_and_rows(host, &assembly, &numbers));

    /*
     * Tuning asks the tree questions. The counts may come from another server, so it first goes through the
     * decoder, which checks that its parts agree and rounds them as a query will find them.
     */
    KDE_TRY(tree_decode(host, tree_encode(host, tree), tree));
    return tree_tune(host, tree, layout, counts->training_rows, numbers.group_of_label);
}
