#include "synopsis/grid/grid_format.h"

static void require_within(Stream *stream, const Packed *packed, size_t count, uint64_t least, uint64_t end)
{
    for (size_t i = 0; stream->reading && i < count && !stream->failed; i++)
        stream_require(stream, packed_at(packed, i) >= least && packed_at(packed, i) < end);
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
    for (int c = 0; c < context.shape->group_columns; c++)
        if (mask & 1U << c) {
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

static void transfer_buckets(Stream *stream, Coding coding, Buckets *buckets)
{
    int64_t most = coding.floating ? MAX_FLOAT_KEY : INT64_MAX;

    buckets->lattice = 1 + stream_uint(stream, buckets->lattice - 1, UINT64_MAX - 1);
    buckets->count = stream_uint(stream, buckets->count, INT32_MAX);
    STREAM_ARRAY(stream, buckets->low, buckets->count);
    STREAM_ARRAY(stream, buckets->high, buckets->count);
    for (size_t s = 0; s < buckets->count && !stream->failed; s++) {
        int64_t *low = &buckets->low[s], *high = &buckets->high[s];
        *low = s == 0 ? stream_key(stream, coding, *low)
                      : stream_steps(stream, buckets->lattice, high[-1], *low, most);
        *high = stream_steps(stream, buckets->lattice, *low, *high, most);
        stream_require(stream, s == 0 || *low > high[-1]);
    }
}

static void transfer_grid(Stream *stream, GridContext context, Grid *grid)
{
    const GridShape *shape = context.shape;

    transfer_groups(stream, context, grid->group_mask, &grid->groups);
    transfer_buckets(stream, grid->axis != NO_AXIS ? shape->codings[grid->axis] : (Coding){0},
                     &grid->buckets);
    size_t runs = SPECIAL_CLASSES + grid->buckets.count;
    if (stream->reading) {
        grid->first_cell = KDE_NEW(stream->host, uint32_t, runs + 1);
        grid->totals =
            stream->host->allocate(stream->host->arena, sizeof *grid->totals * (shape->columns + 1));
    }
    for (uint32_t *first = grid->first_cell; first < grid->first_cell + runs; first++)
        first[1] = *first + (uint32_t)stream_uint(stream, first[1] - *first,
                                                  KDE_MIN(grid->groups.count, (size_t)INT32_MAX - *first));
    size_t cells = grid_cell_count(grid);
    packed_transfer(stream, &grid->cell_group, cells);
    /* Cells that take no bits are one to a bucket, so a short input cannot stand for a long pass. */
    stream_require(stream, grid->cell_group.bits > 0 || cells <= runs);
    require_within(stream, &grid->cell_group, cells, 0, grid->groups.count);
    packed_transfer(stream, &grid->cell_rows, cells);
    require_within(stream, &grid->cell_rows, cells, 1, MAX_ROW_COUNT);
    for (int c = 0; c < shape->columns; c++)
        for (int field = 0; field < TOTAL_FIELDS; field++)
            packed_transfer(stream, &grid->totals[c][field], cells);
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
