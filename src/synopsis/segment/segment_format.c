#include "synopsis/segment/segment_format.h"

#include "synopsis/grid/bucket_widths.h"
#include "synopsis/tree/error_model.h"

/* The preamble. Format 1 is a bare tree part, whose header has the same signature and then a 1. */
#define SIGNATURE "KDES"
#define SIGNATURE_BYTES 4
#define FORMAT_OFFSET SIGNATURE_BYTES
#define DIRECTORY_SIZE_OFFSET (FORMAT_OFFSET + 1)
#define DIRECTORY_SIZE_BYTES 4 /* lowest first */

_Static_assert(DIRECTORY_SIZE_OFFSET + DIRECTORY_SIZE_BYTES == PREAMBLE_BYTES, "the size ends the preamble");

static void transfer_dependence(Stream *stream, Directory *directory)
{
    for (int p = 0; p < axis_pair_count(directory->shape.axes); p++)
        directory->dependence[p] = (uint8_t)stream_uint(stream, directory->dependence[p], FULL_DEPENDENCE);
}

/* The axis is stored plus one, which makes NO_AXIS zero. */
static void transfer_grid_entry(Stream *stream, const Directory *directory, GridEntry *entry)
{
    const GridShape *shape = &directory->shape;

    entry->axis = (int)stream_uint(stream, entry->axis + 1, shape->axes) - 1;
    entry->group_mask = (unsigned)stream_uint(stream, entry->group_mask, every_group_column(shape));
    entry->cells = stream_uint(stream, entry->cells, INT32_MAX);
    entry->buckets = stream_uint(stream, entry->buckets, INT32_MAX);
    entry->size = stream_uint(stream, entry->size, INT32_MAX);
    if (directory->format >= FIRST_FORMAT_WITH_FOLDS && entry->axis != NO_AXIS)
        entry->level = (int)stream_uint(stream, entry->level, top_level(shape->codings[entry->axis]));
}

static void transfer_role(Stream *stream, Directory *directory)
{
    directory->role = (SegmentRole)stream_uint(stream, directory->role, SEGMENT_ROLES - 1);
    directory->is_gone = stream_bool(stream, directory->is_gone);
    directory->folded_rows = stream_uint(stream, directory->folded_rows, MAX_ROW_COUNT);
    stream_require(stream, directory->role != SEGMENT_OF_TABLE || !directory->is_gone);
}

static void transfer_directory(Stream *stream, Directory *directory)
{
    grid_shape_transfer(stream, &directory->shape);
    if (directory->format >= FIRST_FORMAT_WITH_SPELLINGS)
        spellings_transfer(stream, directory->spellings, directory->shape.columns);
    if (directory->format >= FIRST_FORMAT_WITH_DEPENDENCE)
        transfer_dependence(stream, directory);
    if (directory->format >= FIRST_FORMAT_WITH_FOLDS)
        transfer_role(stream, directory);

    sampling_transfer(stream, &directory->sampling, directory->shape.axes);
    directory->tree_has_groups = stream_bool(stream, directory->tree_has_groups);
    directory->kept_whole = stream_bool(stream, directory->kept_whole);
    for (int c = 0; c < directory->shape.group_columns; c++)
        directory->dictionary_sizes[c] = stream_uint(stream, directory->dictionary_sizes[c], MAX_LABELS);

    directory->tree_size = stream_uint(stream, directory->tree_size, INT32_MAX);
    directory->tree_groups_size = stream_uint(stream, directory->tree_groups_size, INT32_MAX);
    directory->pairs_size = stream_uint(stream, directory->pairs_size, INT32_MAX);

    directory->grid_count = stream_uint(stream, directory->grid_count, MAX_GRIDS);
    STREAM_ARRAY(stream, directory->grids, directory->grid_count);
    for (size_t g = 0; g < directory->grid_count; g++)
        transfer_grid_entry(stream, directory, &directory->grids[g]);
}

