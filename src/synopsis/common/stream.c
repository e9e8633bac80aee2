#include "synopsis/common/stream.h"

#define HEADER_BYTES 5
#define CHECKSUM_BYTES 8
#define MAX_SUM_EXPONENT 1200

/* FNV-1a. Every step is reversible, so a change to any one byte is certain to show. */
uint64_t checksum(const uint8_t *data, size_t size)
{
    uint64_t hash = UINT64_C(0xCBF29CE484222325);
    for (size_t i = 0; i < size; i++)
        hash = (hash ^ data[i]) * UINT64_C(0x100000001B3);
    return hash;
}

static inline uint8_t transfer_byte(Stream *stream, uint8_t byte)
{
    if (stream->reading)
        return stream_require(stream, stream->position < stream->size) ? stream->data[stream->position++] : 0;
    stream->data = kde_grow(stream->host, stream->data, stream->position, &stream->size, 1);
    return stream->data[stream->position++] = byte;
}

static uint64_t transfer_word(Stream *stream, uint64_t word)
{
    uint64_t result = 0;
    for (int shift = 0; shift < 64; shift += 8)
        result |= (uint64_t)transfer_byte(stream, (uint8_t)(word >> shift)) << shift;
    return result;
}

Stream stream_create(const Host *host, Content content)
{
    const uint8_t header[HEADER_BYTES] = {'K', 'D', 'E', content, STREAM_VERSION};
    Stream stream = {.host = host};

    for (int i = 0; i < HEADER_BYTES; i++)
        transfer_byte(&stream, header[i]);
    return stream;
}

Bytes stream_seal(Stream *stream)
{
    transfer_word(stream, checksum(stream->data, stream->position));
    return (Bytes){stream->data, stream->position};
}

KdeStatus stream_open(Stream *stream, const Host *host, Bytes bytes, Content content)
{
    if (bytes.size < HEADER_BYTES + CHECKSUM_BYTES || memcmp(bytes.data, "KDE", 3) != 0 ||
        bytes.data[3] != content)
        return KDE_DAMAGED;
    if (bytes.data[4] != STREAM_VERSION)
        return bytes.data[4] > STREAM_VERSION ? KDE_NEWER_FORMAT : KDE_DAMAGED;

    size_t body = bytes.size - CHECKSUM_BYTES;
    *stream = (Stream){host, true, false, (uint8_t *)bytes.data, body, bytes.size};
    if (transfer_word(stream, 0) != checksum(bytes.data, body))
        return KDE_DAMAGED;
    stream->position = HEADER_BYTES;
    stream->size = body;
    return KDE_OK;
}

KdeStatus stream_close(const Stream *stream)
{
    return !stream->failed && stream->position == stream->size ? KDE_OK : KDE_DAMAGED;
}

uint64_t stream_long_uint(Stream *stream, uint64_t value, uint64_t most)
{
    uint64_t result = 0;

    for (int shift = 0; shift < 64; shift += 7) {
        uint64_t rest = value >> shift;
        uint8_t byte = transfer_byte(stream, (uint8_t)(rest > 0x7F ? rest | 0x80 : rest));
        result |= (uint64_t)(byte & 0x7F) << shift;
        if (byte < 0x80)
            return stream_require(stream, result <= most) || !stream->reading ? result : 0;
    }
    stream->failed = true;
    return 0;
}

static uint64_t zigzag(int64_t value)
{
    return (uint64_t)value << 1 ^ (value < 0 ? UINT64_MAX : 0);
}

static int64_t unzigzag(uint64_t coded)
{
    return (int64_t)(coded >> 1 ^ (0 - (coded & 1)));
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

Real stream_sum(Stream *stream, Real value)
{
    int exponent = 0;
    Real fraction = frexpl(value, &exponent);
    bool integral = fabsl(value) < 0x1p61L && value == (Real)(int64_t)value;
    uint64_t head =
        stream_uint(stream, zigzag(integral ? (int64_t)value : exponent) << 1 | !integral, UINT64_MAX);
    int64_t number = unzigzag(head >> 1);

    if ((head & 1) == 0)
        return (Real)number;
    int64_t mantissa = (int64_t)transfer_word(stream, (uint64_t)(int64_t)ldexpl(fraction, 63));
    if (!stream_require(stream, number >= -MAX_SUM_EXPONENT && number <= MAX_SUM_EXPONENT))
        return 0;
    return ldexpl((Real)mantissa, (int)number - 63);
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
    for (size_t i = 0; !stream->reading && i < size; i++)
        transfer_byte(stream, data[i]);
    if (!stream->reading || !stream_require(stream, size <= stream->size - stream->position))
        return data;
    stream->position += size;
    return stream->data + stream->position - size;
}

int64_t stream_steps(Stream *stream, uint64_t step, int64_t base, int64_t key, int64_t most)
{
    uint64_t steps = stream_uint(stream, key_distance(base, key) / step, key_distance(base, most) / step);
    return key_advance(base, steps * step);
}

Coding stream_coding(Stream *stream, Coding coding)
{
    uint64_t flags = stream_uint(stream, coding.floating | coding.rounded << 1 | coding.summable << 2, 7);
    uint8_t scale = (uint8_t)stream_uint(stream, coding.scale, flags & 1 ? 0 : MAX_DECIMAL_SCALE);
    return (Coding){flags & 1, flags & 2, flags & 4, scale};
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

/* Each key is stored as its difference from the row before, which is short in a sorted table. */
void stream_rows(Stream *stream, Rows *rows, int dims, const Coding *codings, size_t groups)
{
    int64_t previous[KDE_MAX_DIMS] = {0};

    rows->dims = dims;
    rows->count = stream_uint(stream, rows->count, UINT32_MAX);
    rows->bytes = stream_items(stream, rows->bytes, &rows->count, row_bytes(dims), dims + 1);
    rows->capacity = KDE_MAX(rows->capacity, rows->count);
    for (size_t i = 0; i < rows->count && !stream->failed; i++) {
        Row *row = row_at(rows, i);
        uint64_t head = stream_uint(stream, row->group << 1 | (row->specials != 0), UINT32_MAX);
        row->group = head >> 1;
        if (head & 1)
            row->specials = stream_uint(stream, row->specials, UINT64_MAX >> (64 - 4 * dims));
        stream_require(stream, row->group < groups);
        for (int a = 0; a < dims; a++) {
            if (row_class(row, a) != CLASS_FINITE)
                continue;
            int64_t step = stream_int(stream, (int64_t)key_distance(previous[a], row->keys[a]));
            previous[a] = row->keys[a] = key_advance(previous[a], (uint64_t)step);
            stream_require(stream, valid_key(codings[a], row->keys[a]));
        }
    }
}

void shape_transfer(Stream *stream, Shape *shape)
{
    shape->dims = 1 + (int)stream_uint(stream, shape->dims - 1, KDE_MAX_DIMS - 1);
    for (int a = 0; a < shape->dims; a++)
        shape->codings[a] = stream_coding(stream, shape->codings[a]);
}
