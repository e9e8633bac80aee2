#include "synopsis/tree/tree_format.h"

#include <float.h>

#include "synopsis/histogram/histogram_format.h"
#include "synopsis/tree/tree_index.h"

/* The kernels of a cell's axis are one number: each one's stratum, and above those their width level. */
#define STRATUM_BITS 3
#define WIDTH_LEVEL_SHIFT (STRATUM_BITS * CELL_POINTS)
#define MAX_PACKED_KERNELS (((2 * MAX_WIDTH_LEVEL + UINT64_C(1)) << WIDTH_LEVEL_SHIFT) - 1)
#define EVERY_STRATUM ((1U << CELL_POINTS) - 1)
/* A cell's head has a depth of six bits, above one that says whether it has kernels. */
#define MAX_CELL_HEAD 127
#define MAX_WIDTH_SHIFT (2 * MAX_WIDTH_LEVEL)

static void transfer_kernels(Stream *stream, CellAxis *cell_axis)
{
    uint64_t packed = (uint64_t)(cell_axis->width_level + MAX_WIDTH_LEVEL) << WIDTH_LEVEL_SHIFT;
    unsigned used_strata = 0;

    for (int k = 0; k < CELL_POINTS; k++)
        packed |= (uint64_t)cell_axis->kernel_strata[k] << (STRATUM_BITS * k);
    packed = stream_uint(stream, packed, MAX_PACKED_KERNELS);

    cell_axis->width_level = (int8_t)((int)(packed >> WIDTH_LEVEL_SHIFT) - MAX_WIDTH_LEVEL);
    for (int k = 0; k < CELL_POINTS; k++) {
        cell_axis->kernel_strata[k] = (packed >> (STRATUM_BITS * k)) % CELL_POINTS;
        used_strata |= 1U << cell_axis->kernel_strata[k];
    }
    stream_require(stream, used_strata == EVERY_STRATUM);
}

/*
 * A bin's head has the number of its buckets, above a bit that says whether a gap comes before them. An empty
 * bin has a head of zero, and nothing else. Returns false if its buckets could not be read.
 */
static inline bool transfer_bin(Stream *stream, const Histogram *histogram, CellAxis *cell_axis, int bin)
{
    uint32_t reached = bin > 0 ? cell_axis->end[bin - 1] : 0;
    uint64_t head =
        (uint64_t)(cell_axis->end[bin] - cell_axis->first[bin]) << 1 | (cell_axis->first[bin] > reached);

    head = stream_uint(stream, head, UINT32_MAX);
    uint64_t gap = head & 1 ? stream_uint(stream, cell_axis->first[bin] - reached, UINT32_MAX) : 0;
    uint64_t first = reached + gap;
    uint64_t end = first + (head >> 1);
    if (!stream_require(stream, end <= histogram->count && (end > first || head == 0)))
        return false;
    cell_axis->first[bin] = (uint32_t)first;
    cell_axis->end[bin] = (uint32_t)end;

    double rows = 0;
    if (head != 0) {
        double rows_in_buckets = histogram->before[end] - histogram->before[first];
        rows =
            transfer_row_count(stream, cell_axis->before[bin + 1] - cell_axis->before[bin], rows_in_buckets);
        stream_require(stream, rows > 0);
    }
    cell_axis->before[bin + 1] = cell_axis->before[bin] + rows;
    return true;
}

/* Returns the rows in the cell. */
static double transfer_cell_axis(Stream *stream, Coding coding, const Histogram *histogram,
                                 CellAxis *cell_axis)
{
    double special_rows = transfer_special_rows(stream, cell_axis->specials);

    for (int bin = 0; bin < CELL_BINS; bin++)
        if (!transfer_bin(stream, histogram, cell_axis, bin))
            return 0;
    if (coding.summable)
        cell_axis->sum = stream_sum(stream, cell_axis->sum);
    return special_rows + cell_axis->before[CELL_BINS];
}

static void transfer_cell(Stream *stream, Tree *tree, size_t index)
{
    Cell *cell = &tree->cells[index];
    uint64_t head = stream_uint(stream, cell->depth << 1 | cell->has_kernels, MAX_CELL_HEAD);

    cell->depth = (uint8_t)(head >> 1);
    cell->has_kernels = head & 1;

    for (int a = 0; a < tree->shape.dims; a++) {
        CellAxis *cell_axis = &tree->cell_axes[index * tree->shape.dims + a];
        double rows = transfer_cell_axis(stream, tree->shape.codings[a], &tree->histograms[a], cell_axis);

        stream_require(stream, rows > 0 && (a == 0 || rows == cell->count));
        cell->count = rows;
        if (cell->has_kernels)
            transfer_kernels(stream, cell_axis);
    }
}

static void transfer_cells(Stream *stream, Tree *tree)
{
    size_t dims = tree->shape.dims;

    tree->cell_axes =
        stream_items(stream, tree->cell_axes, &tree->cell_count, sizeof(CellAxis) * dims, dims * CELL_BINS);
    STREAM_ARRAY(stream, tree->cells, tree->cell_count);
    for (size_t c = 0; c < tree->cell_count && !stream->failed; c++)
        transfer_cell(stream, tree, c);
}

