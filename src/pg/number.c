#include "pg/number.h"

#include "utils/float.h"
#include "utils/numeric.h"

#include "pg/keys.h"

#define MOST_PLACES 36
#define MOST_DIGITS 40
/* A double holds the powers of ten up to this one exactly. */
#define MOST_PLACES_OF_DOUBLE 22

static Int128 power_of_ten(int exponent)
{
    Int128 power = 1;

    while (exponent-- > 0)
        power *= 10;
    return power;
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

Number number_of_datum(Oid type, Datum value)
{
    Coding coding = coding_of_type(type, -1);
    uint8_t needed_scale = 0;
    int64_t key = 0;

    if (is_float_type(type))
        return number_of_float(type == FLOAT4OID ? DatumGetFloat4(value) : DatumGetFloat8(value));
    if (type == NUMERICOID && !numeric_is_nan(DatumGetNumeric(value)) &&
        !numeric_is_inf(DatumGetNumeric(value)))
        coding = coding_with_scale(DatumGetInt32(DirectFunctionCall1(numeric_scale, value)));
    if (key_of_datum(type, coding, value, &key, &needed_scale) != CLASS_FINITE || needed_scale > 0 ||
        coding.rounded)
        return floating_number(real_of_number(type, value));
    return number_of_key(coding, key);
}

Real number_value(Number number)
{
    if (number.scale == FLOATING_SCALE)
        return number.real;
    Real digits = number.digits == (int64)number.digits ? (Real)(int64)number.digits : (Real)number.digits;
    return number.scale == 0 ? digits : digits / (Real)power_of_ten(number.scale);
}

/* By sizes, since not every compiler has a checked product of 128 bits. */
static bool multiply(Int128 one, Int128 other, Int128 *product)
{
    bool fits = (one == (int64)one && other == (int64)other) || fabs((double)one * (double)other) < 0x1p126;

    *product = fits ? one * other : 0;
    return fits;
}

Number number_add(Number one, Number other)
{
    Number sum = {.scale = Max(one.scale, other.scale)};
    Int128 left = one.digits, right = other.digits;
    __int128 digits;

    if (one.scale == FLOATING_SCALE || other.scale == FLOATING_SCALE ||
        (one.scale != other.scale && !(multiply(left, power_of_ten(sum.scale - one.scale), &left) &&
                                       multiply(right, power_of_ten(sum.scale - other.scale), &right))) ||
        __builtin_add_overflow(left, right, &digits))
        return floating_number(number_value(one) + number_value(other));
    sum.digits = digits;
    return sum;
}

Number number_multiply(Number one, Number other)
{
    Number product = {.scale = one.scale + other.scale};

    if (one.scale == FLOATING_SCALE || other.scale == FLOATING_SCALE || product.scale > MOST_PLACES ||
        !multiply(one.digits, other.digits, &product.digits))
        return floating_number(number_value(one) * number_value(other));
    return product;
}

Number number_respelled(Number number, Spelling spelling)
{
    if (number.scale == FLOATING_SCALE || !spelling_has_scale(spelling) ||
        spelling_scale(spelling) <= number.scale)
        return number;
    if (spelling_scale(spelling) > MOST_PLACES)
        return floating_number(number_value(number));
    return number_add(number, (Number){.scale = spelling_scale(spelling), .digits = 0});
}

Number number_rounded(Real value, int scale)
{
    Real scaled = scale != FLOATING_SCALE ? value * (Real)power_of_ten(scale) : HUGE_VALL;

    return fabsl(scaled) < 0x1p126L ? (Number){.scale = scale, .digits = (Int128)roundl(scaled)}
                                    : floating_number(value);
}

static Datum float8_of_real(Real value)
{
    if (isfinite(value) && isinf((double)value))
        float_overflow_error();
    return Float8GetDatum((double)value);
}

static Datum numeric_of_number(Number number)
{
    char text[MOST_DIGITS + 16], *at = text + MOST_DIGITS + 1;

    if (number.scale == FLOATING_SCALE)
        return numeric_of_double(DatumGetFloat8(float8_of_real(number.real)));
    if (number.scale == 0 && number.digits == (int64)number.digits)
        return NumericGetDatum(int64_to_numeric((int64)number.digits));
    snprintf(at, sizeof text - (at - text), "e-%d", number.scale);
    UInt128 rest = number.digits < 0 ? 0 - (UInt128)number.digits : (UInt128)number.digits;
    do {
        *--at = (char)('0' + (int)(rest % 10));
    } while ((rest /= 10) != 0);
    if (number.digits < 0)
        *--at = '-';
    return DirectFunctionCall3(numeric_in, CStringGetDatum(at), ObjectIdGetDatum(InvalidOid),
                               Int32GetDatum(-1));
}

/* Rounds once, as the server's cast does. Going through a longer float would round twice. */
static Datum float8_of_number(Number number)
{
    if (number.scale == FLOATING_SCALE)
        return float8_of_real(number.real);
    if (number.scale <= MOST_PLACES_OF_DOUBLE && fabs((double)number.digits) < WHOLE_DOUBLE_LIMIT)
        return Float8GetDatum((double)number.digits / (double)power_of_ten(number.scale));
    return DirectFunctionCall1(numeric_float8, numeric_of_number(number));
}

Datum datum_of_number(Oid type, Number number)
{
    if (type == FLOAT8OID)
        return float8_of_number(number);
    if (type == FLOAT4OID)
        return DirectFunctionCall1(dtof, float8_of_real(number_value(number)));
    if (type == NUMERICOID)
        return numeric_of_number(number);
    Datum wide = number.scale == 0 && number.digits == (int64)number.digits
                     ? Int64GetDatum((int64)number.digits)
                     : DirectFunctionCall1(numeric_int8, numeric_of_number(number));
    return type == INT8OID ? wide : DirectFunctionCall1(type == INT4OID ? int84 : int82, wide);
}
