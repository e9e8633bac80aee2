#include "synopsis/grid/grid_counts_format.h"

#include "synopsis/grid/grid_counts_plan.h"
#include "synopsis/grid/grid_format.h"
#include "synopsis/pairs/pairs_format.h"

static void transfer_zone(Stream *stream, Zone *zone)
{
    zone->count = stream_uint(stream, zone->count, MAX_CLOCK_CHANGES);
    STREAM_ARRAY(stream, zone->changes, zone->count);
    STREAM_ARRAY(stream, zone->offsets, zone->count);
    for (size_t i = 0; i <= zone->count; i++) {
        zone->offsets[i] = stream_int(stream, zone->offsets[i]);
        stream_require(stream, zone->offsets[i] >= -MAX_ZONE_OFFSET && zone->offsets[i] <= MAX_ZONE_OFFSET);
        if (i < zone->count) {
            zone->changes[i] = stream_int(stream, zone->changes[i]);
            stream_require(stream, i == 0 || zone->changes[i] > zone->changes[i - 1]);
        }
    }
}

static UInt128 transfer_whole(Stream *stream, UInt128 value)
{
    int64_t low = stream_int(stream, (int64_t)value);
    int64_t high = stream_int(stream, (int64_t)((value - (UInt128)(Int128)low) >> 64));

    return ((UInt128)(uint64_t)high << 64) + (UInt128)(Int128)low;
}

static void transfer_column(Stream *stream, Coding coding, uint64_t rows, ColumnCounts *column)
{
    column->nulls = stream_uint(stream, column->nulls, rows);
    uint64_t head =
        stream_uint(stream, (uint64_t)column->specials | (column->low <= column->high), SPECIAL_BITS);
    column->specials = head & ~1U;
    stream_require(stream, (head != 0) == (column->nulls < rows));
    if ((head & 1) == 0)
        return;
    column->low = stream_key(stream, coding, column->low);
    column->high = key_advance(
        column->low, stream_uint(stream, key_distance(column->low, column->high),
                                 key_distance(column->low, coding.floating ? MAX_FLOAT_KEY : INT64_MAX)));
    if (coding.summable && coding.floating) {
        exact_sum_transfer(stream, &column->real.sum);
        exact_sum_transfer(stream, &column->real.squares);
    } else if (coding.summable) {
        column->whole.sum = transfer_whole(stream, column->whole.sum);
        column->whole.squares = transfer_whole(stream, column->whole.squares);
    }
}

static void transfer_table(Stream *stream, GridCounts *counts, CountTable *table)
{
    CountCell *read =
        stream->reading ? (CountCell *)KDE_NEW(stream->host, char, counts->cell_bytes + sizeof(ColumnCounts))
                        : NULL;
    bool has_axis = table->axis != NO_AXIS;
    uint64_t rows = 0;

    table->limit = stream_uint(stream, table->limit, MAX_COUNT_CELLS);
    table->level = (int)stream_uint(stream, table->level,
                                    has_axis ? top_level(counts->shape.codings[table->axis]) + 1 : 0);
    size_t count = stream_uint(stream, table->count, counts->labels.count > 0 ? table->limit : 0);
    for (size_t i = 0; i < count && !stream->failed; i++) {
        CountCell *cell = read != NULL ? read : count_cell(counts, table, i);
        if (read != NULL)
            cell_clear(counts, cell);
        cell->group = (uint32_t)stream_uint(stream, cell->group, counts->labels.count - 1);
        cell->class = (uint32_t)stream_uint(stream, cell->class, CLASS_FINITE);
        rows += cell->rows = stream_uint(stream, cell->rows, MAX_ROW_COUNT - rows);
        for (int c = 0; c < counts->shape.columns; c++)
            transfer_column(stream, counts->shape.codings[c], cell->rows, cell_column(counts, cell, c));
        const ColumnCounts *axis = has_axis ? cell_column(counts, cell, table->axis) : NULL;
        if (stream_require(stream, cell->rows > 0 && (cell->class == CLASS_FINITE) ==
                                                         (axis == NULL || axis->low <= axis->high)) &&
            read != NULL)
            grid_counts_add_cell(stream->host, counts, table, cell, cell->group);
    }
}

/* A counts without spellings ends before them, just as that of a shard with version 1.1 does. */
static bool has_spellings(const Stream *stream, const GridCounts *counts)
{
    if (stream->reading)
        return stream->position < stream->size;
    for (int c = 0; c < counts->shape.columns; c++)
        if (counts->spellings[c] != SPELLING_UNKNOWN)
            return true;
    return false;
}

static void transfer(Stream *stream, GridCounts *counts)
{
    GridShape shape = counts->shape;
    Zone zone = counts->zone;

    grid_shape_transfer(stream, &shape);
    unsigned zoned = (unsigned)stream_uint(stream, counts->zoned, UINT16_MAX);
    transfer_zone(stream, &zone);
    if (stream->reading)
        grid_counts_init(counts, &shape, zoned, zone, 0);
    for (int c = 0; c < shape.columns; c++)
        counts->needed_scales[c] = (uint8_t)stream_uint(stream, counts->needed_scales[c], NO_SCALE_FITS);
    for (Lattice *lattice = counts->lattices; lattice < counts->lattices + shape.axes; lattice++) {
        lattice->started = stream_uint(stream, lattice->started, 1);
        lattice->origin = stream_int(stream, lattice->origin);
        lattice->step = stream_uint(stream, lattice->step, UINT64_MAX);
    }
    pairs_transfer(stream, &counts->pairs, shape.axes);
    stream_require(stream, counts->pairs.sample_rows == 0);
    labels_transfer(stream, &counts->labels);
    for (int t = 0; t < counts->table_count; t++)
        transfer_table(stream, counts, &counts->tables[t]);
    if (has_spellings(stream, counts))
        spellings_transfer(stream, counts->spellings, shape.columns);
}

Bytes grid_counts_encode(const Host *host, GridCounts *counts)
{
    Stream stream = stream_create(host, CONTENT_GRID_COUNTS);

    pairs_flush(&counts->pairs);
    transfer(&stream, counts);
    return stream_seal(&stream);
}

KdeStatus grid_counts_decode(const Host *host, Bytes bytes, GridCounts *counts)
{
    Stream stream;

    *counts = (GridCounts){0};
    KDE_TRY(stream_open(&stream, host, bytes, CONTENT_GRID_COUNTS));
    transfer(&stream, counts);
    return stream_close(&stream);
}
