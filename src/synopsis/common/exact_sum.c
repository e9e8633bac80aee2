#include "synopsis/common/exact_sum.h"

/* An IEEE 754 double is its mantissa, as an integer, times 2^(exponent - EXPONENT_BIAS). */
#define FRACTION_BITS 52
#define EXPONENT_BIAS 1075

/* Digit place p has the weight 2^(64 p - PLACE_BIAS). Place 0 marks integers, so doubles start higher. */
#define FIRST_PLACE 2
#define PLACE_BIAS (EXPONENT_BIAS + 64 * FIRST_PLACE)
/* No double has a digit above this. */
#define MAX_PLACE 35

static Wide negated(Wide value)
{
    return (Wide){.low = 0 - value.low, .high = ~value.high + (value.low == 0)};
}

static Real wide_value(Wide value)
{
    bool negative = value.high >> 63;
    Wide size = negative ? negated(value) : value;
    Real result = (Real)size.high * 0x1p64L + (Real)size.low;

    return negative ? -result : result;
}

static void add_digit(ExactSum *total, int place, uint64_t digit, bool negative)
{
    Wide term = {.low = digit};

    if (digit == 0 || place < total->place - 1)
        return;
    exact_sum_raise(total, place);
    wide_add(place == total->place ? &total->upper : &total->lower, negative ? negated(term) : term);
}

void exact_sum_add_double(ExactSum *total, double value)
{
    const uint64_t leading_bit = UINT64_C(1) << FRACTION_BITS;
    uint64_t bits = (uint64_t)key_of_double(fabs(value));
    uint64_t mantissa = bits & (leading_bit - 1);
    int exponent = (int)(bits >> FRACTION_BITS);

    /* A subnormal number has no leading bit, and the exponent of the smallest normal one. */
    if (exponent > 0)
        mantissa |= leading_bit;
    else
        exponent = 1;

    /* The mantissa straddles two digits. The upper takes two shifts, since one of 64 bits is undefined. */
    int place = FIRST_PLACE + exponent / 64;
    int shift = exponent % 64;
    add_digit(total, place + 1, (mantissa >> 1) >> (63 - shift), value < 0);
    add_digit(total, place, mantissa << shift, value < 0);
}

Real exact_sum_value(const ExactSum *total)
{
    if (total->place == 0)
        return wide_value(total->lower);

    Real digits = wide_value(total->upper) * 0x1p64L + wide_value(total->lower);
    return ldexpl(digits, 64 * (total->place - 1) - PLACE_BIAS);
}

Real exact_sum_above(const ExactSum *total, Coding coding, int64_t base, uint64_t count)
{
    if (coding.floating)
        return exact_sum_value(total) - (Real)count * double_of_key(base);

    /* Multiplies by doubling. */
    Wide rest = total->lower;
    Wide multiple = negated(wide_of_integer(base));
    for (; count > 0; count >>= 1) {
        if (count & 1)
            wide_add(&rest, multiple);
        wide_add(&multiple, multiple);
    }
    return wide_value(rest);
}

static void transfer_wide(Stream *stream, Wide *value)
{
    value->low = (uint64_t)stream_int(stream, (int64_t)value->low);
    value->high = (uint64_t)stream_int(stream, (int64_t)value->high);
}

void exact_sum_transfer(Stream *stream, ExactSum *total)
{
    total->place = (int)stream_uint(stream, total->place, MAX_PLACE);
    transfer_wide(stream, &total->lower);
    if (total->place > 0)
        transfer_wide(stream, &total->upper);
}
