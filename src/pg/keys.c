#include "pg/keys.h"

#include "common/int.h"
#include "common/shortest_dec.h"
#include "utils/date.h"
#include "utils/numeric.h"
#include "utils/timestamp.h"

#include "synopsis/common/sample.h"

#define MICROSECOND_SCALE 6

/* The stored form of numeric, which pg_upgrade keeps fixed but no header declares. */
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

bool is_number_type(Oid type)
{
    return type == INT2OID || type == INT4OID || type == INT8OID || type == FLOAT4OID || type == FLOAT8OID ||
           type == NUMERICOID;
}

bool is_float_type(Oid type)
{
    return type == FLOAT4OID || type == FLOAT8OID;
}

bool is_time_type(Oid type)
{
    return type == DATEOID || type == TIMESTAMPOID || type == TIMESTAMPTZOID;
}

Coding coding_with_scale(int scale)
{
    bool fits = scale <= MAX_DECIMAL_SCALE;
    return (Coding){
        .floating = !fits, .rounded = !fits, .summable = true, .scale = fits ? (uint8_t)scale : 0};
}

/* The low eleven bits, with their sign. */
static int declared_scale(int32 typmod)
{
    return (((typmod - VARHDRSZ) & 0x7FF) ^ 0x400) - 0x400;
}

Coding coding_of_type(Oid type, int32 typmod)
{
    int scale = typmod >= VARHDRSZ ? declared_scale(typmod) : 0;

    if (type == NUMERICOID)
        return coding_with_scale(scale >= 0 && scale <= MICROSECOND_SCALE ? scale : 0);
    return (Coding){.floating = is_float_type(type),
                    .summable = is_number_type(type),
                    .scale = type == TIMESTAMPOID || type == TIMESTAMPTZOID ? MICROSECOND_SCALE : 0};
}

bool coding_suits_type(Coding coding, Oid type)
{
    Coding expected = type == NUMERICOID ? coding_with_scale(coding.floating ? NO_SCALE_FITS : coding.scale)
                                         : coding_of_type(type, -1);
    return (is_number_type(type) || is_time_type(type)) && memcmp(&coding, &expected, sizeof coding) == 0;
}

static int read_int16(const char *at)
{
    int16 value;
    memcpy(&value, at, sizeof value);
    return value;
}

/* Returns the decimal places that the value needs; if `scale` covers them, the key is set. */
static int scaled_integer(const char *data, int words, int scale, int64_t *key)
{
    static const int powers[] = {1, 10, 100, 1000, 10000};
    int header = read_int16(data) & 0xFFFF, kind = header & NUMERIC_KIND_MASK,
        first = kind == NUMERIC_KIND_SHORT ? 1 : 2;
    int weight = first == 2 ? read_int16(data + 2)
                            : (header & NUMERIC_SHORT_WEIGHT) - (header & NUMERIC_SHORT_WEIGHT_SIGN);
    bool negative = first == 2 ? kind == NUMERIC_KIND_NEGATIVE : (header & NUMERIC_SHORT_NEGATIVE) != 0;
    int places = words > first ? NUMERIC_DIGIT_PLACES * (words - first - 1 - weight) : 0;
    int64 value = 0;

    for (int word = first; word < words; word++) {
        int digit = read_int16(data + (size_t)2 * word), width = NUMERIC_DIGIT_PLACES;
        for (; word == words - 1 && width > 1 && digit % 10 == 0; width--, places--)
            digit /= 10;
        if (pg_mul_s64_overflow(value, powers[width], &value) || pg_add_s64_overflow(value, digit, &value))
            return NO_SCALE_FITS;
    }
    for (int place = places; place < scale; place++)
        if (pg_mul_s64_overflow(value, 10, &value))
            return NO_SCALE_FITS;
    *key = negative ? -value : value;
    return Min(places, NO_SCALE_FITS);
}

static ValueClass key_of_numeric(Coding coding, Datum value, int64_t *key, uint8_t *needed_scale)
{
    struct varlena *stored = PG_DETOAST_DATUM_PACKED(value);

    if (coding.floating || (read_int16(VARDATA_ANY(stored)) & NUMERIC_KIND_MASK) == NUMERIC_KIND_SPECIAL) {
        double real = DatumGetFloat8(DirectFunctionCall1(numeric_float8, value));
        *key = key_of_double(real);
        return class_of_double(real);
    }
    int places = scaled_integer(VARDATA_ANY(stored), (int)VARSIZE_ANY_EXHDR(stored) / 2, coding.scale, key);
    if (places > coding.scale)
        *needed_scale = (uint8_t)Max(*needed_scale, places);
    return CLASS_FINITE;
}

static ValueClass class_of_time(bool before_all, bool after_all)
{
    return before_all ? CLASS_MINUS_INFINITY : after_all ? CLASS_PLUS_INFINITY : CLASS_FINITE;
}

