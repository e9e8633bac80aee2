#include "synopsis/tree/tree_index.h"

typedef struct Indexer {
    const Host *host;
    Tree *tree;
    size_t node_count;
} Indexer;

static const Extent empty_extent = {.low = INT64_MAX, .high = INT64_MIN};

static void extend(Extent *extent, Extent other)
{
    extent->low = KDE_MIN(extent->low, other.low);
    extent->high = KDE_MAX(extent->high, other.high);
    extent->specials |= other.specials;
}

static Extent extent_of_buckets(const Histogram *histogram, size_t first, size_t end, const double *specials)
{
    Extent extent = empty_extent;

    if (first < end) {
        extent.low = histogram->low[first];
        extent.high = histogram->high[end - 1];
    }
    extent.specials = specials_with_rows(specials);
    return extent;
}

static Extent extent_of_value(const Row *row, int axis)
{
    ValueClass class = row_class(row, axis);

    if (class == CLASS_FINITE)
        return (Extent){.low = row->keys[axis], .high = row->keys[axis]};
    return (Extent){.low = INT64_MAX, .high = INT64_MIN, .specials = CLASS_BIT(class)};
}

static void fill_cell_leaf(Tree *tree, size_t index, size_t cell)
{
    size_t dims = tree->shape.dims;

    tree->nodes[index] = (TreeNode){.count = tree->cells[cell].count,
                                    .next = (uint32_t)index + 1,
                                    .first = (uint32_t)cell,
                                    .is_cell = true};
    for (size_t a = 0; a < dims; a++) {
        const CellAxis *cell_axis = &tree->cell_axes[cell * dims + a];

        tree->node_extents[index * dims + a] = extent_of_buckets(
            &tree->histograms[a], cell_axis->first[0], cell_axis->end[CELL_BINS - 1], cell_axis->specials);
        tree->node_totals[index * dims + a] =
            (NodeTotal){.finite = cell_axis->before[CELL_BINS], .sum = cell_axis->sum};
    }
}

static void fill_row_leaf(Tree *tree, size_t index, size_t first, size_t end)
{
    int dims = tree->shape.dims;

    tree->nodes[index] = (TreeNode){.count = (double)(end - first),
                                    .next = (uint32_t)index + 1,
                                    .first = (uint32_t)first,
                                    .rows = (uint32_t)(end - first)};
    for (int a = 0; a < dims; a++) {
        Extent *extent = &tree->node_extents[index * dims + a];
        NodeTotal *total = &tree->node_totals[index * dims + a];

        *extent = empty_extent;
        for (size_t i = first; i < end; i++) {
            const Row *row = row_at(&tree->rows, i);

            extend(extent, extent_of_value(row, a));
            if (row_class(row, a) == CLASS_FINITE) {
                total->finite++;
                total->sum += raw_value(tree->shape.codings[a], row->keys[a]);
            }
        }
    }
}

/* Both subtrees are complete: the left one follows the node, and the right one follows that. */
static void fill_inner_node(Tree *tree, size_t index)
{
    size_t dims = tree->shape.dims;
    size_t left = index + 1;
    size_t right = tree->nodes[left].next;

    tree->nodes[index] = (TreeNode){.count = tree->nodes[left].count + tree->nodes[right].count,
                                    .next = tree->nodes[right].next};
    for (size_t a = 0; a < dims; a++) {
        const NodeTotal *one = &tree->node_totals[left * dims + a];
        const NodeTotal *other = &tree->node_totals[right * dims + a];

        tree->node_totals[index * dims + a] =
            (NodeTotal){.finite = one->finite + other->finite, .sum = one->sum + other->sum};
        tree->node_extents[index * dims + a] = tree->node_extents[left * dims + a];
        extend(&tree->node_extents[index * dims + a], tree->node_extents[right * dims + a]);
    }
}

/* The shallowest split among the cells. Taking the one nearest the middle of several bounds the recursion. */
static size_t top_split(const Cell *cells, size_t first, size_t end)
{
    size_t best = first + 1;

    for (size_t c = first + 2; c < end; c++) {
        bool nearer_middle = c + best < first + end;
        if (cells[c].depth < cells[best].depth || (cells[c].depth == cells[best].depth && nearer_middle))
            best = c;
    }
    return best;
}

static KdeStatus index_cells(Indexer *indexer, size_t first, size_t end)
{
    size_t index = indexer->node_count++;

    if (end - first == 1) {
        fill_cell_leaf(indexer->tree, index, first);
        return kde_poll(indexer->host);
    }

    size_t middle = top_split(indexer->tree->cells, first, end);
    KDE_TRY(index_cells(indexer, first, middle));
    KDE_TRY(index_cells(indexer, middle, end));
    fill_inner_node(indexer->tree, index);
    return KDE_OK;
}

/* Halves by position, as tree_row_order.c did when it ordered them. */
static KdeStatus index_rows(Indexer *indexer, size_t first, size_t end)
{
    size_t index = indexer->node_count++;

    if (end - first <= LEAF_ROWS) {
        fill_row_leaf(indexer->tree, index, first, end);
        return kde_poll(indexer->host);
    }

    size_t middle = (first + end) / 2;
    KDE_TRY(index_rows(indexer, first, middle));
    KDE_TRY(index_rows(indexer, middle, end));
    fill_inner_node(indexer->tree, index);
    return KDE_OK;
}

static size_t nodes_over_rows(size_t rows)
{
    if (rows == 0)
        return 0;
    if (rows <= LEAF_ROWS)
        return 1;
    return 1 + nodes_over_rows(rows / 2) + nodes_over_rows(rows - rows / 2);
}

static void reserve_nodes(const Host *host, Tree *tree)
{
    size_t most = 2 * tree->cell_count;

    for (size_t g = 0; g < tree->group_count; g++)
        most += nodes_over_rows(tree->groups[g + 1].first_row - tree->groups[g].first_row);
    tree->nodes = KDE_NEW(host, TreeNode, most);
    tree->node_extents = KDE_NEW(host, Extent, most * tree->shape.dims);
    tree->node_totals = KDE_NEW(host, NodeTotal, most * tree->shape.dims);
}

static KdeStatus index_groups(const Host *host, Tree *tree)
{
    Indexer indexer = {.host = host, .tree = tree};

    reserve_nodes(host, tree);
    for (size_t g = 0; g < tree->group_count; g++) {
        GroupCells *group = &tree->groups[g], *next = group + 1;

        if (next->first_cell > group->first_cell)
            KDE_TRY(index_cells(&indexer, group->first_cell, next->first_cell));
        if (next->first_row > group->first_row)
            KDE_TRY(index_rows(&indexer, group->first_row, next->first_row));
        next->first_node = indexer.node_count;
    }
    return KDE_OK;
}

static Extent extent_of_axis(const Tree *tree, int a)
{
    const Histogram *histogram = &tree->histograms[a];
    Extent extent = extent_of_buckets(histogram, 0, histogram->count, histogram->specials);

    for (size_t i = 0; i < tree->rows.count; i++)
        extend(&extent, extent_of_value(row_at(&tree->rows, i), a));
    return extent;
}

KdeStatus tree_derive(const Host *host, Tree *tree)
{
    for (int a = 0; a < tree->shape.dims; a++) {
        tree->extents[a] = extent_of_axis(tree, a);
        if (has_histograms(tree))
            histogram_derive(host, &tree->histograms[a], tree->shape.codings[a]);
    }

    /* The textbook estimator reads every row of its sample. */
    if (!tree->joint || tree->kind == TREE_TEXTBOOK)
        return KDE_OK;
    return index_groups(host, tree);
}
