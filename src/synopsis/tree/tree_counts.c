#include "synopsis/tree/tree_counts.h"

TreeCounts tree_counts_create(const Host *host, const TreeLayout *layout)
{
    int dims = layout->shape.dims;
    TreeCounts counts = {.shape = layout->shape,
                         .joint = layout->joint,
                         .planned_groups = layout->labels.count,
                         .planned_cells = layout->cell_count,
                         .cell_count = layout->cell_count,
                         .cell_capacity = layout->cell_count,
                         .cell_axes = KDE_NEW(host, CellAxisCounts, layout->cell_count * dims),
                         .held.dims = dims};

    for (int a = 0; a < dims; a++)
        counts.axes[a] = histogram_counts_create(host, &layout->axes[a]);
    for (size_t g = 0; g < layout->labels.count; g++)
        labels_intern(host, &counts.labels, layout->labels.items[g]);
    return counts;
}

void tree_counts_extend(const Host *host, TreeCounts *counts)
{
    size_t cell_bytes = sizeof(CellAxisCounts) * counts->shape.dims;

    while (counts->cell_count < cells_for_labels(counts)) {
        counts->cell_axes =
            kde_grow(host, counts->cell_axes, counts->cell_count, &counts->cell_capacity, cell_bytes);
        counts->cell_count++;
    }
}

bool tree_counts_fit(const TreeCounts *counts, const TreeLayout *layout)
{
    if (!same_shape(&counts->shape, &layout->shape) || counts->joint != layout->joint ||
        counts->planned_groups != layout->labels.count || counts->planned_cells != layout->cell_count)
        return false;
    for (int a = 0; a < layout->shape.dims; a++)
        if (counts->axes[a].bucket_count != layout->axes[a].edge_count + 1)
            return false;
    return true;
}

static bool planned_alike(const TreeCounts *counts, const TreeCounts *other)
{
    if (!same_shape(&counts->shape, &other->shape) || counts->joint != other->joint ||
        counts->planned_groups != other->planned_groups || counts->planned_cells != other->planned_cells)
        return false;
    for (int a = 0; a < counts->shape.dims; a++)
        if (counts->axes[a].bucket_count != other->axes[a].bucket_count)
            return false;
    return true;
}

static void merge_cell_axis(CellAxisCounts *cell_axis, const CellAxisCounts *other)
{
    exact_sum_merge(&cell_axis->sum, other->sum);
    for (int b = 0; b < CELL_BINS; b++) {
        BinCounts *bin = &cell_axis->bins[b];

        bin->count += other->bins[b].count;
        bin->end = KDE_MAX(bin->end, other->bins[b].end);
        bin->low_complement = KDE_MAX(bin->low_complement, other->bins[b].low_complement);
    }
    for (int c = 0; c < SPECIAL_CLASSES; c++)
        cell_axis->specials[c] += other->specials[c];
}

static void merge_cell(TreeCounts *counts, size_t cell, const TreeCounts *other, size_t other_cell)
{
    size_t dims = counts->shape.dims;

    for (size_t a = 0; a < dims; a++)
        merge_cell_axis(&counts->cell_axes[cell * dims + a], &other->cell_axes[other_cell * dims + a]);
}

/*
 * Planned groups have the same numbers in both. The others are numbered as each scan met them, so they are
 * matched by label. `own_group` receives the number in `counts` of each of the other's groups.
 */
static KdeStatus merge_groups(const Host *host, TreeCounts *counts, const TreeCounts *other,
                              size_t *own_group)
{
    for (size_t g = 0; g < other->labels.count; g++) {
        own_group[g] = labels_intern(host, &counts->labels, other->labels.items[g]);
        tree_counts_extend(host, counts);

        bool planned = g < other->planned_groups;
        bool agrees = planned ? own_group[g] == g : own_group[g] >= other->planned_groups;
        if (!agrees)
            return KDE_DAMAGED;
        if (counts->joint && !planned)
            merge_cell(counts, unplanned_cell(counts, own_group[g]), other, unplanned_cell(other, g));
    }
    return KDE_OK;
}

KdeStatus tree_counts_merge(const Host *host, TreeCounts *counts, const TreeCounts *other)
{
    if (!planned_alike(counts, other))
        return KDE_DAMAGED;

    for (int a = 0; a < counts->shape.dims; a++) {
        histogram_counts_merge(&counts->axes[a], &other->axes[a]);
        counts->misfits.needed[a] = KDE_MAX(counts->misfits.needed[a], other->misfits.needed[a]);
    }
    for (size_t b = 0; b < TRAINING_BOXES; b++)
        counts->training_rows[b] += other->training_rows[b];
    for (size_t cell = 0; cell < other->planned_cells; cell++)
        merge_cell(counts, cell, other, cell);

    size_t *own_group = KDE_NEW(host, size_t, other->labels.count);
    KDE_TRY(merge_groups(host, counts, other, own_group));
    for (size_t i = 0; i < other->held.count; i++) {
        Row *row = rows_append(host, &counts->held, row_at(&other->held, i));
        row->group = own_group[row->group];
    }
    return KDE_OK;
}
