#include "synopsis/common/stream.h"

/* A part starts with the magic, its Content and its version. */
#define MAGIC "KDE"
#define MAGIC_BYTES 3
#define CONTENT_OFFSET MAGIC_BYTES
#define VERSION_OFFSET (CONTENT_OFFSET + 1)
#define HEADER_BYTES (VERSION_OFFSET + 1)
#define CHECKSUM_BYTES 8

#define FNV_OFFSET_BASIS UINT64_C(0xCBF29CE484222325)
#define FNV_PRIME UINT64_C(0x100000001B3)

/* An integer below this still fits a word with its sign and a flag. */
#define SMALL_SUM_LIMIT 0x1p61L
/* Any other sum is a signed word times a power of two. */
#define SUM_MANTISSA_BITS 63
/* Doubles reach from 2^-1074 to 2^1024, and MAX_ROW_COUNT of them to 2^1074. */
#define MAX_SUM_EXPONENT 1200

#define CODING_FLOATING 1
#define CODING_ROUNDED 2
#define CODING_SUMMABLE 4
#define CODING_FLAGS (CODING_FLOATING | CODING_ROUNDED | CODING_SUMMABLE)

/* FNV-1a. Every step is reversible, so a change to any one byte is certain to show. */
uint64_t checksum(const uint8_t *data, size_t size)
{
    uint64_t hash = FNV_OFFSET_BASIS;

    for (size_t i = 0; i < size; i++)
        hash = (hash ^ data[i]) * FNV_PRIME;
    return hash;
}

static inline uint8_t read_byte(Stream *stream)
{
    if (!stream_require(stream, stream->position < stream->size))
        return 0;
    return stream->data[stream->position++];
}

static inline void write_byte(Stream *stream, uint8_t byte)
{
    stream->data = kde_grow(stream->host, stream->data, stream->position, &stream->size, 1);
    stream->data[stream->position++] = byte;
}

static inline uint8_t transfer_byte(Stream *stream, uint8_t byte)
{
    if (stream->reading)
        return read_byte(stream);
    write_byte(stream, byte);
    return byte;
}

/* Eight bytes, lowest first. */
static uint64_t transfer_word(Stream *stream, uint64_t word)
{
    uint64_t result = 0;

    for (int shift = 0; shift < 64; shift += 8)
        result |= (uint64_t)transfer_byte(stream, (uint8_t)(word >> shift)) << shift;
    return result;
}

Stream stream_create(const Host *host, Content content)
{
    Stream stream = {.host = host};

    for (int i = 0; i < MAGIC_BYTES; i++)
        write_byte(&stream, (uint8_t)MAGIC[i]);
    write_byte(&stream, content);
    write_byte(&stream, STREAM_VERSION);
    return stream;
}

Bytes stream_seal(Stream *stream)
{
    transfer_word(stream, checksum(stream->data, stream->position));
    return (Bytes){stream->data, stream->position};
}

static KdeStatus check_header(Bytes bytes, Content content)
{
    if (bytes.size < HEADER_BYTES + CHECKSUM_BYTES)
        return KDE_DAMAGED;
    if (memcmp(bytes.data, MAGIC, MAGIC_BYTES) != 0 || bytes.data[CONTENT_OFFSET] != content)
        return KDE_DAMAGED;
    if (bytes.data[VERSION_OFFSET] > STREAM_VERSION)
        return KDE_NEWER_FORMAT;
    return bytes.data[VERSION_OFFSET] == STREAM_VERSION ? KDE_OK : KDE_DAMAGED;
}

KdeStatus stream_open(Stream *stream, const Host *host, Bytes bytes, Content content)
{
    KDE_TRY(check_header(bytes, content));

    /* The checksum at the end is read first, and then the stream is narrowed to the body. */
    size_t body_end = bytes.size - CHECKSUM_BYTES;
    *stream = (Stream){.host = host,
                       .reading = true,
                       .data = (uint8_t *)bytes.data,
                       .position = body_end,
                       .size = bytes.size};
    if (transfer_word(stream, 0) != checksum(bytes.data, body_end))
        return KDE_DAMAGED;

    stream->position = HEADER_BYTES;
    stream->size = body_end;
    return KDE_OK;
}

