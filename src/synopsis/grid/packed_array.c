#include "synopsis/grid/packed_array.h"

#define WIDEST_UNALIGNED 56

static size_t packed_bytes(const Packed *packed, size_t count)
{
    return (count * packed->bits + 7) / 8;
}

/* Values are compared as signed, since most fields that can be negative lie near zero. */
Packed pack(const Host *host, const uint64_t *values, size_t count)
{
    int64_t least = INT64_MAX, most = INT64_MIN;
    uint64_t step = 0;

    for (size_t i = 0; i < count; i++) {
        least = KDE_MIN(least, (int64_t)values[i]);
        most = KDE_MAX(most, (int64_t)values[i]);
    }
    for (size_t i = 0; i < count && step != 1; i++)
        step = common_divisor(values[i] - (uint64_t)least, step);
    if (step == 0)
        return (Packed){.base = count > 0 ? (uint64_t)least : 0};

    unsigned bits = 64 - __builtin_clzll(key_distance(least, most) / step);
    Packed packed = {NULL, (uint64_t)least, step, bits > WIDEST_UNALIGNED ? 64 : bits};
    uint8_t *data = KDE_NEW(host, uint8_t, packed_bytes(&packed, count) + sizeof(uint64_t));
    for (size_t i = 0, bit = 0; i < count; i++, bit += packed.bits) {
        uint64_t run = (values[i] - packed.base) / step << bit % 8;
        for (uint8_t *at = data + bit / 8; run != 0; run >>= 8)
            *at++ |= (uint8_t)run;
    }
    packed.data = data;
    return packed;
}

/* The stream's checksum follows the last item, so a word can be read from any. */
void packed_transfer(Stream *stream, Packed *packed, size_t count)
{
    packed->bits = (unsigned)stream_uint(stream, packed->bits, 64);
    packed->base = (uint64_t)stream_int(stream, (int64_t)packed->base);
    if (packed->bits > 0) {
        packed->step = stream_uint(stream, packed->step, UINT64_MAX);
        packed->data = stream_in_place(stream, packed->data, packed_bytes(packed, count));
    }
    if (!stream_require(stream, packed->bits <= WIDEST_UNALIGNED || packed->bits == 64))
        *packed = (Packed){0};
}