/* Sets the offsets of the parts, which follow the directory with no gaps. Returns the segment's size. */
static size_t place_parts(Directory *directory, size_t directory_end)
{
    directory->tree_offset = directory_end;
    directory->tree_groups_offset = directory->tree_offset + directory->tree_size;
    directory->pairs_offset = directory->tree_groups_offset + directory->tree_groups_size;

    size_t end = directory->pairs_offset + directory->pairs_size;
    for (size_t g = 0; g < directory->grid_count; g++) {
        directory->grids[g].offset = end;
        end += directory->grids[g].size;
    }
    return end;
}

static void write_preamble(uint8_t *data, int format, size_t directory_size)
{
    for (int i = 0; i < SIGNATURE_BYTES; i++)
        data[i] = (uint8_t)SIGNATURE[i];
    data[FORMAT_OFFSET] = (uint8_t)format;
    for (int i = 0; i < DIRECTORY_SIZE_BYTES; i++)
        data[DIRECTORY_SIZE_OFFSET + i] = (uint8_t)(directory_size >> (8 * i));
}

/* A part that is absent has no data to give to memcpy. */
static void write_part(uint8_t *data, size_t offset, Bytes part)
{
    if (part.size > 0)
        memcpy(data + offset, part.data, part.size);
}

Bytes segment_encode(const Host *host, Directory *directory, Bytes tree, Bytes tree_groups, Bytes pairs,
                     const Bytes *grids)
{
    directory->tree_size = tree.size;
    directory->tree_groups_size = tree_groups.size;
    directory->pairs_size = pairs.size;
    for (size_t g = 0; g < directory->grid_count; g++)
        directory->grids[g].size = grids[g].size;

    Stream stream = stream_create(host, CONTENT_DIRECTORY);
    transfer_directory(&stream, directory);

    Bytes encoded_directory = stream_seal(&stream);
    size_t size = place_parts(directory, PREAMBLE_BYTES + encoded_directory.size);
    uint8_t *data = KDE_NEW(host, uint8_t, size);

    write_preamble(data, directory->format, encoded_directory.size);
    write_part(data, PREAMBLE_BYTES, encoded_directory);
    write_part(data, directory->tree_offset, tree);
    write_part(data, directory->tree_groups_offset, tree_groups);
    write_part(data, directory->pairs_offset, pairs);
    for (size_t g = 0; g < directory->grid_count; g++)
        write_part(data, directory->grids[g].offset, grids[g]);
    return (Bytes){data, size};
}

KdeStatus segment_preamble(Bytes start, int *format, size_t *directory_end)
{
    size_t directory_size = 0;

    if (start.size < PREAMBLE_BYTES || memcmp(start.data, SIGNATURE, SIGNATURE_BYTES) != 0)
        return KDE_DAMAGED;

    for (int i = 0; i < DIRECTORY_SIZE_BYTES; i++)
        directory_size |= (size_t)start.data[DIRECTORY_SIZE_OFFSET + i] << (8 * i);
    *directory_end = PREAMBLE_BYTES + directory_size;
    *format = start.data[FORMAT_OFFSET];

    if (*format > FORMAT_VERSION)
        return KDE_NEWER_FORMAT;
    return *format == 0 ? KDE_DAMAGED : KDE_OK;
}

KdeStatus directory_decode(const Host *host, Bytes start, size_t size, Directory *directory)
{
    Stream stream;
    size_t end;

    *directory = (Directory){0};
    KDE_TRY(segment_preamble(start, &directory->format, &end));
    if (directory->format < FIRST_FORMAT_WITH_GRIDS || end > start.size)
        return KDE_DAMAGED;

    Bytes encoded = {start.data + PREAMBLE_BYTES, end - PREAMBLE_BYTES};
    KDE_TRY(stream_open(&stream, host, encoded, CONTENT_DIRECTORY));
    transfer_directory(&stream, directory);
    KDE_TRY(stream_close(&stream));

    /* If the parts fill the segment exactly, each lies within it. */
    return place_parts(directory, end) == size ? KDE_OK : KDE_DAMAGED;
}