ValueClass key_of_datum(Oid type, Coding coding, Datum value, int64_t *key, uint8_t *needed_scale)
{
    switch (type) {
    case INT2OID:
        *key = DatumGetInt16(value);
        return CLASS_FINITE;
    case INT4OID:
    case DATEOID:
        *key = DatumGetInt32(value);
        return type == DATEOID ? class_of_time(DATE_IS_NOBEGIN(*key), DATE_IS_NOEND(*key)) : CLASS_FINITE;
    case FLOAT4OID:
    case FLOAT8OID: {
        double real = type == FLOAT4OID ? DatumGetFloat4(value) : DatumGetFloat8(value);
        *key = key_of_double(real);
        return class_of_double(real);
    }
    case NUMERICOID:
        return key_of_numeric(coding, value, key, needed_scale);
    default:
        *key = DatumGetInt64(value);
        return type == INT8OID ? CLASS_FINITE
                               : class_of_time(TIMESTAMP_IS_NOBEGIN(*key), TIMESTAMP_IS_NOEND(*key));
    }
}

Spelling spelling_of_datum(Oid type, Datum value)
{
    if (type != NUMERICOID) {
        double real = type == FLOAT4OID ? DatumGetFloat4(value) : DatumGetFloat8(value);
        return real == 0 && signbit(real) ? SPELLING_UNKNOWN : spelling_of_scale(0);
    }
    int header = read_int16(VARDATA_ANY(PG_DETOAST_DATUM_PACKED(value))) & 0xFFFF;
    switch (header & NUMERIC_KIND_MASK) {
    case NUMERIC_KIND_SPECIAL:
        return SPELLING_NO_VALUES;
    case NUMERIC_KIND_SHORT:
        return spelling_of_scale((header & NUMERIC_SHORT_SCALE) >> NUMERIC_SHORT_SCALE_SHIFT);
    default:
        return spelling_of_scale(header & NUMERIC_LONG_SCALE);
    }
}

Spelling spelling_of_type(Oid type, int32 typmod)
{
    if (is_float_type(type) || (type == NUMERICOID && typmod < VARHDRSZ))
        return SPELLING_NO_VALUES;
    /* A negative scale rounds to tens or more, and shows no places. */
    return spelling_of_scale(type == NUMERICOID ? Max(declared_scale(typmod), 0) : 0);
}

Datum numeric_of_double(double value)
{
    char text[DOUBLE_SHORTEST_DECIMAL_LEN];

    double_to_shortest_decimal_buf(value, text);
    return DirectFunctionCall3(numeric_in, CStringGetDatum(text), ObjectIdGetDatum(InvalidOid),
                               Int32GetDatum(-1));
}

static Datum datum_of_double(Oid type, double value)
{
    return type == NUMERICOID  ? numeric_of_double(value)
           : type == FLOAT4OID ? Float4GetDatum((float)value)
                               : Float8GetDatum(value);
}

Datum datum_of_key(Oid type, Coding coding, int64_t key)
{
    if (coding.floating)
        return datum_of_double(type, double_of_key(key));
    if (type == NUMERICOID)
        return NumericGetDatum(int64_div_fast_to_numeric(key, coding.scale));
    return type == INT2OID                      ? Int16GetDatum((int16)key)
           : type == INT4OID || type == DATEOID ? Int32GetDatum((int32)key)
                                                : Int64GetDatum(key);
}

Datum respelled(Oid type, Spelling spelling, Datum value)
{
    if (type != NUMERICOID || !spelling_has_scale(spelling) || spelling_of_datum(type, value) == spelling)
        return value;
    return DirectFunctionCall2(numeric_round, value, Int32GetDatum(spelling_scale(spelling)));
}

bool datum_of_special(Oid type, ValueClass class, Datum *value)
{
    bool early = class == CLASS_MINUS_INFINITY;

    if (is_time_type(type)) {
        *value = type == DATEOID ? DateADTGetDatum(early ? DATEVAL_NOBEGIN : DATEVAL_NOEND)
                                 : TimestampGetDatum(early ? DT_NOBEGIN : DT_NOEND);
        return class != CLASS_NAN;
    }
    if (type != FLOAT4OID && type != FLOAT8OID && type != NUMERICOID)
        return false;
    *value = datum_of_double(type, class == CLASS_NAN ? NAN : early ? -HUGE_VAL : HUGE_VAL);
    return true;
}

/* Dates go further than this, but could then not be compared with timestamps. */
void time_key_limits(Oid type, int64_t *least, int64_t *most)
{
    int64 unit = type == DATEOID ? USECS_PER_DAY : 1;

    *least = (MIN_TIMESTAMP + USECS_PER_DAY) / unit;
    *most = (END_TIMESTAMP - 2 * USECS_PER_DAY) / unit;
}

Real real_of_number(Oid type, Datum value)
{
    Coding coding = coding_of_type(type, -1);
    uint8_t needed_scale = 0;
    int64_t key = 0;

    if (key_of_datum(type, coding, value, &key, &needed_scale) != CLASS_FINITE)
        return double_of_key(key);
    if (needed_scale > 0)
        return strtold(DatumGetCString(DirectFunctionCall1(numeric_out, value)), NULL);
    return raw_value(coding, key);
}
