#include "synopsis/grid/grid_counts_format.h"

#include "synopsis/grid/grid_counts_plan.h"
#include "synopsis/grid/grid_format.h"
#include "synopsis/pairs/pairs_format.h"

/* A column's mask of specials never has NULL, so that bit says whether it has finite values. */
#define HAS_FINITE_VALUES CLASS_BIT(CLASS_NULL)
#define EVERY_AXIS ((1U << KDE_MAX_DIMS) - 1)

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

/* As high * 2^64 + low with both signed, so that a small sum of either sign has a high part of zero. */
static UInt128 transfer_int128(Stream *stream, UInt128 value)
{
    int64_t low = stream_int(stream, (int64_t)value);
    int64_t high = stream_int(stream, (int64_t)((value - (UInt128)(Int128)low) >> 64));

    return ((UInt128)(uint64_t)high << 64) + (UInt128)(Int128)low;
}

static void transfer_finite_values(Stream *stream, Coding coding, ColumnCounts *column)
{
    column->low = stream_key(stream, coding, column->low);
    column->high = stream_steps(stream, 1, column->low, column->high, greatest_key(coding));

    if (!coding.summable)
        return;
    if (coding.floating) {
        exact_sum_transfer(stream, &column->real.sum);
        exact_sum_transfer(stream, &column->real.squares);
    } else {
        column->whole.sum = transfer_int128(stream, column->whole.sum);
        column->whole.squares = transfer_int128(stream, column->whole.squares);
    }
}

static void transfer_column(Stream *stream, Coding coding, uint64_t rows, ColumnCounts *column)
{
    uint64_t kinds = column->specials | (has_finite_values(column) ? HAS_FINITE_VALUES : 0);

    column->nulls = stream_uint(stream, column->nulls, rows);
    kinds = stream_uint(stream, kinds, SPECIAL_BITS);
    column->specials = kinds & ~HAS_FINITE_VALUES;
    /* There is some kind of value just if some row is not NULL. */
    stream_require(stream, (kinds != 0) == (column->nulls < rows));

    if (kinds & HAS_FINITE_VALUES)
        transfer_finite_values(stream, coding, column);
}

/* The bucket is not stored, since it follows from the least key on the axis. */
static void transfer_cell(Stream *stream, const GridCounts *counts, int axis, CountCell *cell,
                          uint64_t most_rows)
{
    cell->group = (uint32_t)stream_uint(stream, cell->group, counts->labels.count - 1);
    cell->class = (uint32_t)stream_uint(stream, cell->class, CLASS_FINITE);
    cell->rows = stream_uint(stream, cell->rows, most_rows);
    for (int c = 0; c < counts->shape.columns; c++)
        transfer_column(stream, counts->shape.codings[c], cell->rows, cell_column(counts, cell, c));

    bool finite = axis == NO_AXIS || has_finite_values(cell_column(counts, cell, axis));
    stream_require(stream, cell->rows > 0);
    stream_require(stream, (cell->class == CLASS_FINITE) == finite);
}

static void write_cells(Stream *stream, const GridCounts *counts, const CountTable *table)
{
    uint64_t rows = 0;

    for (size_t i = 0; i < table->count && !stream->failed; i++) {
        CountCell *cell = count_cell(counts, table, i);

        transfer_cell(stream, counts, table->axis, cell, MAX_ROW_COUNT - rows);
        rows += cell->rows;
    }
}

/* Cells are added as a merge would add them, so the table is sound even if they repeat a key. */
static void read_cells(Stream *stream, GridCounts *counts, CountTable *table, size_t count)
{
    CountCell *cell = (CountCell *)allocate_cells(stream->host, counts, 1);
    uint64_t rows = 0;

    for (size_t i = 0; i < count; i++) {
        cell_clear(counts, cell);
        transfer_cell(stream, counts, table->axis, cell, MAX_ROW_COUNT - rows);
        if (stream->failed)
            return;
        rows += cell->rows;
        grid_counts_add_cell(stream->host, counts, table, cell, cell->group);
    }
}

static void transfer_table(Stream *stream, GridCounts *counts, CountTable *table)
{
    int last_level = table->axis != NO_AXIS ? given_up_level(counts, table->axis) : 0;

    table->limit = stream_uint(stream, table->limit, MAX_COUNT_CELLS);
    table->level = (int)stream_uint(stream, table->level, last_level);

    /* Every cell names a label, so with no labels there can be no cells. */
    size_t count = stream_uint(stream, table->count, counts->labels.count > 0 ? table->limit : 0);
    if (stream->reading)
        read_cells(stream, counts, table, count);
    else
        write_cells(stream, counts, table);
}

static void transfer_lattice(Stream *stream, Lattice *lattice)
{
    lattice->started = stream_bool(stream, lattice->started);
    lattice->origin = stream_int(stream, lattice->origin);
    lattice->step = stream_uint(stream, lattice->step, UINT64_MAX);
}

/* Counts without spellings end before them, just as those of a shard with version 1.1 do. */
static bool has_spellings(const Stream *stream, const GridCounts *counts)
{
    if (stream->reading)
        return stream->position < stream->size;
    for (int c = 0; c < counts->shape.columns; c++)
        if (counts->spellings[c] != SPELLING_UNKNOWN)
            return true;
    return false;
}

/* What grid_counts_init needs to list the tables. Their limits come with them, so it is given no memory. */
static void transfer_plan(Stream *stream, GridCounts *counts)
{
    GridShape shape = counts->shape;
    Zone zone = counts->zone;

    grid_shape_transfer(stream, &shape);
    unsigned zoned = (unsigned)stream_uint(stream, counts->zoned, EVERY_AXIS);
    transfer_zone(stream, &zone);

    if (stream->reading)
        grid_counts_init(counts, &shape, zoned, zone, /* memory */ 0);
}

static void transfer_counts(Stream *stream, GridCounts *counts)
{
    const GridShape *shape = &counts->shape;

    transfer_plan(stream, counts);
    for (int c = 0; c < shape->columns; c++)
        counts->needed_scales[c] = (uint8_t)stream_uint(stream, counts->needed_scales[c], NO_SCALE_FITS);
    for (int a = 0; a < shape->axes; a++)
        transfer_lattice(stream, &counts->lattices[a]);

    /* The pairs get their sample only after the scan. */
    pairs_transfer(stream, &counts->pairs, shape->axes);
    stream_require(stream, counts->pairs.sample_rows == 0);

    labels_transfer(stream, &counts->labels);
    for (int t = 0; t < counts->table_count; t++)
        transfer_table(stream, counts, &counts->tables[t]);
    if (has_spellings(stream, counts))
        spellings_transfer(stream, counts->spellings, shape->columns);
}

Bytes grid_counts_encode(const Host *host, GridCounts *counts)
{
    Stream stream = stream_create(host, CONTENT_GRID_COUNTS);

    pairs_flush(&counts->pairs);
    transfer_counts(&stream, counts);
    return stream_seal(&stream);
}

KdeStatus grid_counts_decode(const Host *host, Bytes bytes, GridCounts *counts)
{
    Stream stream;

    *counts = (GridCounts){0};
    KDE_TRY(stream_open(&stream, host, bytes, CONTENT_GRID_COUNTS));
    transfer_counts(&stream, counts);
    return stream_close(&stream);
}
