#include "synopsis/tree/tree_index.h"

#include "synopsis/common/sorting.h"
#include "synopsis/tree/cell_axis.h"

typedef struct Indexer {
    const Host *host;
    Tree *tree;
    size_t node_count;
} Indexer;

static const Extent empty_extent = {INT64_MAX, INT64_MIN, 0};

static void extend(Extent *extent, Extent other)
{
    *extent = (Extent){KDE_MIN(extent->low, other.low), KDE_MAX(extent->high, other.high),
                       extent->specials | other.specials};
}

static Extent extent_of_buckets(const Histogram *histogram, size_t first, size_t end, const double *specials)
{
    Extent extent = first < end ? (Extent){histogram->low[first], histogram->high[end - 1], 0} : empty_extent;

    for (int c = 0; c < SPECIAL_CLASSES; c++)
        extent.specials |= specials[c] > 0 ? CLASS_BIT(c) : 0;
    return extent;
}

static Extent extent_of_value(const Row *row, int axis)
{
    if (row_class(row, axis) == CLASS_FINITE)
        return (Extent){row->keys[axis], row->keys[axis], 0};
    return (Extent){INT64_MAX, INT64_MIN, CLASS_BIT(row_class(row, axis))};
}

static void fill_leaf(Tree *tree, size_t index, bool is_cell, size_t first, size_t end)
{
    size_t dims = tree->shape.dims;

    tree->nodes[index] =
        (TreeNode){is_cell ? tree->cells[first].count : (double)(end - first), (uint32_t)index + 1,
                   (uint32_t)first, is_cell ? 0 : (uint32_t)(end - first), is_cell};
    for (int a = 0; a < (int)dims; a++) {
        Extent *extent = &tree->node_extents[index * dims + a];
        NodeTotal *total = &tree->node_totals[index * dims + a];
        if (is_cell) {
            const CellAxis *cell_axis = &tree->cell_axes[first * dims + a];
            *extent = extent_of_buckets(&tree->histograms[a], cell_axis->first[0],
                                        cell_axis->end[CELL_BINS - 1], cell_axis->specials);
            *total = (NodeTotal){cell_axis->before[CELL_BINS], cell_axis->sum};
            continue;
        }
        *extent = empty_extent;
        for (size_t i = first; i < end; i++) {
            const Row *row = row_at(&tree->rows, i);
            extend(extent, extent_of_value(row, a));
            total->finite += row_class(row, a) == CLASS_FINITE;
            total->sum += raw_value(tree->shape.codings[a], row->keys[a]);
        }
    }
}

/*
 * The shallowest split among the cells; of several, the one nearest the middle, which bounds the
 * recursion.
 */
static size_t top_split(const Cell *cells, size_t first, size_t end)
{
    size_t best = first + 1;

    for (size_t c = first + 2; c < end; c++)
        if (cells[c].depth < cells[best].depth ||
            (cells[c].depth == cells[best].depth && c + best < first + end))
            best = c;
    return best;
}

static KdeStatus add_subtree(Indexer *indexer, bool of_cells, size_t first, size_t end)
{
    Tree *tree = indexer->tree;
    size_t dims = tree->shape.dims, index = indexer->node_count++;

    if (end - first <= (of_cells ? 1 : LEAF_ROWS)) {
        fill_leaf(tree, index, of_cells, first, end);
        return kde_poll(indexer->host);
    }
    size_t middle = of_cells ? top_split(tree->cells, first, end) : (first + end) / 2;
    KDE_TRY(add_subtree(indexer, of_cells, first, middle));
    size_t left = index + 1, right = indexer->node_count;
    KDE_TRY(add_subtree(indexer, of_cells, middle, end));

    tree->nodes[index] = (TreeNode){.count = tree->nodes[left].count + tree->nodes[right].count,
                                    .next = (uint32_t)indexer->node_count};
    for (size_t a = 0; a < dims; a++) {
        const NodeTotal *one = &tree->node_totals[left * dims + a],
                        *other = &tree->node_totals[right * dims + a];
        tree->node_totals[index * dims + a] = (NodeTotal){one->finite + other->finite, one->sum + other->sum};
        tree->node_extents[index * dims + a] = tree->node_extents[left * dims + a];
        extend(&tree->node_extents[index * dims + a], tree->node_extents[right * dims + a]);
    }
    return KDE_OK;
}

static size_t nodes_over_rows(size_t rows)
{
    return rows <= LEAF_ROWS ? rows > 0 : 1 + nodes_over_rows(rows / 2) + nodes_over_rows(rows - rows / 2);
}

static KdeStatus build_trees(const Host *host, Tree *tree)
{
    Indexer indexer = {host, tree, 0};
    GroupCells *end = tree->groups + tree->group_count;
    size_t most = 2 * tree->cell_count;

    for (GroupCells *group = tree->groups; group < end; group++)
        most += nodes_over_rows(group[1].first_row - group->first_row);
    tree->nodes = KDE_NEW(host, TreeNode, most);
    tree->node_extents = KDE_NEW(host, Extent, most * tree->shape.dims);
    tree->node_totals = KDE_NEW(host, NodeTotal, most * tree->shape.dims);
    for (GroupCells *group = tree->groups; group < end; group++) {
        if (group[1].first_cell > group->first_cell)
            KDE_TRY(add_subtree(&indexer, true, group->first_cell, group[1].first_cell));
        if (group[1].first_row > group->first_row)
            KDE_TRY(add_subtree(&indexer, false, group->first_row, group[1].first_row));
        group[1].first_node = indexer.node_count;
    }
    return KDE_OK;
}

KdeStatus tree_derive(const Host *host, Tree *tree)
{
    for (int a = 0; a < tree->shape.dims; a++) {
        Histogram *histogram = &tree->histograms[a];
        tree->extents[a] = extent_of_buckets(histogram, 0, histogram->count, histogram->specials);
        if (has_histograms(tree))
            histogram_derive(host, histogram, tree->shape.codings[a]);
        for (size_t i = 0; i < tree->rows.count; i++)
            extend(&tree->extents[a], extent_of_value(row_at(&tree->rows, i), a));
    }
    return tree->joint && tree->kind != TREE_TEXTBOOK ? build_trees(host, tree) : KDE_OK;
}
