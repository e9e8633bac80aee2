/*
 * The column types that can be axes and measures, and their keys. A key is a value as a 64-bit integer in the
 * same order. Nothing below src/pg knows types: it has only keys, and the Coding that says what they count.
 *
 *   type                     key                                    special values
 *   int2, int4, int8         the value                              none
 *   float4, float8           key_of_double                          infinities, NaN
 *   numeric                  the value times 10^scale; or if that   infinities, NaN
 *                            does not fit, as for a float
 *   date                     days                                   infinities
 *   timestamp, timestamptz   microseconds                           infinities
 *
 * A number can be summed, and a time is a point on the calendar. The rest of the code takes the arithmetic of
 * either for granted, so a type that is neither, as a time of day wraps at midnight, needs a new TypeKind.
 * There is no such kind yet, and most callers of is_time_type take any other key type for a number. Each of
 * them needs a look, as does the message of require_range_type.
 *
 * Any new type needs a default B-tree operator class whose order is that of its keys, and then in keys.c:
 *
 *   1. a case in kind_of_type, which admits it as an axis;
 *   2. its Coding, in coding_of_type. Grids cut keys that are not summable by the calendar: as days at
 *      scale 0, and otherwise as microseconds;
 *   3. a case in key_of_datum and in datum_of_key, whose defaults are for timestamps;
 *   4. its infinities and NaN, or that it has none, in datum_of_special;
 *   5. if equal values can be written differently, the functions on spellings;
 *   6. for an integer, largest_integer and datum_of_integer; for a time, the functions on times.
 *
 * Keys and Codings are stored, so those of a released type cannot change. What depends on a type's operators
 * is not here: src/query/conditions knows which of them keep its order, src/intervals and
 * src/query/aggregates how they round, and sql/ declares the approx_ aggregates for each type.
 *
 * All types here are base types.
 */
#ifndef KDE_KEYS_H
#define KDE_KEYS_H

#include "pg/compat.h"

#include "synopsis/common/spelling.h"
#include "synopsis/common/value.h"

/* A number or a time. */
bool is_key_type(Oid type);
bool is_number_type(Oid type);
bool is_integer_type(Oid type);
bool is_float_type(Oid type);
bool is_time_type(Oid type);

/* Of a numeric's typmod. The scale may be negative. */
bool declares_scale(int32 typmod);
int declared_scale(int32 typmod);

/* A numeric starts as an integer, at its declared scale if that is small. Its values may need more. */
Coding coding_of_type(Oid type, int32 typmod);
/* For a numeric. With NO_SCALE_FITS, its keys are those of the nearest doubles. */
Coding coding_with_scale(int scale);
/* Whether a Coding that was stored or sent is one that the type can have. */
bool coding_suits_type(Coding coding, Oid type);

/* If a numeric does not fit, `*needed_scale` grows to what it needs, and the key is of no use. */
ValueClass key_of_datum(Oid type, Coding coding, Datum value, int64_t *key, uint8_t *needed_scale);
Datum datum_of_key(Oid type, Coding coding, int64_t key);
/* For the infinities and NaN; false if the type has no such value. */
bool datum_of_special(Oid type, ValueClass class, Datum *value);

/* Spellings. */

/* Whether equal values of the type can be written in different ways. */
static inline bool type_has_spellings(Oid type)
{
    return type == NUMERICOID || is_float_type(type);
}

/* SPELLING_NO_VALUES where the type leaves it open, so that the values must be looked at. */
Spelling spelling_of_type(Oid type, int32 typmod);
/* For a type that has spellings. */
Spelling spelling_of_datum(Oid type, Datum value);
/* A value that was made from a key, with the places that the column's values show, if those are known. */
Datum respelled(Oid type, Spelling spelling, Datum value);

/* Numbers. */

/* For a float type. */
static inline double double_of_datum(Oid type, Datum value)
{
    return type == FLOAT4OID ? DatumGetFloat4(value) : DatumGetFloat8(value);
}

Real real_of_number(Oid type, Datum value);
/* For an integer type. */
int64 largest_integer(Oid type);
/* For an integer type, with SQL's error if that cannot hold it. */
Datum datum_of_integer(Oid type, int64 value);
/* The shortest decimal that reads back as this double. */
Datum numeric_of_double(double value);

/* Times. Their keys count from the server's epoch. */

/* The least and greatest keys that are safe to compare with any time, in any zone. */
void time_key_limits(Oid type, int64_t *least, int64_t *most);
Real time_keys_a_second(Oid type);
/* The seconds in a unit of unit_value, which bandwidths are in too. */
int time_unit_seconds(Oid type);
/* The type of a bound that can fall at any moment, and that compares with the type with no change of zone. */
Oid timestamp_type_for(Oid type);

#endif
