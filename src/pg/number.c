#include "pg/number.h"

#include "utils/float.h"
#include "utils/numeric.h"

#include "pg/keys.h"

/* 10^38 is the greatest power of ten that an Int128 holds, so this leaves two digits before the point. */
#define MOST_PLACES 36
/* An Int128 has at most 39. */
#define MOST_DIGITS 40
/* Half the range of an Int128, so a size that was worked out in floating point may be a little off. */
#define SAFE_INT128_SIZE 0x1p126
/* A double holds the powers of ten up to this one exactly. */
#define MOST_PLACES_OF_DOUBLE 22

static Int128 power_of_ten(int exponent)
{
    Int128 power = 1;

    for (int i = 0; i < exponent; i++)
        power *= 10;
    return power;
}

static inline bool fits_int64(Int128 value)
{
    return value == (int64)value;
}

static inline bool is_floating(Number number)
{
    return number.scale == FLOATING_SCALE;
}

static inline bool is_int64(Number number)
{
    return number.scale == 0 && fits_int64(number.digits);
}

Number number_of_key(Coding coding, int64_t key)
{
    return coding.floating ? floating_number(double_of_key(key))
                           : (Number){.scale = coding.scale, .digits = key};
}

/* Whole values, such as the 1 and 0 of a CASE, add up without rounding for as long as their sum is small. */
static Number number_of_float(double value)
{
    bool is_whole =
        fabs(value) < WHOLE_DOUBLE_LIMIT && value == rint(value) && !(value == 0 && signbit(value));

    return is_whole ? whole_number((int64)value) : floating_number(value);
}

/* A finite numeric keeps the places that it shows. */
static Coding coding_of_value(Oid type, Datum value)
{
    if (type != NUMERICOID || numeric_is_nan(DatumGetNumeric(value)) ||
        numeric_is_inf(DatumGetNumeric(value)))
        return coding_of_type(type, -1);
    return coding_with_scale(DatumGetInt32(DirectFunctionCall1(numeric_scale, value)));
}

Number number_of_datum(Oid type, Datum value)
{
    if (is_float_type(type))
        return number_of_float(double_of_datum(type, value));

    Coding coding = coding_of_value(type, value);
    uint8_t needed_scale = 0;
    int64_t key = 0;
    ValueClass class = key_of_datum(type, coding, value, &key, &needed_scale);

    if (class != CLASS_FINITE || needed_scale > 0 || coding.rounded)
        return floating_number(real_of_number(type, value));
    return number_of_key(coding, key);
}

Real number_value(Number number)
{
    if (is_floating(number))
        return number.real;

    /* The conversion from 64 bits gives the same, and needs no library call. */
    Real digits = fits_int64(number.digits) ? (Real)(int64)number.digits : (Real)number.digits;
    return number.scale == 0 ? digits : digits / (Real)power_of_ten(number.scale);
}

/* False if it might overflow. By sizes, since not every compiler has a checked product of 128 bits. */
static inline bool multiply(Int128 one, Int128 other, Int128 *product)
{
    bool fits =
        (fits_int64(one) && fits_int64(other)) || fabs((double)one * (double)other) < SAFE_INT128_SIZE;

    *product = fits ? one * other : 0;
    return fits;
}

/* False if the sum, or either number at the larger of their scales, does not fit. */
static inline bool add_decimals(Number one, Number other, Number *sum)
{
    int scale = Max(one.scale, other.scale);
    Int128 left = one.digits, right = other.digits;
    __int128 digits;

    if (one.scale != other.scale) {
        if (!multiply(left, power_of_ten(scale - one.scale), &left))
            return false;
        if (!multiply(right, power_of_ten(scale - other.scale), &right))
            return false;
    }
    if (__builtin_add_overflow(left, right, &digits))
        return false;
    *sum = (Number){.scale = scale, .digits = digits};
    return true;
}

Number number_add(Number one, Number other)
{
    Number sum;

    if (!is_floating(one) && !is_floating(other) && add_decimals(one, other, &sum))
        return sum;
    return floating_number(number_value(one) + number_value(other));
}

Number number_multiply(Number one, Number other)
{
    Number product = {.scale = one.scale + other.scale};
    bool is_decimal = !is_floating(one) && !is_floating(other) && product.scale <= MOST_PLACES;

    if (is_decimal && multiply(one.digits, other.digits, &product.digits))
        return product;
    return floating_number(number_value(one) * number_value(other));
}

Number number_respelled(Number number, Spelling spelling)
{
    if (is_floating(number) || !spelling_has_scale(spelling) || spelling_scale(spelling) <= number.scale)
        return number;
    if (spelling_scale(spelling) > MOST_PLACES)
        return floating_number(number_value(number));
    /* A sum has the larger of the two scales. */
    return number_add(number, (Number){.scale = spelling_scale(spelling), .digits = 0});
}

Number number_rounded(Real value, int scale)
{
    if (scale == FLOATING_SCALE)
        return floating_number(value);

    /* NaN and the infinities fail this test too. */
    Real scaled = value * (Real)power_of_ten(scale);
    if (fabsl(scaled) < SAFE_INT128_SIZE)
        return (Number){.scale = scale, .digits = (Int128)roundl(scaled)};
    return floating_number(value);
}

static Datum float8_of_real(Real value)
{
    if (isfinite(value) && isinf((double)value))
        float_overflow_error();
    return Float8GetDatum((double)value);
}

/* Through text such as -12345e-2, whose digits are written backwards from the exponent. */
static Datum numeric_of_decimal(Int128 digits, int scale)
{
    char text[sizeof "-" + MOST_DIGITS + sizeof "e-2147483647"];
    char *at = text + 1 + MOST_DIGITS;
    UInt128 rest = digits < 0 ? 0 - (UInt128)digits : (UInt128)digits;

    snprintf(at, sizeof text - (at - text), "e-%d", scale);
    do {
        *--at = (char)('0' + (int)(rest % 10));
        rest /= 10;
    } while (rest != 0);
    if (digits < 0)
        *--at = '-';
    return DirectFunctionCall3(numeric_in, CStringGetDatum(at), ObjectIdGetDatum(InvalidOid),
                               Int32GetDatum(-1));
}

static Datum numeric_of_number(Number number)
{
    if (is_floating(number))
        return numeric_of_double(DatumGetFloat8(float8_of_real(number.real)));
    if (is_int64(number))
        return NumericGetDatum(int64_to_numeric((int64)number.digits));
    return numeric_of_decimal(number.digits, number.scale);
}

/* Rounds once, as the server's cast does. Going through a longer float would round twice. */
static Datum float8_of_number(Number number)
{
    if (is_floating(number))
        return float8_of_real(number.real);
    /* Both sides are then exact, so only the division rounds. */
    if (number.scale <= MOST_PLACES_OF_DOUBLE && fabs((double)number.digits) < WHOLE_DOUBLE_LIMIT)
        return Float8GetDatum((double)number.digits / (double)power_of_ten(number.scale));
    return DirectFunctionCall1(numeric_float8, numeric_of_number(number));
}

static int64 int64_of_number(Number number)
{
    if (is_int64(number))
        return (int64)number.digits;
    return DatumGetInt64(DirectFunctionCall1(numeric_int8, numeric_of_number(number)));
}

Datum datum_of_number(Oid type, Number number)
{
    if (type == FLOAT8OID)
        return float8_of_number(number);
    if (type == FLOAT4OID)
        return DirectFunctionCall1(dtof, float8_of_real(number_value(number)));
    if (type == NUMERICOID)
        return numeric_of_number(number);
    return datum_of_integer(type, int64_of_number(number));
}
