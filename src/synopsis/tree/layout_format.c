/* A layout as bytes, for parallel workers and shards. SQL can supply them, so they are checked in full. */
#include "synopsis/tree/layout.h"

static void transfer_axis(Stream *stream, Coding coding, HistogramPlan *axis)
{
    int64_t edge = INT64_MIN;

    axis->floor = stream_key(stream, coding, axis->floor);
    axis->ceiling = stream_key(stream, coding, axis->ceiling);
    stream_require(stream, axis->floor <= axis->ceiling);
    axis->edge_count = stream_uint(stream, axis->edge_count, MAX_HISTOGRAM_BUCKETS - 1);
    STREAM_ARRAY(stream, axis->edges, axis->edge_count);
    for (size_t e = 0; e < axis->edge_count; e++)
        edge = axis->edges[e] = key_advance(
            edge, stream_uint(stream, key_distance(edge, axis->edges[e]), key_distance(edge, INT64_MAX - 1)));
}

static void transfer_tree(Stream *stream, TreeLayout *layout)
{
    size_t dims = layout->shape.dims, groups = layout->labels.count;

    layout->cell_count = stream_uint(stream, layout->cell_count, UINT32_MAX);
    layout->bins = stream_items(stream, layout->bins, &layout->cell_count, sizeof(BinEdges) * dims,
                                dims * (CELL_BINS - 1));
    for (size_t k = 0; k < layout->cell_count * dims; k++) {
        uint32_t *first = layout->bins[k].first, code = 0;
        for (int b = 0; b < CELL_BINS - 1; b++)
            code = first[b] = code + (uint32_t)stream_uint(stream, first[b] - code,
                                                           layout->axes[k % dims].edge_count + 1 - code);
    }
    layout->split_count = stream_uint(stream, layout->split_count, UINT32_MAX);
    STREAM_ARRAY(stream, layout->splits, layout->split_count);
    for (size_t s = 0; s < layout->split_count; s++) {
        Split *split = &layout->splits[s];
        split->leaf = stream_uint(stream, split->leaf, 1);
        split->axis = (uint8_t)stream_uint(stream, split->axis, dims - 1);
        split->threshold = (uint32_t)stream_uint(stream, split->threshold, UINT32_MAX);
        split->link = (uint32_t)stream_uint(stream, split->link, UINT32_MAX);
        /* Links lead forwards, so every descent ends. */
        stream_require(stream, split->leaf ? split->link < layout->cell_count
                                           : split->link > s && split->link < layout->split_count);
    }
    STREAM_ARRAY(stream, layout->roots, groups);
    for (size_t g = 0; g < groups; g++) {
        layout->roots[g] = (uint32_t)stream_uint(stream, layout->roots[g], UINT32_MAX);
        stream_require(stream, layout->roots[g] < layout->split_count);
    }
}

static void transfer_training_boxes(Stream *stream, TreeLayout *layout)
{
    layout->training_count = stream_uint(stream, layout->training_count, TRAINING_BOXES);
    STREAM_ARRAY(stream, layout->training_boxes, layout->training_count);
    for (size_t p = 0; p < layout->training_count; p++) {
        TrainingBox *training_box = &layout->training_boxes[p];
        training_box->group =
            (uint32_t)stream_uint(stream, (uint32_t)(training_box->group + 1), layout->labels.count) - 1;
        training_box->axis_count = (int)stream_uint(stream, training_box->axis_count, MOST_TRAINING_AXES);
        for (int s = 0; s < training_box->axis_count; s++) {
            training_box->sides[s].axis =
                (int)stream_uint(stream, training_box->sides[s].axis, layout->shape.dims - 1);
            const HistogramPlan *axis = &layout->axes[training_box->sides[s].axis];
            training_box->sides[s].high = (uint32_t)stream_uint(stream, training_box->sides[s].high,
                                                                axis->edge_count >> training_shift(axis));
            training_box->sides[s].low =
                (uint32_t)stream_uint(stream, training_box->sides[s].low, training_box->sides[s].high);
        }
    }
}

static void transfer(Stream *stream, TreeLayout *layout)
{
    shape_transfer(stream, &layout->shape);
    layout->extremes = stream_uint(stream, layout->extremes, MAX_EXTREMES);
    layout->joint = stream_uint(stream, layout->joint, 1);
    for (int a = 0; a < layout->shape.dims; a++)
        transfer_axis(stream, layout->shape.codings[a], &layout->axes[a]);
    labels_transfer(stream, &layout->labels);
    if (layout->joint) {
        transfer_tree(stream, layout);
        transfer_training_boxes(stream, layout);
    }
}

Bytes layout_encode(const Host *host, TreeLayout *layout)
{
    Stream stream = stream_create(host, CONTENT_LAYOUT);
    transfer(&stream, layout);
    return stream_seal(&stream);
}

KdeStatus layout_decode(const Host *host, Bytes bytes, TreeLayout *layout)
{
    Stream stream;

    *layout = (TreeLayout){0};
    KDE_TRY(stream_open(&stream, host, bytes, CONTENT_LAYOUT));
    transfer(&stream, layout);
    return stream_close(&stream);
}
