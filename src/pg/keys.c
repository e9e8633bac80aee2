#include "pg/keys.h"

#include "common/shortest_dec.h"
#include "utils/date.h"
#include "utils/numeric.h"
#include "utils/timestamp.h"

#include "pg/numeric_storage.h"

#define MICROSECOND_SCALE 6
/* A numeric that declares more places starts with none, and gets only those that its values need. */
#define MOST_STARTING_SCALE 6

/* A numeric's typmod, less VARHDRSZ, has the scale in its low eleven bits, in two's complement. */
#define TYPMOD_SCALE_BITS 0x7FF
#define TYPMOD_SCALE_SIGN 0x400

typedef enum {
    KIND_WITHOUT_KEYS,
    KIND_INTEGER,
    KIND_FLOAT,
    KIND_NUMERIC,
    KIND_TIME
} TypeKind;

static inline TypeKind kind_of_type(Oid type)
{
    switch (type) {
    case INT2OID:
    case INT4OID:
    case INT8OID:
        return KIND_INTEGER;
    case FLOAT4OID:
    case FLOAT8OID:
        return KIND_FLOAT;
    case NUMERICOID:
        return KIND_NUMERIC;
    case DATEOID:
    case TIMESTAMPOID:
    case TIMESTAMPTZOID:
        return KIND_TIME;
    default:
        return KIND_WITHOUT_KEYS;
    }
}

bool is_key_type(Oid type)
{
    return kind_of_type(type) != KIND_WITHOUT_KEYS;
}

bool is_number_type(Oid type)
{
    TypeKind kind = kind_of_type(type);

    return kind == KIND_INTEGER || kind == KIND_FLOAT || kind == KIND_NUMERIC;
}

bool is_integer_type(Oid type)
{
    return kind_of_type(type) == KIND_INTEGER;
}

bool is_float_type(Oid type)
{
    return kind_of_type(type) == KIND_FLOAT;
}

bool is_time_type(Oid type)
{
    return kind_of_type(type) == KIND_TIME;
}

bool declares_scale(int32 typmod)
{
    return typmod >= VARHDRSZ;
}

int declared_scale(int32 typmod)
{
    return (((typmod - VARHDRSZ) & TYPMOD_SCALE_BITS) ^ TYPMOD_SCALE_SIGN) - TYPMOD_SCALE_SIGN;
}

static int starting_scale(int32 typmod)
{
    int scale = declares_scale(typmod) ? declared_scale(typmod) : 0;

    return scale >= 0 && scale <= MOST_STARTING_SCALE ? scale : 0;
}

Coding coding_with_scale(int scale)
{
    if (scale > MAX_DECIMAL_SCALE)
        return (Coding){.floating = true, .rounded = true, .summable = true};
    return (Coding){.summable = true, .scale = (uint8_t)scale};
}

Coding coding_of_type(Oid type, int32 typmod)
{
    switch (kind_of_type(type)) {
    case KIND_INTEGER:
        return (Coding){.summable = true};
    case KIND_FLOAT:
        return (Coding){.floating = true, .summable = true};
    case KIND_NUMERIC:
        return coding_with_scale(starting_scale(typmod));
    case KIND_TIME:
        return (Coding){.scale = type == DATEOID ? 0 : MICROSECOND_SCALE};
    default:
        return (Coding){0};
    }
}

bool coding_suits_type(Coding coding, Oid type)
{
    Coding expected = coding_of_type(type, -1);

    /* A numeric may have ended at any scale, or as a double. */
    if (type == NUMERICOID)
        expected = coding_with_scale(coding.floating ? NO_SCALE_FITS : coding.scale);
    return is_key_type(type) && memcmp(&coding, &expected, sizeof coding) == 0;
}

static inline ValueClass key_of_float(double value, int64_t *key)
{
    *key = key_of_double(value);
    return class_of_double(value);
}

static ValueClass key_of_numeric(Coding coding, Datum value, int64_t *key, uint8_t *needed_scale)
{
    const struct varlena *stored = PG_DETOAST_DATUM_PACKED(value);

    if (coding.floating || numeric_is_special(stored))
        return key_of_float(DatumGetFloat8(DirectFunctionCall1(numeric_float8, value)), key);

    int places = numeric_as_scaled_integer(stored, coding.scale, key);
    if (places > coding.scale)
        *needed_scale = (uint8_t)Max(*needed_scale, places);
    return CLASS_FINITE;
}

static inline ValueClass class_of_time(bool before_all, bool after_all)
{
    if (before_all)
        return CLASS_MINUS_INFINITY;
    return after_all ? CLASS_PLUS_INFINITY : CLASS_FINITE;
}

ValueClass key_of_datum(Oid type, Coding coding, Datum value, int64_t *key, uint8_t *needed_scale)
{
    switch (type) {
    case INT2OID:
        *key = DatumGetInt16(value);
        return CLASS_FINITE;
    case INT4OID:
        *key = DatumGetInt32(value);
        return CLASS_FINITE;
    case INT8OID:
        *key = DatumGetInt64(value);
        return CLASS_FINITE;
    case FLOAT4OID:
    case FLOAT8OID:
        return key_of_float(double_of_datum(type, value), key);
    case NUMERICOID:
        return key_of_numeric(coding, value, key, needed_scale);
    case DATEOID:
        *key = DatumGetDateADT(value);
        return class_of_time(DATE_IS_NOBEGIN(*key), DATE_IS_NOEND(*key));
    default:
        *key = DatumGetTimestamp(value);
        return class_of_time(TIMESTAMP_IS_NOBEGIN(*key), TIMESTAMP_IS_NOEND(*key));
    }
}

