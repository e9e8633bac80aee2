/*
 * Bytes in a fixed order. Each call writes its argument and returns it, or, when reading, ignores it and
 * returns what was read. So one function describes a format for both directions, limits included.
 * After a failure nothing more is read, and a number comes back as zero or as the least that it may be.
 * docs/format.md has the encodings.
 */
#ifndef KDE_STREAM_H
#define KDE_STREAM_H

#include "synopsis/common/value.h"

/* Of each sealed part. A segment in format 1 is one such part, and a later one is several. */
#define STREAM_VERSION 1
/* Counts stay exact in a double. */
#define MAX_ROW_COUNT (UINT64_C(1) << 50)
/* The limit on a stored weight or factor. */
#define MAX_SCALE_FACTOR 1e12

/* LEB128: each byte has seven bits of a number, lowest first, and its top bit says that more follow. */
#define LEB128_BITS 7
#define LEB128_MASK 0x7F
#define LEB128_MORE 0x80

typedef struct Bytes {
    const uint8_t *data;
    size_t size;
} Bytes;

/* The letter in the header of a part. */
typedef enum {
    CONTENT_TREE = 'S',
    CONTENT_SAMPLE = 'P',
    CONTENT_LAYOUT = 'L',
    CONTENT_TREE_COUNTS = 'T',
    CONTENT_GRID_COUNTS = 'C',
    CONTENT_DIRECTORY = 'D',
    CONTENT_GROUPS = 'I',
    CONTENT_GRID = 'G',
    CONTENT_PAIRS = 'W'
} Content;

typedef struct Stream {
    const Host *host;
    bool reading, failed;
    uint8_t *data;
    size_t position;
    size_t size; /* where the body ends, or when writing the room in `data` */
} Stream;

Stream stream_create(const Host *host, Content content);
/* Appends the checksum. */
Bytes stream_seal(Stream *stream);
/* Checks the header and the checksum. */
KdeStatus stream_open(Stream *stream, const Host *host, Bytes bytes, Content content);
/* Succeeds when everything was read, and was valid. */
KdeStatus stream_close(const Stream *stream);
uint64_t checksum(const uint8_t *data, size_t size);

/* Fails the stream unless the condition holds. Says whether it is still good. */
static inline bool stream_require(Stream *stream, bool condition)
{
    stream->failed |= !condition;
    return !stream->failed;
}

/* The general case of stream_uint. */
uint64_t stream_long_uint(Stream *stream, uint64_t value, uint64_t most);

/* A number up to `most`. Most of a connection's first query goes into reading numbers of one byte. */
static inline uint64_t stream_uint(Stream *stream, uint64_t value, uint64_t most)
{
    bool can_read = stream->reading && !stream->failed && stream->position < stream->size;

    if (can_read && stream->data[stream->position] <= KDE_MIN(most, LEB128_MASK))
        return stream->data[stream->position++];
    return stream_long_uint(stream, value, most);
}

static inline bool stream_bool(Stream *stream, bool value)
{
    return stream_uint(stream, value, 1) != 0;
}

int64_t stream_int(Stream *stream, int64_t value);
double stream_double(Stream *stream, double value, double least, double most);
/* A sum of up to MAX_ROW_COUNT doubles. Small integers take little room. */
Real stream_sum(Stream *stream, Real value);
Bytes stream_bytes(Stream *stream, Bytes value);
/* So many bytes, which are not copied when reading. If they are not there, `data` comes back. */
const uint8_t *stream_in_place(Stream *stream, const uint8_t *data, size_t size);
/* A key from `base` to `most`, stored as the steps that it lies above the base. */
int64_t stream_steps(Stream *stream, uint64_t step, int64_t base, int64_t key, int64_t most);
Coding stream_coding(Stream *stream, Coding coding);
void shape_transfer(Stream *stream, Shape *shape);
/* Any key that the coding can produce. */
int64_t stream_key(Stream *stream, Coding coding, int64_t key);
/* Rows whose groups are below `groups`. */
void stream_rows(Stream *stream, Rows *rows, int dims, const Coding *codings, size_t groups);

/*
 * When reading, allocates `count` items and a spare one, having checked that the input could hold them at
 * `bytes_each`: a short input cannot ask for much memory. If it could not, the count becomes zero.
 */
void *stream_items(Stream *stream, void *items, size_t *count, size_t item_bytes, size_t bytes_each);
#define STREAM_ARRAY(stream, array, count) \
    ((array) = stream_items(stream, array, &(count), sizeof *(array), 1))

#endif
