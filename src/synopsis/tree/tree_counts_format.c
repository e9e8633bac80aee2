#include "synopsis/tree/tree_counts_format.h"

#include "synopsis/histogram/histogram_format.h"

static void transfer_bin(Stream *stream, size_t code_count, BinCounts *bin)
{
    bin->end = (uint32_t)stream_uint(stream, bin->end, code_count);
    if (bin->end == 0)
        return;
    bin->low_complement = ~(uint32_t)stream_uint(stream, ~bin->low_complement, bin->end - 1);
    bin->count = stream_uint(stream, bin->count, MAX_ROW_COUNT);
}

static void transfer_cell_axis(Stream *stream, size_t code_count, CellAxisCounts *cell_axis)
{
    exact_sum_transfer(stream, &cell_axis->sum);
    for (int b = 0; b < CELL_BINS; b++)
        transfer_bin(stream, code_count, &cell_axis->bins[b]);
    transfer_row_counts(stream, cell_axis->specials, SPECIAL_CLASSES);
}

static void transfer_cells(Stream *stream, TreeCounts *counts)
{
    size_t dims = counts->shape.dims;

    counts->planned_cells = stream_uint(stream, counts->planned_cells, counts->joint ? INT32_MAX : 0);
    counts->cell_count = cells_for_labels(counts);
    counts->cell_axes = stream_items(stream, counts->cell_axes, &counts->cell_count,
                                     sizeof(CellAxisCounts) * dims, dims * CELL_BINS);
    counts->cell_capacity = counts->cell_count;

    for (size_t cell = 0; cell < counts->cell_count; cell++)
        for (size_t a = 0; a < dims; a++)
            transfer_cell_axis(stream, counts->axes[a].bucket_count, &counts->cell_axes[cell * dims + a]);
}

static void transfer_tree_counts(Stream *stream, TreeCounts *counts)
{
    const Shape *shape = &counts->shape;

    shape_transfer(stream, &counts->shape);
    misfits_transfer(stream, &counts->misfits, shape->dims);
    counts->joint = stream_bool(stream, counts->joint);
    for (int a = 0; a < shape->dims; a++)
        histogram_counts_transfer(stream, shape->codings[a], &counts->axes[a]);

    labels_transfer(stream, &counts->labels);
    counts->planned_groups = stream_uint(stream, counts->planned_groups, counts->labels.count);
    transfer_cells(stream, counts);
    stream_rows(stream, &counts->held, shape->dims, shape->codings, counts->labels.count);
    if (counts->joint)
        transfer_row_counts(stream, counts->training_rows, TRAINING_BOXES);
}

Bytes tree_counts_encode(const Host *host, TreeCounts *counts)
{
    Stream stream = stream_create(host, CONTENT_TREE_COUNTS);

    transfer_tree_counts(&stream, counts);
    return stream_seal(&stream);
}

KdeStatus tree_counts_decode(const Host *host, Bytes bytes, TreeCounts *counts)
{
    Stream stream;

    *counts = (TreeCounts){0};
    KDE_TRY(stream_open(&stream, host, bytes, CONTENT_TREE_COUNTS));
    transfer_tree_counts(&stream, counts);
    return stream_close(&stream);
}
