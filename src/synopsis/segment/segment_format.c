#include "synopsis/segment/segment_format.h"

#include "synopsis/tree/error_model.h"

#define SIGNATURE "KDES"
#define SIGNATURE_BYTES 4

static void transfer_directory(Stream *stream, Directory *directory)
{
    grid_shape_transfer(stream, &directory->shape);
    if (directory->format >= FIRST_FORMAT_WITH_SPELLINGS)
        spellings_transfer(stream, directory->spellings, directory->shape.columns);
    if (directory->format >= FIRST_FORMAT_WITH_DEPENDENCE)
        for (int p = 0; p < pair_index(0, directory->shape.axes); p++)
            directory->dependence[p] =
                (uint8_t)stream_uint(stream, directory->dependence[p], FULL_DEPENDENCE);
    sampling_transfer(stream, &directory->sampling, directory->shape.axes);
    directory->tree_has_groups = stream_uint(stream, directory->tree_has_groups, 1);
    directory->kept_whole = stream_uint(stream, directory->kept_whole, 1);
    for (int c = 0; c < directory->shape.group_columns; c++)
        directory->dictionary_sizes[c] = stream_uint(stream, directory->dictionary_sizes[c], MAX_LABELS);
    directory->tree_size = stream_uint(stream, directory->tree_size, INT32_MAX);
    directory->tree_groups_size = stream_uint(stream, directory->tree_groups_size, INT32_MAX);
    directory->pairs_size = stream_uint(stream, directory->pairs_size, INT32_MAX);
    directory->grid_count = stream_uint(stream, directory->grid_count, MAX_GRIDS);
    STREAM_ARRAY(stream, directory->grids, directory->grid_count);
    for (GridEntry *entry = directory->grids; entry < directory->grids + directory->grid_count; entry++) {
        entry->axis = (int)stream_uint(stream, entry->axis + 1, directory->shape.axes) - 1;
        entry->group_mask =
            (unsigned)stream_uint(stream, entry->group_mask, every_group_column(&directory->shape));
        entry->cells = stream_uint(stream, entry->cells, INT32_MAX);
        entry->buckets = stream_uint(stream, entry->buckets, INT32_MAX);
        entry->size = stream_uint(stream, entry->size, INT32_MAX);
    }
}

static uint8_t *append_part(uint8_t *at, Bytes part)
{
    return part.size > 0 ? (uint8_t *)memcpy(at, part.data, part.size) + part.size : at;
}

Bytes segment_encode(const Host *host, Directory *directory, Bytes tree, Bytes tree_groups, Bytes pairs,
                     const Bytes *grids)
{
    Stream stream = stream_create(host, CONTENT_DIRECTORY);
    size_t size = PREAMBLE_BYTES + (directory->tree_size = tree.size) +
                  (directory->tree_groups_size = tree_groups.size) + (directory->pairs_size = pairs.size);

    for (size_t g = 0; g < directory->grid_count; g++)
        size += directory->grids[g].size = grids[g].size;
    transfer_directory(&stream, directory);
    Bytes listed = stream_seal(&stream);
    uint8_t *data = KDE_NEW(host, uint8_t, size + listed.size);
    uint8_t *at = append_part(data, (Bytes){(const uint8_t *)SIGNATURE, SIGNATURE_BYTES});

    *at++ = (uint8_t)directory->format;
    for (int shift = 0; shift < 32; shift += 8)
        *at++ = (uint8_t)(listed.size >> shift);
    at = append_part(append_part(append_part(at, listed), tree), tree_groups);
    at = append_part(at, pairs);
    for (size_t g = 0; g < directory->grid_count; g++)
        at = append_part(at, grids[g]);
    return (Bytes){data, size + listed.size};
}

KdeStatus segment_preamble(Bytes start, int *format, size_t *directory_end)
{
    if (start.size < PREAMBLE_BYTES || memcmp(start.data, SIGNATURE, SIGNATURE_BYTES) != 0)
        return KDE_DAMAGED;
    *format = start.data[SIGNATURE_BYTES];
    *directory_end = PREAMBLE_BYTES + (size_t)(little_endian_word(start.data + 1) >> 32);
    return *format > FORMAT_VERSION ? KDE_NEWER_FORMAT : *format == 0 ? KDE_DAMAGED : KDE_OK;
}

KdeStatus directory_decode(const Host *host, Bytes start, size_t size, Directory *directory)
{
    Stream stream;
    size_t end;

    *directory = (Directory){0};
    KDE_TRY(segment_preamble(start, &directory->format, &end));
    if (directory->format < FIRST_FORMAT_WITH_GRIDS || end > start.size)
        return KDE_DAMAGED;
    KDE_TRY(stream_open(&stream, host, (Bytes){start.data + PREAMBLE_BYTES, end - PREAMBLE_BYTES},
                        CONTENT_DIRECTORY));
    transfer_directory(&stream, directory);
    KDE_TRY(stream_close(&stream));
    directory->tree_offset = end;
    directory->tree_groups_offset = end += directory->tree_size;
    directory->pairs_offset = end += directory->tree_groups_size;
    end += directory->pairs_size;
    for (size_t g = 0; g < directory->grid_count; g++) {
        directory->grids[g].offset = end;
        end += directory->grids[g].size;
    }
    return end == size ? KDE_OK : KDE_DAMAGED;
}