KdeStatus stream_close(const Stream *stream)
{
    return !stream->failed && stream->position == stream->size ? KDE_OK : KDE_DAMAGED;
}

static uint64_t read_uint(Stream *stream, uint64_t most)
{
    uint64_t value = 0;

    for (int shift = 0; shift < 64; shift += LEB128_BITS) {
        uint8_t byte = read_byte(stream);

        value |= (uint64_t)(byte & LEB128_MASK) << shift;
        if ((byte & LEB128_MORE) == 0)
            return stream_require(stream, value <= most) ? value : 0;
    }
    stream->failed = true;
    return 0;
}

static void write_uint(Stream *stream, uint64_t value)
{
    for (; value > LEB128_MASK; value >>= LEB128_BITS)
        write_byte(stream, (uint8_t)(value | LEB128_MORE));
    write_byte(stream, (uint8_t)value);
}

uint64_t stream_long_uint(Stream *stream, uint64_t value, uint64_t most)
{
    if (stream->reading)
        return read_uint(stream, most);

    write_uint(stream, value);
    stream_require(stream, value <= most);
    return value;
}

/* 0, -1, 1, -2 become 0, 1, 2, 3, so that a small number of either sign is short. */
static uint64_t zigzag(int64_t value)
{
    return ((uint64_t)value << 1) ^ (value < 0 ? UINT64_MAX : 0);
}

static int64_t unzigzag(uint64_t coded)
{
    return (int64_t)((coded >> 1) ^ (0 - (coded & 1)));
}

int64_t stream_int(Stream *stream, int64_t value)
{
    return unzigzag(stream_uint(stream, zigzag(value), UINT64_MAX));
}

double stream_double(Stream *stream, double value, double least, double most)
{
    uint64_t bits;

    memcpy(&bits, &value, sizeof bits);
    bits = transfer_word(stream, bits);
    memcpy(&value, &bits, sizeof bits);
    return stream_require(stream, value >= least && value <= most) ? value : least;
}

/* A number, with a low bit that says whether it is the sum itself, or an exponent before a mantissa. */
Real stream_sum(Stream *stream, Real value)
{
    int exponent = 0;
    Real fraction = frexpl(value, &exponent);
    bool small_integer = fabsl(value) < SMALL_SUM_LIMIT && value == (Real)(int64_t)value;
    uint64_t head = small_integer ? zigzag((int64_t)value) << 1 : (zigzag(exponent) << 1) | 1;

    head = stream_uint(stream, head, UINT64_MAX);

    int64_t number = unzigzag(head >> 1);
    if ((head & 1) == 0)
        return (Real)number;

    int64_t mantissa = (int64_t)ldexpl(fraction, SUM_MANTISSA_BITS);
    mantissa = (int64_t)transfer_word(stream, (uint64_t)mantissa);
    if (!stream_require(stream, number >= -MAX_SUM_EXPONENT && number <= MAX_SUM_EXPONENT))
        return 0;
    return ldexpl((Real)mantissa, (int)number - SUM_MANTISSA_BITS);
}

Bytes stream_bytes(Stream *stream, Bytes value)
{
    size_t size = stream_uint(stream, value.size, UINT32_MAX);
    uint8_t *data = (uint8_t *)value.data;

    STREAM_ARRAY(stream, data, size);
    for (size_t i = 0; i < size; i++)
        data[i] = transfer_byte(stream, data[i]);
    return (Bytes){data, size};
}

const uint8_t *stream_in_place(Stream *stream, const uint8_t *data, size_t size)
{
    if (!stream->reading) {
        for (size_t i = 0; i < size; i++)
            write_byte(stream, data[i]);
        return data;
    }
    if (!stream_require(stream, size <= stream->size - stream->position))
        return data;

    const uint8_t *start = stream->data + stream->position;
    stream->position += size;
    return start;
}

