/*
 * A sum that comes out the same in any order, so that parallel workers cannot change a synopsis.
 * Integers add exactly. A double is cut into 64-bit digits at fixed exponents, and the two highest digit
 * places seen so far are kept, with no carries between them: at least 64 bits below the largest value.
 */
#ifndef KDE_EXACT_SUM_H
#define KDE_EXACT_SUM_H

#include "synopsis/common/stream.h"

/* A 128-bit two's complement integer. */
typedef struct Wide {
    uint64_t low, high;
} Wide;

typedef struct ExactSum {
    Wide lower, upper;
    int place; /* of the upper digit; 0 for integers, which use the lower alone */
} ExactSum;

static inline Wide wide_of_integer(int64_t value)
{
    return (Wide){.low = (uint64_t)value, .high = value < 0 ? UINT64_MAX : 0};
}

static inline void wide_add(Wide *sum, Wide term)
{
    sum->low += term.low;

    bool carry = sum->low < term.low;
    sum->high += term.high + carry;
}

void exact_sum_add_double(ExactSum *total, double value);

static inline void exact_sum_add(ExactSum *total, Coding coding, int64_t key)
{
    if (coding.floating)
        exact_sum_add_double(total, double_of_key(key));
    else
        wide_add(&total->lower, wide_of_integer(key));
}

/* Moves the upper digit up to `place`, if it is lower, and drops any digit that is left below the two. */
static inline void exact_sum_raise(ExactSum *total, int place)
{
    if (place <= total->place)
        return;

    Wide kept = place == total->place + 1 ? total->upper : (Wide){0};
    *total = (ExactSum){.lower = kept, .place = place};
}

static inline void exact_sum_merge(ExactSum *total, ExactSum other)
{
    exact_sum_raise(total, other.place);
    exact_sum_raise(&other, total->place);
    wide_add(&total->lower, other.lower);
    wide_add(&total->upper, other.upper);
}

Real exact_sum_value(const ExactSum *total);
/* The total less count * base. For integers the subtraction is exact, so no digits cancel. */
Real exact_sum_above(const ExactSum *total, Coding coding, int64_t base, uint64_t count);
void exact_sum_transfer(Stream *stream, ExactSum *total);

#endif
