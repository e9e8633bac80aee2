#include "synopsis/grid/grid_format.h"

/* Every item that is read must be at least `least`, and below `end`. */
static void require_within(Stream *stream, const Packed *packed, size_t count, uint64_t least, uint64_t end)
{
    if (!stream->reading)
        return;
    for (size_t i = 0; i < count && !stream->failed; i++) {
        uint64_t item = packed_at(packed, i);

        stream_require(stream, item >= least && item < end);
    }
}

void grid_shape_transfer(Stream *stream, GridShape *shape)
{
    shape->axes = (int)stream_uint(stream, shape->axes, KDE_MAX_DIMS);
    shape->columns = shape->axes + (int)stream_uint(stream, shape->columns - shape->axes, MAX_MEASURES);
    shape->group_columns = (int)stream_uint(stream, shape->group_columns, MAX_GROUP_COLUMNS);
    for (int c = 0; c < shape->columns; c++)
        shape->codings[c] = stream_coding(stream, shape->codings[c]);
}

void spellings_transfer(Stream *stream, Spelling *spellings, int count)
{
    for (int c = 0; c < count; c++)
        spellings[c] = (Spelling)stream_uint(stream, spellings[c], MAX_SPELLING);
}

static void transfer_groups(Stream *stream, GridContext context, unsigned mask, GroupTable *groups)
{
    groups->count = stream_uint(stream, groups->count, MAX_LABELS);
    for (int c = 0; c < context.shape->group_columns; c++) {
        if ((mask & (1U << c)) == 0)
            continue;
        packed_transfer(stream, &groups->ids[c], groups->count);
        require_within(stream, &groups->ids[c], groups->count, 0, context.dictionary_sizes[c]);
    }
}

Bytes group_table_encode(const Host *host, GridContext context, GroupTable *groups)
{
    Stream stream = stream_create(host, CONTENT_GROUPS);

    transfer_groups(&stream, context, every_group_column(context.shape), groups);
    return stream_seal(&stream);
}

KdeStatus group_table_decode(const Host *host, Bytes bytes, GridContext context, GroupTable *groups)
{
    Stream stream;

    *groups = (GroupTable){0};
    KDE_TRY(stream_open(&stream, host, bytes, CONTENT_GROUPS));
    transfer_groups(&stream, context, every_group_column(context.shape), groups);
    return stream_close(&stream);
}

/* After the first, each end is stored as the steps of the lattice from the end before it. */
static void transfer_buckets(Stream *stream, Coding coding, Buckets *buckets)
{
    int64_t most = greatest_key(coding);

    buckets->lattice = 1 + stream_uint(stream, buckets->lattice - 1, UINT64_MAX - 1);
    buckets->count = stream_uint(stream, buckets->count, INT32_MAX);
    STREAM_ARRAY(stream, buckets->low, buckets->count);
    STREAM_ARRAY(stream, buckets->high, buckets->count);

    int64_t *low = buckets->low, *high = buckets->high;
    for (size_t b = 0; b < buckets->count && !stream->failed; b++) {
        if (b == 0)
            low[b] = stream_key(stream, coding, low[b]);
        else
            low[b] = stream_steps(stream, buckets->lattice, high[b - 1], low[b], most);
        high[b] = stream_steps(stream, buckets->lattice, low[b], high[b], most);
        stream_require(stream, b == 0 || low[b] > high[b - 1]);
    }
}

/* The number of cells in each run, which has at most one for each group. */
static void transfer_runs(Stream *stream, Grid *grid)
{
    size_t runs = SPECIAL_CLASSES + grid->buckets.count;

    if (stream->reading)
        grid->first_cell = KDE_NEW(stream->host, uint32_t, runs + 1);
    for (size_t run = 0; run < runs; run++) {
        uint32_t first = grid->first_cell[run];
        size_t most = KDE_MIN(grid->groups.count, (size_t)INT32_MAX - first);
        uint32_t cells = (uint32_t)stream_uint(stream, grid->first_cell[run + 1] - first, most);

        grid->first_cell[run + 1] = first + cells;
    }
}

static void transfer_cells(Stream *stream, int columns, Grid *grid)
{
    size_t cells = grid_cell_count(grid);

    packed_transfer(stream, &grid->cell_group, cells);
    /* Cells whose group takes no bits are one to a run, so a short input cannot stand for a long pass. */
    stream_require(stream, grid->cell_group.bits > 0 || cells <= SPECIAL_CLASSES + grid->buckets.count);
    require_within(stream, &grid->cell_group, cells, 0, grid->groups.count);

    packed_transfer(stream, &grid->cell_rows, cells);
    require_within(stream, &grid->cell_rows, cells, 1, MAX_ROW_COUNT);

    if (stream->reading)
        grid->totals = KDE_NEW(stream->host, PackedTotals, columns + 1);
    for (int c = 0; c < columns; c++)
        for (int field = 0; field < TOTAL_FIELDS; field++)
            packed_transfer(stream, &grid->totals[c][field], cells);
}

static void transfer_grid(Stream *stream, GridContext context, Grid *grid)
{
    Coding coding = grid->axis != NO_AXIS ? context.shape->codings[grid->axis] : (Coding){0};

    transfer_groups(stream, context, grid->group_mask, &grid->groups);
    transfer_buckets(stream, coding, &grid->buckets);
    transfer_runs(stream, grid);
    transfer_cells(stream, context.shape->columns, grid);
}

Bytes grid_encode(const Host *host, GridContext context, Grid *grid)
{
    Stream stream = stream_create(host, CONTENT_GRID);

    transfer_grid(&stream, context, grid);
    return stream_seal(&stream);
}

KdeStatus grid_decode(const Host *host, Bytes bytes, GridContext context, const GridEntry *entry, Grid *grid)
{
    Stream stream;

    *grid = (Grid){.axis = entry->axis, .group_mask = entry->group_mask};
    KDE_TRY(stream_open(&stream, host, bytes, CONTENT_GRID));
    transfer_grid(&stream, context, grid);
    return stream_close(&stream);
}