int64_t stream_steps(Stream *stream, uint64_t step, int64_t base, int64_t key, int64_t most)
{
    uint64_t steps = stream_uint(stream, key_distance(base, key) / step, key_distance(base, most) / step);

    return key_advance(base, steps * step);
}

Coding stream_coding(Stream *stream, Coding coding)
{
    uint64_t flags = (coding.floating ? CODING_FLOATING : 0) | (coding.rounded ? CODING_ROUNDED : 0) |
                     (coding.summable ? CODING_SUMMABLE : 0);

    flags = stream_uint(stream, flags, CODING_FLAGS);
    coding.floating = flags & CODING_FLOATING;
    coding.rounded = flags & CODING_ROUNDED;
    coding.summable = flags & CODING_SUMMABLE;
    coding.scale = (uint8_t)stream_uint(stream, coding.scale, coding.floating ? 0 : MAX_DECIMAL_SCALE);
    return coding;
}

static bool valid_key(Coding coding, int64_t key)
{
    return !coding.floating || (key >= -MAX_FLOAT_KEY && key <= MAX_FLOAT_KEY);
}

int64_t stream_key(Stream *stream, Coding coding, int64_t key)
{
    key = stream_int(stream, key);
    return stream_require(stream, valid_key(coding, key)) ? key : 0;
}

void *stream_items(Stream *stream, void *items, size_t *count, size_t item_bytes, size_t bytes_each)
{
    if (!stream->reading)
        return items;
    if (!stream_require(stream, *count <= (stream->size - stream->position) / bytes_each))
        *count = 0;
    /* One spare item lets arrays of running totals end with the grand total. */
    return stream->host->allocate(stream->host->arena, (*count + 1) * item_bytes);
}

/* The group, with a low bit that says whether the row's specials follow. */
static inline void transfer_row_head(Stream *stream, Row *row, int dims, size_t groups)
{
    uint64_t head = stream_uint(stream, (row->group << 1) | (row->specials != 0), UINT32_MAX);

    row->group = head >> 1;
    if (head & 1)
        row->specials = stream_uint(stream, row->specials, UINT64_MAX >> (64 - SPECIAL_CLASSES * dims));
    stream_require(stream, row->group < groups);
}

/* Each finite key is stored as its difference from the axis's last one, which is short in a sorted table. */
static inline void transfer_row_keys(Stream *stream, Row *row, int dims, const Coding *codings,
                                     int64_t *previous)
{
    for (int a = 0; a < dims; a++) {
        if (row_class(row, a) != CLASS_FINITE)
            continue;

        int64_t step = stream_int(stream, (int64_t)key_distance(previous[a], row->keys[a]));
        row->keys[a] = key_advance(previous[a], (uint64_t)step);
        stream_require(stream, valid_key(codings[a], row->keys[a]));
        previous[a] = row->keys[a];
    }
}

/* After its head, a byte holds no more than one key, or the classes of two values that are not finite. */
static size_t fewest_row_bytes(int dims)
{
    return 1 + (dims + 1) / 2;
}

void stream_rows(Stream *stream, Rows *rows, int dims, const Coding *codings, size_t groups)
{
    int64_t previous[KDE_MAX_DIMS] = {0};

    rows->dims = dims;
    rows->count = stream_uint(stream, rows->count, UINT32_MAX);
    rows->bytes = stream_items(stream, rows->bytes, &rows->count, row_bytes(dims), fewest_row_bytes(dims));
    rows->capacity = KDE_MAX(rows->capacity, rows->count);

    for (size_t i = 0; i < rows->count && !stream->failed; i++) {
        Row *row = row_at(rows, i);

        transfer_row_head(stream, row, dims, groups);
        transfer_row_keys(stream, row, dims, codings, previous);
    }
}

void shape_transfer(Stream *stream, Shape *shape)
{
    shape->dims = 1 + (int)stream_uint(stream, shape->dims - 1, KDE_MAX_DIMS - 1);
    for (int a = 0; a < shape->dims; a++)
        shape->codings[a] = stream_coding(stream, shape->codings[a]);
}
