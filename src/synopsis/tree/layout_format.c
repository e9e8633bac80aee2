#include "synopsis/tree/layout_format.h"

#include "synopsis/histogram/histogram_format.h"

/* Each edge is stored as the codes that it lies above the one before, which keeps them in order. */
static void transfer_bin_edges(Stream *stream, const HistogramPlan *axis, BinEdges *edges)
{
    uint32_t code = 0;

    for (int b = 0; b < CELL_BINS - 1; b++) {
        code += (uint32_t)stream_uint(stream, edges->first[b] - code, axis->edge_count + 1 - code);
        edges->first[b] = code;
    }
}

static void transfer_cells(Stream *stream, TreeLayout *layout)
{
    size_t dims = layout->shape.dims;

    layout->cell_count = stream_uint(stream, layout->cell_count, UINT32_MAX);
    layout->bins = stream_items(stream, layout->bins, &layout->cell_count, sizeof(BinEdges) * dims,
                                dims * (CELL_BINS - 1));
    for (size_t cell = 0; cell < layout->cell_count; cell++)
        for (size_t a = 0; a < dims; a++)
            transfer_bin_edges(stream, &layout->axes[a], &layout->bins[cell * dims + a]);
}

static void transfer_splits(Stream *stream, TreeLayout *layout)
{
    layout->split_count = stream_uint(stream, layout->split_count, UINT32_MAX);
    STREAM_ARRAY(stream, layout->splits, layout->split_count);
    for (size_t s = 0; s < layout->split_count; s++) {
        Split *split = &layout->splits[s];

        split->leaf = stream_bool(stream, split->leaf);
        split->axis = (uint8_t)stream_uint(stream, split->axis, layout->shape.dims - 1);
        split->threshold = (uint32_t)stream_uint(stream, split->threshold, UINT32_MAX);
        split->link = (uint32_t)stream_uint(stream, split->link, UINT32_MAX);

        /* Links lead forwards, so every descent ends. */
        if (split->leaf)
            stream_require(stream, split->link < layout->cell_count);
        else
            stream_require(stream, split->link > s && split->link < layout->split_count);
    }
}

static void transfer_roots(Stream *stream, TreeLayout *layout)
{
    size_t groups = layout->labels.count;

    STREAM_ARRAY(stream, layout->roots, groups);
    for (size_t g = 0; g < groups; g++) {
        layout->roots[g] = (uint32_t)stream_uint(stream, layout->roots[g], UINT32_MAX);
        stream_require(stream, layout->roots[g] < layout->split_count);
    }
}

static void transfer_training_side(Stream *stream, const TreeLayout *layout, TrainingSide *side)
{
    side->axis = (int)stream_uint(stream, side->axis, layout->shape.dims - 1);

    const HistogramPlan *axis = &layout->axes[side->axis];
    side->high = (uint32_t)stream_uint(stream, side->high, axis->edge_count >> training_shift(axis));
    side->low = (uint32_t)stream_uint(stream, side->low, side->high);
}

static void transfer_training_boxes(Stream *stream, TreeLayout *layout)
{
    layout->training_count = stream_uint(stream, layout->training_count, TRAINING_BOXES);
    STREAM_ARRAY(stream, layout->training_boxes, layout->training_count);
    for (size_t b = 0; b < layout->training_count; b++) {
        TrainingBox *box = &layout->training_boxes[b];

        /* Adding one wraps ALL_GROUPS around to zero. */
        box->group = (uint32_t)stream_uint(stream, (uint32_t)(box->group + 1), layout->labels.count) - 1;
        box->axis_count = (int)stream_uint(stream, box->axis_count, MOST_TRAINING_AXES);
        for (int s = 0; s < box->axis_count; s++)
            transfer_training_side(stream, layout, &box->sides[s]);
    }
}

static void transfer_layout(Stream *stream, TreeLayout *layout)
{
    shape_transfer(stream, &layout->shape);
    layout->extremes = stream_uint(stream, layout->extremes, MAX_EXTREMES);
    layout->joint = stream_bool(stream, layout->joint);
    for (int a = 0; a < layout->shape.dims; a++)
        histogram_plan_transfer(stream, layout->shape.codings[a], &layout->axes[a]);
    labels_transfer(stream, &layout->labels);
    if (!layout->joint)
        return;

    transfer_cells(stream, layout);
    transfer_splits(stream, layout);
    transfer_roots(stream, layout);
    transfer_training_boxes(stream, layout);
}

Bytes layout_encode(const Host *host, TreeLayout *layout)
{
    Stream stream = stream_create(host, CONTENT_LAYOUT);

    transfer_layout(&stream, layout);
    return stream_seal(&stream);
}

KdeStatus layout_decode(const Host *host, Bytes bytes, TreeLayout *layout)
{
    Stream stream;

    *layout = (TreeLayout){0};
    KDE_TRY(stream_open(&stream, host, bytes, CONTENT_LAYOUT));
    transfer_layout(&stream, layout);
    return stream_close(&stream);
}
