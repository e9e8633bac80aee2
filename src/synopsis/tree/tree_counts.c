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

    for (int a = 0; a < dims; a++) {
        const HistogramPlan *axis = &layout->axes[a];
        counts.axes[a] = (HistogramCounts){axis->edge_count + 1,
                                           KDE_NEW(host, BucketCounts, axis->edge_count + 1),
                                           {0},
                                           axis->floor,
                                           axis->ceiling};
    }
    for (size_t g = 0; g < layout->labels.count; g++)
        labels_intern(host, &counts.labels, layout->labels.items[g]);
    return counts;
}

void tree_counts_extend(const Host *host, TreeCounts *counts)
{
    for (; counts->joint && counts->cell_count < unplanned_cell(counts, counts->labels.count);
         counts->cell_count++)
        counts->cell_axes = kde_grow(host, counts->cell_axes, counts->cell_count, &counts->cell_capacity,
                                     sizeof(CellAxisCounts) * counts->shape.dims);
}

bool tree_counts_fits(const TreeCounts *counts, const TreeLayout *layout)
{
    bool fits = same_shape(&counts->shape, &layout->shape) && counts->joint == layout->joint &&
                counts->planned_groups == layout->labels.count && counts->planned_cells == layout->cell_count;

    for (int a = 0; fits && a < layout->shape.dims; a++)
        fits = counts->axes[a].bucket_count == layout->axes[a].edge_count + 1;
    return fits;
}

static void add_counts(uint64_t *numbers, const uint64_t *others, size_t length)
{
    for (size_t k = 0; k < length; k++)
        numbers[k] += others[k];
}

static void merge_axis(HistogramCounts *axis, const HistogramCounts *other)
{
    add_counts(axis->specials, other->specials, SPECIAL_CLASSES);
    axis->floor = KDE_MIN(axis->floor, other->floor);
    axis->ceiling = KDE_MAX(axis->ceiling, other->ceiling);
    for (size_t c = 0; c < axis->bucket_count; c++) {
        BucketCounts *bucket = &axis->buckets[c];
        const BucketCounts *more = &other->buckets[c];
        if (bucket->count == 0) {
            *bucket = *more;
        } else if (more->count > 0) {
            bucket->count += more->count;
            bucket->low = KDE_MIN(bucket->low, more->low);
            bucket->high = KDE_MAX(bucket->high, more->high);
            exact_sum_merge(&bucket->sum, more->sum);
        }
    }
}

static void merge_cell(TreeCounts *counts, size_t cell, const TreeCounts *other, size_t other_cell)
{
    for (int a = 0; a < counts->shape.dims; a++) {
        CellAxisCounts *cell_axis = &counts->cell_axes[cell * counts->shape.dims + a];
        const CellAxisCounts *more = &other->cell_axes[other_cell * counts->shape.dims + a];
        exact_sum_merge(&cell_axis->sum, more->sum);
        for (int b = 0; b < CELL_BINS; b++)
            cell_axis->bins[b] =
                (BinCounts){cell_axis->bins[b].count + more->bins[b].count,
                            KDE_MAX(cell_axis->bins[b].end, more->bins[b].end),
                            KDE_MAX(cell_axis->bins[b].low_complement, more->bins[b].low_complement)};
        add_counts(cell_axis->specials, more->specials, SPECIAL_CLASSES);
    }
}

KdeStatus tree_counts_merge(const Host *host, TreeCounts *counts, const TreeCounts *other)
{
    if (!same_shape(&counts->shape, &other->shape) || counts->joint != other->joint ||
        counts->planned_cells != other->planned_cells || counts->planned_groups != other->planned_groups)
        return KDE_DAMAGED;
    for (int a = 0; a < counts->shape.dims; a++) {
        if (counts->axes[a].bucket_count != other->axes[a].bucket_count)
            return KDE_DAMAGED;
        merge_axis(&counts->axes[a], &other->axes[a]);
        counts->misfits.needed[a] = KDE_MAX(counts->misfits.needed[a], other->misfits.needed[a]);
    }
    add_counts(counts->training_rows, other->training_rows, TRAINING_BOXES);
    for (size_t cell = 0; cell < other->planned_cells; cell++)
        merge_cell(counts, cell, other, cell);

    size_t *own_group = KDE_NEW(host, size_t, other->labels.count);
    for (size_t g = 0; g < other->labels.count; g++) {
        own_group[g] = labels_intern(host, &counts->labels, other->labels.items[g]);
        tree_counts_extend(host, counts);
        if (g < other->planned_groups ? own_group[g] != g : own_group[g] < other->planned_groups)
            return KDE_DAMAGED;
        if (counts->joint && g >= other->planned_groups)
            merge_cell(counts, unplanned_cell(counts, own_group[g]), other, unplanned_cell(other, g));
    }
    for (size_t i = 0; i < other->held.count; i++) {
        Row *row = rows_append(host, &counts->held, row_at(&other->held, i));
        row->group = own_group[row->group];
    }
    return KDE_OK;
}

