#include "synopsis/grid/packed_array.h"

/* An item starts up to 7 bits into a byte, so a wider one than this is given a whole word. */
#define WIDEST_UNALIGNED 56

static size_t packed_bytes(const Packed *packed, size_t count)
{
    return (count * packed->bits + 7) / 8;
}

/* All but the data. Values are compared as signed, since most fields that can be negative lie near zero. */
static Packed choose_packing(const uint64_t *values, size_t count)
{
    int64_t least = INT64_MAX, most = INT64_MIN;
    uint64_t step = 0;

    if (count == 0)
        return (Packed){0};

    for (size_t i = 0; i < count; i++) {
        least = KDE_MIN(least, (int64_t)values[i]);
        most = KDE_MAX(most, (int64_t)values[i]);
    }
    for (size_t i = 0; i < count; i++) {
        step = common_divisor(values[i] - (uint64_t)least, step);
        if (step == 1)
            break;
    }
    if (step == 0)
        return (Packed){.base = (uint64_t)least};

    unsigned bits = 64 - __builtin_clzll(key_distance(least, most) / step);
    return (Packed){.base = (uint64_t)least, .step = step, .bits = bits > WIDEST_UNALIGNED ? 64 : bits};
}

Packed pack(const Host *host, const uint64_t *values, size_t count)
{
    Packed packed = choose_packing(values, count);

    if (packed.bits == 0)
        return packed;

    uint8_t *data = KDE_NEW(host, uint8_t, packed_bytes(&packed, count) + sizeof(uint64_t));
    for (size_t i = 0; i < count; i++) {
        size_t bit = i * packed.bits;
        uint64_t word = ((values[i] - packed.base) / packed.step) << (bit % 8);

        for (uint8_t *at = data + bit / 8; word != 0; word >>= 8)
            *at++ |= (uint8_t)word;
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
