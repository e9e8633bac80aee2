#include "synopsis/tree/tree_counts.h"

Summary summary_create(const Host *host, const Layout *layout)
{
    int dims = layout->shape.dims;
    Summary summary = {.shape = layout->shape,
                       .joint = layout->joint,
                       .planned_groups = layout->labels.count,
                       .planned_cells = layout->cell_count,
                       .cell_count = layout->cell_count,
                       .cell_capacity = layout->cell_count,
                       .cell_axes = KDE_NEW(host, CellAxisSummary, layout->cell_count * dims),
                       .held.dims = dims};

    for (int a = 0; a < dims; a++) {
        const LayoutAxis *axis = &layout->axes[a];
        summary.axes[a] = (AxisSummary){axis->edge_count + 1,
                                        KDE_NEW(host, SliceSummary, axis->edge_count + 1),
                                        {0},
                                        axis->floor,
                                        axis->ceiling};
    }
    for (size_t g = 0; g < layout->labels.count; g++)
        labels_intern(host, &summary.labels, layout->labels.items[g]);
    return summary;
}

void summary_extend(const Host *host, Summary *summary)
{
    for (; summary->joint && summary->cell_count < unplanned_cell(summary, summary->labels.count);
         summary->cell_count++)
        summary->cell_axes = kde_grow(host, summary->cell_axes, summary->cell_count, &summary->cell_capacity,
                                      sizeof(CellAxisSummary) * summary->shape.dims);
}

bool summary_fits(const Summary *summary, const Layout *layout)
{
    bool fits = same_shape(&summary->shape, &layout->shape) && summary->joint == layout->joint &&
                summary->planned_groups == layout->labels.count &&
                summary->planned_cells == layout->cell_count;

    for (int a = 0; fits && a < layout->shape.dims; a++)
        fits = summary->axes[a].slice_count == layout->axes[a].edge_count + 1;
    return fits;
}

static void add_counts(uint64_t *counts, const uint64_t *others, size_t length)
{
    for (size_t k = 0; k < length; k++)
        counts[k] += others[k];
}

static void merge_axis(AxisSummary *axis, const AxisSummary *other)
{
    add_counts(axis->specials, other->specials, SPECIAL_CLASSES);
    axis->floor = KDE_MIN(axis->floor, other->floor);
    axis->ceiling = KDE_MAX(axis->ceiling, other->ceiling);
    for (size_t c = 0; c < axis->slice_count; c++) {
        SliceSummary *slice = &axis->slices[c];
        const SliceSummary *more = &other->slices[c];
        if (slice->count == 0) {
            *slice = *more;
        } else if (more->count > 0) {
            slice->count += more->count;
            slice->low = KDE_MIN(slice->low, more->low);
            slice->high = KDE_MAX(slice->high, more->high);
            total_merge(&slice->sum, more->sum);
        }
    }
}

static void merge_cell(Summary *summary, size_t cell, const Summary *other, size_t other_cell)
{
    for (int a = 0; a < summary->shape.dims; a++) {
        CellAxisSummary *cell_axis = &summary->cell_axes[cell * summary->shape.dims + a];
        const CellAxisSummary *more = &other->cell_axes[other_cell * summary->shape.dims + a];
        total_merge(&cell_axis->sum, more->sum);
        for (int b = 0; b < CELL_BINS; b++)
            cell_axis->bins[b] =
                (BinSummary){cell_axis->bins[b].count + more->bins[b].count,
                             KDE_MAX(cell_axis->bins[b].end, more->bins[b].end),
                             KDE_MAX(cell_axis->bins[b].low_complement, more->bins[b].low_complement)};
        add_counts(cell_axis->specials, more->specials, SPECIAL_CLASSES);
    }
}

