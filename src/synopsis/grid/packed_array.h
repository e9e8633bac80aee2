/* Arrays of integers in as few bits as they need. */
#ifndef KDE_PACKED_ARRAY_H
#define KDE_PACKED_ARRAY_H

#include "synopsis/common/stream.h"

/* Item i is base + step * (the i-th run of `bits` bits, lowest first). */
typedef struct Packed {
    const uint8_t *data; /* eight bytes can be read from any item on */
    uint64_t base, step;
    unsigned bits; /* at most 56, or 64 */
} Packed;

static inline uint64_t little_endian_word(const uint8_t *bytes)
{
    uint64_t word;

    memcpy(&word, bytes, sizeof word);
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
    word = __builtin_bswap64(word);
#endif
    return word;
}

static inline uint64_t packed_at(const Packed *packed, size_t index)
{
    if (packed->bits == 0)
        return packed->base;
    size_t bit = index * packed->bits;
    uint64_t run = little_endian_word(packed->data + bit / 8) >> bit % 8 & UINT64_MAX >> (64 - packed->bits);
    return packed->base + packed->step * run;
}

Packed pack(const Host *host, const uint64_t *values, size_t count);
void packed_transfer(Stream *stream, Packed *packed, size_t count);

#endif