static Datum datum_of_double(Oid type, double value)
{
    if (type == NUMERICOID)
        return numeric_of_double(value);
    return type == FLOAT4OID ? Float4GetDatum((float)value) : Float8GetDatum(value);
}

Datum datum_of_key(Oid type, Coding coding, int64_t key)
{
    if (coding.floating)
        return datum_of_double(type, double_of_key(key));

    switch (type) {
    case INT2OID:
        return Int16GetDatum((int16)key);
    case INT4OID:
    case DATEOID:
        return Int32GetDatum((int32)key);
    case NUMERICOID:
        return NumericGetDatum(int64_div_fast_to_numeric(key, coding.scale));
    default: /* int8 too */
        return Int64GetDatum(key);
    }
}

static double double_of_special(ValueClass class)
{
    if (class == CLASS_NAN)
        return NAN;
    return class == CLASS_MINUS_INFINITY ? -HUGE_VAL : HUGE_VAL;
}

bool datum_of_special(Oid type, ValueClass class, Datum *value)
{
    bool early = class == CLASS_MINUS_INFINITY;

    switch (type) {
    case FLOAT4OID:
    case FLOAT8OID:
    case NUMERICOID:
        *value = datum_of_double(type, double_of_special(class));
        return true;
    case DATEOID:
        *value = DateADTGetDatum(early ? DATEVAL_NOBEGIN : DATEVAL_NOEND);
        return class != CLASS_NAN;
    case TIMESTAMPOID:
    case TIMESTAMPTZOID:
        *value = TimestampGetDatum(early ? DT_NOBEGIN : DT_NOEND);
        return class != CLASS_NAN;
    default:
        return false;
    }
}

Spelling spelling_of_type(Oid type, int32 typmod)
{
    if (!type_has_spellings(type))
        return spelling_of_scale(0);
    /* A negative scale rounds to tens or more, and shows no places. */
    if (type == NUMERICOID && declares_scale(typmod))
        return spelling_of_scale(Max(declared_scale(typmod), 0));
    return SPELLING_NO_VALUES;
}

Spelling spelling_of_datum(Oid type, Datum value)
{
    if (type == NUMERICOID) {
        const struct varlena *stored = PG_DETOAST_DATUM_PACKED(value);
        return numeric_is_special(stored) ? SPELLING_NO_VALUES
                                          : spelling_of_scale(numeric_shown_places(stored));
    }

    /* The only float that its key does not give back is a negative zero. */
    double real = double_of_datum(type, value);
    return real == 0 && signbit(real) ? SPELLING_UNKNOWN : spelling_of_scale(0);
}

Datum respelled(Oid type, Spelling spelling, Datum value)
{
    if (type != NUMERICOID || !spelling_has_scale(spelling) || spelling_of_datum(type, value) == spelling)
        return value;
    return DirectFunctionCall2(numeric_round, value, Int32GetDatum(spelling_scale(spelling)));
}

Real real_of_number(Oid type, Datum value)
{
    Coding coding = coding_of_type(type, -1);
    uint8_t needed_scale = 0;
    int64_t key = 0;

    if (key_of_datum(type, coding, value, &key, &needed_scale) != CLASS_FINITE)
        return double_of_key(key);
    /* A numeric that is no 64-bit integer goes through its text, since a double would keep fewer digits. */
    if (needed_scale > 0)
        return strtold(DatumGetCString(DirectFunctionCall1(numeric_out, value)), NULL);
    return raw_value(coding, key);
}

int64 largest_integer(Oid type)
{
    if (type == INT8OID)
        return PG_INT64_MAX;
    return type == INT4OID ? PG_INT32_MAX : PG_INT16_MAX;
}

Datum datum_of_integer(Oid type, int64 value)
{
    if (type == INT8OID)
        return Int64GetDatum(value);
    return DirectFunctionCall1(type == INT4OID ? int84 : int82, Int64GetDatum(value));
}

Datum numeric_of_double(double value)
{
    char text[DOUBLE_SHORTEST_DECIMAL_LEN];

    double_to_shortest_decimal_buf(value, text);
    return DirectFunctionCall3(numeric_in, CStringGetDatum(text), ObjectIdGetDatum(InvalidOid),
                               Int32GetDatum(-1));
}

/* They stay a day inside the range of timestamps. Dates go further, but could then not be cast to those. */
void time_key_limits(Oid type, int64_t *least, int64_t *most)
{
    int64 microseconds_a_key = type == DATEOID ? USECS_PER_DAY : 1;

    *least = (MIN_TIMESTAMP + USECS_PER_DAY) / microseconds_a_key;
    *most = (END_TIMESTAMP - 2 * USECS_PER_DAY) / microseconds_a_key;
}

Real time_keys_a_second(Oid type)
{
    return type == DATEOID ? 1.0L / SECS_PER_DAY : USECS_PER_SEC;
}

int time_unit_seconds(Oid type)
{
    return type == DATEOID ? SECS_PER_DAY : 1;
}

Oid timestamp_type_for(Oid type)
{
    return type == DATEOID ? TIMESTAMPOID : type;
}