KdeStatus summary_merge(const Host *host, Summary *summary, const Summary *other)
{
    if (!same_shape(&summary->shape, &other->shape) || summary->joint != other->joint ||
        summary->planned_cells != other->planned_cells || summary->planned_groups != other->planned_groups)
        return KDE_DAMAGED;
    for (int a = 0; a < summary->shape.dims; a++) {
        if (summary->axes[a].slice_count != other->axes[a].slice_count)
            return KDE_DAMAGED;
        merge_axis(&summary->axes[a], &other->axes[a]);
        summary->misfits.needed[a] = KDE_MAX(summary->misfits.needed[a], other->misfits.needed[a]);
    }
    add_counts(summary->probe_rows, other->probe_rows, PROBES);
    for (size_t cell = 0; cell < other->planned_cells; cell++)
        merge_cell(summary, cell, other, cell);

    size_t *own_group = KDE_NEW(host, size_t, other->labels.count);
    for (size_t g = 0; g < other->labels.count; g++) {
        own_group[g] = labels_intern(host, &summary->labels, other->labels.items[g]);
        summary_extend(host, summary);
        if (g < other->planned_groups ? own_group[g] != g : own_group[g] < other->planned_groups)
            return KDE_DAMAGED;
        if (summary->joint && g >= other->planned_groups)
            merge_cell(summary, unplanned_cell(summary, own_group[g]), other, unplanned_cell(other, g));
    }
    for (size_t i = 0; i < other->held.count; i++) {
        Row *row = rows_append(host, &summary->held, row_at(&other->held, i));
        row->group = own_group[row->group];
    }
    return KDE_OK;
}

static void transfer_counts(Stream *stream, uint64_t *counts, size_t length)
{
    for (size_t k = 0; k < length; k++)
        counts[k] = stream_uint(stream, counts[k], MAX_ROW_COUNT);
}

static void transfer_axis(Stream *stream, Coding coding, AxisSummary *axis)
{
    axis->floor = stream_key(stream, coding, axis->floor);
    axis->ceiling = stream_key(stream, coding, axis->ceiling);
    transfer_counts(stream, axis->specials, SPECIAL_CLASSES);
    axis->slice_count = stream_uint(stream, axis->slice_count, MAX_SLICES);
    STREAM_ARRAY(stream, axis->slices, axis->slice_count);
    for (SliceSummary *slice = axis->slices; slice < axis->slices + axis->slice_count; slice++) {
        transfer_counts(stream, &slice->count, 1);
        if (slice->count == 0)
            continue;
        slice->low = stream_key(stream, coding, slice->low);
        slice->high = stream_key(stream, coding, slice->high);
        total_transfer(stream, &slice->sum);
        stream_require(stream, slice->low <= slice->high);
    }
}

static void transfer(Stream *stream, Summary *summary)
{
    shape_transfer(stream, &summary->shape);
    size_t dims = summary->shape.dims;
    misfits_transfer(stream, &summary->misfits, (int)dims);
    summary->joint = stream_uint(stream, summary->joint, 1);
    for (size_t a = 0; a < dims; a++)
        transfer_axis(stream, summary->shape.codings[a], &summary->axes[a]);
    labels_transfer(stream, &summary->labels);
    summary->planned_groups = stream_uint(stream, summary->planned_groups, summary->labels.count);
    summary->planned_cells = stream_uint(stream, summary->planned_cells, summary->joint ? INT32_MAX : 0);
    summary->cell_count = summary->joint ? unplanned_cell(summary, summary->labels.count) : 0;
    summary->cell_axes = stream_items(stream, summary->cell_axes, &summary->cell_count,
                                      sizeof(CellAxisSummary) * dims, dims * CELL_BINS);
    summary->cell_capacity = summary->cell_count;
    for (size_t k = 0; k < summary->cell_count * dims; k++) {
        CellAxisSummary *cell_axis = &summary->cell_axes[k];
        total_transfer(stream, &cell_axis->sum);
        for (BinSummary *bin = cell_axis->bins; bin < cell_axis->bins + CELL_BINS; bin++) {
            bin->end = (uint32_t)stream_uint(stream, bin->end, summary->axes[k % dims].slice_count);
            if (bin->end == 0)
                continue;
            bin->low_complement = ~(uint32_t)stream_uint(stream, ~bin->low_complement, bin->end - 1);
            transfer_counts(stream, &bin->count, 1);
        }
        transfer_counts(stream, cell_axis->specials, SPECIAL_CLASSES);
    }
    stream_rows(stream, &summary->held, (int)dims, summary->shape.codings, summary->labels.count);
    transfer_counts(stream, summary->probe_rows, summary->joint ? PROBES : 0);
}

Bytes summary_encode(const Host *host, Summary *summary)
{
    Stream stream = stream_create(host, CONTENT_SUMMARY);
    transfer(&stream, summary);
    return stream_seal(&stream);
}

KdeStatus summary_decode(const Host *host, Bytes bytes, Summary *summary)
{
    Stream stream;

    *summary = (Summary){0};
    KDE_TRY(stream_open(&stream, host, bytes, CONTENT_SUMMARY));
    transfer(&stream, summary);
    return stream_close(&stream);
}
