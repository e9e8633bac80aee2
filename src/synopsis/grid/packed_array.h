/*
 * Arrays of integers in as few bits as they need. The least value and any common factor are taken out, and
 * what is left of each item has the same width, so an item can be read in place without the others.
 */
#ifndef KDE_PACKED_ARRAY_H
#define KDE_PACKED_ARRAY_H

#include "synopsis/common/stream.h"

/* Item i is base + step * (the i-th field of `bits` bits, lowest first). */
typedef struct Packed {
    const uint8_t *data; /* eight bytes can be read from any item on */
    uint64_t base, step;
    unsigned bits; /* at most 56, or 64: then an item lies within the word that starts at its first byte */
} Packed;

Packed pack(const Host *host, const uint64_t *values, size_t count);
/* An array that is read points into the stream. It must not be used if the stream has failed. */
void packed_transfer(Stream *stream, Packed *packed, size_t count);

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
    uint64_t word = little_endian_word(packed->data + bit / 8);
    uint64_t mask = UINT64_MAX >> (64 - packed->bits);
    return packed->base + packed->step * ((word >> (bit % 8)) & mask);
}

#endif