static void transfer_counts(Stream *stream, uint64_t *numbers, size_t length)
{
    for (size_t k = 0; k < length; k++)
        numbers[k] = stream_uint(stream, numbers[k], MAX_ROW_COUNT);
}

static void transfer_axis(Stream *stream, Coding coding, HistogramCounts *axis)
{
    axis->floor = stream_key(stream, coding, axis->floor);
    axis->ceiling = stream_key(stream, coding, axis->ceiling);
    transfer_counts(stream, axis->specials, SPECIAL_CLASSES);
    axis->bucket_count = stream_uint(stream, axis->bucket_count, MAX_HISTOGRAM_BUCKETS);
    STREAM_ARRAY(stream, axis->buckets, axis->bucket_count);
    for (BucketCounts *bucket = axis->buckets; bucket < axis->buckets + axis->bucket_count; bucket++) {
        transfer_counts(stream, &bucket->count, 1);
        if (bucket->count == 0)
            continue;
        bucket->low = stream_key(stream, coding, bucket->low);
        bucket->high = stream_key(stream, coding, bucket->high);
        exact_sum_transfer(stream, &bucket->sum);
        stream_require(stream, bucket->low <= bucket->high);
    }
}

static void transfer(Stream *stream, TreeCounts *counts)
{
    shape_transfer(stream, &counts->shape);
    size_t dims = counts->shape.dims;
    misfits_transfer(stream, &counts->misfits, (int)dims);
    counts->joint = stream_uint(stream, counts->joint, 1);
    for (size_t a = 0; a < dims; a++)
        transfer_axis(stream, counts->shape.codings[a], &counts->axes[a]);
    labels_transfer(stream, &counts->labels);
    counts->planned_groups = stream_uint(stream, counts->planned_groups, counts->labels.count);
    counts->planned_cells = stream_uint(stream, counts->planned_cells, counts->joint ? INT32_MAX : 0);
    counts->cell_count = counts->joint ? unplanned_cell(counts, counts->labels.count) : 0;
    counts->cell_axes = stream_items(stream, counts->cell_axes, &counts->cell_count,
                                     sizeof(CellAxisCounts) * dims, dims * CELL_BINS);
    counts->cell_capacity = counts->cell_count;
    for (size_t k = 0; k < counts->cell_count * dims; k++) {
        CellAxisCounts *cell_axis = &counts->cell_axes[k];
        exact_sum_transfer(stream, &cell_axis->sum);
        for (BinCounts *bin = cell_axis->bins; bin < cell_axis->bins + CELL_BINS; bin++) {
            bin->end = (uint32_t)stream_uint(stream, bin->end, counts->axes[k % dims].bucket_count);
            if (bin->end == 0)
                continue;
            bin->low_complement = ~(uint32_t)stream_uint(stream, ~bin->low_complement, bin->end - 1);
            transfer_counts(stream, &bin->count, 1);
        }
        transfer_counts(stream, cell_axis->specials, SPECIAL_CLASSES);
    }
    stream_rows(stream, &counts->held, (int)dims, counts->shape.codings, counts->labels.count);
    transfer_counts(stream, counts->training_rows, counts->joint ? TRAINING_BOXES : 0);
}

Bytes tree_counts_encode(const Host *host, TreeCounts *counts)
{
    Stream stream = stream_create(host, CONTENT_TREE_COUNTS);
    transfer(&stream, counts);
    return stream_seal(&stream);
}

KdeStatus tree_counts_decode(const Host *host, Bytes bytes, TreeCounts *counts)
{
    Stream stream;

    *counts = (TreeCounts){0};
    KDE_TRY(stream_open(&stream, host, bytes, CONTENT_TREE_COUNTS));
    transfer(&stream, counts);
    return stream_close(&stream);
}
