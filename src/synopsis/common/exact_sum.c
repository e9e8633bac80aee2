#include "synopsis/common/exact_sum.h"

/* Digit place p has the weight 2^(64 p - PLACE_BIAS). */
#define PLACE_BIAS (1075 + 128)
#define MAX_PLACE 35

static Wide negated(Wide value)
{
    return (Wide){0 - value.low, ~value.high + (value.low == 0)};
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
    if (digit == 0 || place < total->place - 1)
        return;
    exact_sum_raise(total, place);
    wide_add(place == total->place ? &total->upper : &total->lower,
             negative ? negated((Wide){digit, 0}) : (Wide){digit, 0});
}

void exact_sum_add_double(ExactSum *total, double value)
{
    uint64_t bits = (uint64_t)key_of_double(fabs(value));
    int exponent = (int)(bits >> 52);
    uint64_t mantissa = (bits & ((UINT64_C(1) << 52) - 1)) | (uint64_t)(exponent > 0) << 52;

    exponent = KDE_MAX(exponent, 1);
    int place = exponent / 64 + 2, shift = exponent % 64;
    add_digit(total, place + 1, mantissa >> 1 >> (63 - shift), value < 0);
    add_digit(total, place, mantissa << shift, value < 0);
}

Real exact_sum_value(const ExactSum *total)
{
    if (total->place == 0)
        return wide_value(total->lower);
    return ldexpl(wide_value(total->upper) * 0x1p64L + wide_value(total->lower),
                  64 * (total->place - 1) - PLACE_BIAS);
}

Real exact_sum_above(const ExactSum *total, Coding coding, int64_t base, uint64_t count)
{
    if (coding.floating)
        return exact_sum_value(total) - (Real)count * double_of_key(base);

    Wide rest = total->lower, multiple = negated((Wide){(uint64_t)base, base < 0 ? UINT64_MAX : 0});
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
