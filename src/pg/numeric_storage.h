/*
 * Reads a numeric from its stored form, which pg_upgrade keeps fixed but no header of the server declares. A
 * build does this for every row, so it is inline and calls nothing of the server's.
 *
 * The form is a run of 16-bit words: a header, the weight unless a short header has it, and the digits in
 * base 10000. The weight is the first digit's power of 10000. See NumericChoice in the server's numeric.c.
 */
#ifndef KDE_NUMERIC_STORAGE_H
#define KDE_NUMERIC_STORAGE_H

#include "pg/compat.h"

#include "common/int.h"

#include "synopsis/common/sample.h"

#define NUMERIC_KIND_MASK 0xC000
#define NUMERIC_KIND_NEGATIVE 0x4000
#define NUMERIC_KIND_SHORT 0x8000
#define NUMERIC_KIND_SPECIAL 0xC000
#define NUMERIC_SHORT_NEGATIVE 0x2000
#define NUMERIC_SHORT_WEIGHT_SIGN 0x0040
#define NUMERIC_SHORT_WEIGHT 0x003F
#define NUMERIC_SHORT_SCALE 0x1F80
#define NUMERIC_SHORT_SCALE_SHIFT 7
#define NUMERIC_LONG_SCALE 0x3FFF
#define NUMERIC_DIGIT_PLACES 4

typedef struct NumericDigits {
    const char *words;
    int count, weight;
    bool negative;
} NumericDigits;

/* A value with a one-byte length is not aligned. */
static inline int numeric_word(const char *words, int index)
{
    int16 word;

    memcpy(&word, words + sizeof word * index, sizeof word);
    return word;
}

/* Here and below, the value is detoasted, but may be packed. */
static inline int numeric_header(const struct varlena *value)
{
    return (uint16)numeric_word(VARDATA_ANY(value), 0);
}

/* NaN or an infinity. The functions below are for the others. */
static inline bool numeric_is_special(const struct varlena *value)
{
    return (numeric_header(value) & NUMERIC_KIND_MASK) == NUMERIC_KIND_SPECIAL;
}

static inline int numeric_shown_places(const struct varlena *value)
{
    int header = numeric_header(value);

    if ((header & NUMERIC_KIND_MASK) == NUMERIC_KIND_SHORT)
        return (header & NUMERIC_SHORT_SCALE) >> NUMERIC_SHORT_SCALE_SHIFT;
    return header & NUMERIC_LONG_SCALE;
}

static inline NumericDigits numeric_digits(const struct varlena *value)
{
    const char *words = VARDATA_ANY(value);
    int word_count = (int)(VARSIZE_ANY_EXHDR(value) / sizeof(int16));
    int header = numeric_header(value);
    int kind = header & NUMERIC_KIND_MASK;

    /* A short header has the weight in two's complement, where the sign bit counts as its own negative. */
    if (kind == NUMERIC_KIND_SHORT)
        return (NumericDigits){.words = words + sizeof(int16),
                               .count = word_count - 1,
                               .weight =
                                   (header & NUMERIC_SHORT_WEIGHT) - (header & NUMERIC_SHORT_WEIGHT_SIGN),
                               .negative = (header & NUMERIC_SHORT_NEGATIVE) != 0};
    return (NumericDigits){.words = words + 2 * sizeof(int16),
                           .count = word_count - 2,
                           .weight = numeric_word(words, 1),
                           .negative = kind == NUMERIC_KIND_NEGATIVE};
}

/*
 * Returns the decimal places that the value needs, which may be negative, or NO_SCALE_FITS. If `scale` covers
 * them, `*scaled` is the value times 10^scale.
 */
static inline int numeric_as_scaled_integer(const struct varlena *value, int scale, int64_t *scaled)
{
    static const int powers_of_ten[NUMERIC_DIGIT_PLACES + 1] = {1, 10, 100, 1000, 10000};
    NumericDigits digits = numeric_digits(value);
    int last = digits.count - 1;
    /* The last digit counts in 10000^(weight - last). Zero has no digits. */
    int places = digits.count > 0 ? NUMERIC_DIGIT_PLACES * (last - digits.weight) : 0;
    int64 whole = 0;

    for (int i = 0; i <= last; i++) {
        int digit = numeric_word(digits.words, i);
        int width = NUMERIC_DIGIT_PLACES;

        /* Zeros at the end of the last digit only fill it out. */
        while (i == last && width > 1 && digit % 10 == 0) {
            digit /= 10;
            width--;
            places--;
        }
        if (pg_mul_s64_overflow(whole, powers_of_ten[width], &whole) ||
            pg_add_s64_overflow(whole, digit, &whole))
            return NO_SCALE_FITS;
    }

    for (int place = places; place < scale; place++)
        if (pg_mul_s64_overflow(whole, 10, &whole))
            return NO_SCALE_FITS;
    *scaled = digits.negative ? -whole : whole;
    return Min(places, NO_SCALE_FITS);
}

#endif