/* Also finds the tree's numbers of rows and cells. */
static void transfer_groups(Stream *stream, Tree *tree)
{
    size_t most_cells = tree->kind == TREE_CELLS && tree->joint ? MAX_TREE_CELLS : 0;

    tree->group_count = stream_uint(stream, tree->group_count, MAX_LABELS);
    STREAM_ARRAY(stream, tree->groups, tree->group_count);

    tree->row_count = 0;
    for (size_t g = 0; g < tree->group_count; g++) {
        GroupCells *group = &tree->groups[g], *next = group + 1;

        group->count = transfer_row_count(stream, group->count, MAX_ROW_COUNT - tree->row_count);
        tree->row_count += group->count;
        next->first_cell =
            group->first_cell + stream_uint(stream, next->first_cell - group->first_cell, most_cells);
    }
    tree->cell_count = tree->groups[tree->group_count].first_cell;
}

static void transfer_histograms(Stream *stream, Tree *tree)
{
    for (int a = 0; a < tree->shape.dims; a++) {
        double rows = histogram_transfer(stream, tree->shape.codings[a], &tree->histograms[a]);
        stream_require(stream, rows == tree->row_count);
    }
}

/* Finds where each group's rows start, and checks that they come group by group. */
static void locate_rows(Stream *stream, Tree *tree)
{
    size_t row = 0;

    for (size_t g = 0; g < tree->group_count; g++) {
        while (row < tree->rows.count && row_at(&tree->rows, row)->group == g)
            row++;
        tree->groups[g + 1].first_row = row;
    }
    stream_require(stream, row == tree->rows.count);
}

/* A group's cells and rows add up to its count. Only a sample may fall short of it. */
static void check_group_counts(Stream *stream, const Tree *tree)
{
    for (size_t g = 0; g < tree->group_count; g++) {
        const GroupCells *group = &tree->groups[g], *next = group + 1;
        double rows = (double)(next->first_row - group->first_row);

        for (size_t c = group->first_cell; c < next->first_cell; c++)
            rows += tree->cells[c].count;
        stream_require(stream, tree->kind == TREE_TEXTBOOK ? rows <= group->count : rows == group->count);
    }
}

static void transfer_bandwidth(Stream *stream, Tree *tree)
{
    Bandwidth *bandwidth = &tree->bandwidth;
    int *shifts = tree->tuning.width_shift;

    bandwidth->dims = tree->shape.dims;
    for (int a = 0; a < tree->shape.dims; a++) {
        bandwidth->width[a] = stream_double(stream, bandwidth->width[a], 0, DBL_MAX);
        bandwidth->correlation[a][a] = 1;
        for (int b = 0; b < a; b++) {
            bandwidth->correlation[a][b] = stream_double(stream, bandwidth->correlation[a][b], -1, 1);
            bandwidth->correlation[b][a] = bandwidth->correlation[a][b];
        }
        shifts[a] = (int)stream_uint(stream, shifts[a] + MAX_WIDTH_SHIFT, 2 * (uint64_t)MAX_WIDTH_SHIFT) -
                    MAX_WIDTH_SHIFT;
    }
}

static void transfer_error_model(Stream *stream, Tuning *tuning, int dims)
{
    tuning->clustered_share = stream_double(stream, tuning->clustered_share, 0, 1);
    tuning->coherent_share = stream_double(stream, tuning->coherent_share, 0, 1);
    tuning->variance_scale = stream_double(stream, tuning->variance_scale, 0, MAX_SCALE_FACTOR);
    for (int a = 0; a < dims; a++)
        tuning->group_excess[a] = stream_double(stream, tuning->group_excess[a], 0, MAX_SCALE_FACTOR);
}

static bool one_histogram_suffices(const Tree *tree)
{
    return tree->shape.dims == 1 && tree->group_count <= 1 && tree->kind != TREE_TEXTBOOK;
}

static void transfer_tree(Stream *stream, Tree *tree)
{
    tree->kind = (TreeKind)stream_uint(stream, tree->kind, TREE_TEXTBOOK);
    tree->joint = stream_bool(stream, tree->joint);
    shape_transfer(stream, &tree->shape);
    sampling_transfer(stream, &tree->sampling, tree->shape.dims);
    transfer_bandwidth(stream, tree);
    transfer_error_model(stream, &tree->tuning, tree->shape.dims);

    transfer_groups(stream, tree);
    stream_require(stream, tree->joint || one_histogram_suffices(tree));
    if (has_histograms(tree))
        transfer_histograms(stream, tree);
    transfer_cells(stream, tree);
    if (!tree->joint)
        return;

    stream_rows(stream, &tree->rows, tree->shape.dims, tree->shape.codings, tree->group_count);
    if (stream->failed)
        return;
    locate_rows(stream, tree);
    check_group_counts(stream, tree);
}

Bytes tree_encode(const Host *host, Tree *tree)
{
    Stream stream = stream_create(host, CONTENT_TREE);

    transfer_tree(&stream, tree);
    return stream_seal(&stream);
}

KdeStatus tree_decode(const Host *host, Bytes bytes, Tree *tree)
{
    Stream stream;

    *tree = (Tree){0};
    KDE_TRY(stream_open(&stream, host, bytes, CONTENT_TREE));
    transfer_tree(&stream, tree);
    KDE_TRY(stream_close(&stream));
    return tree_derive(host, tree);
}
