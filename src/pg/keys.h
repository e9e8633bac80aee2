/* Turns the values of the supported column types into keys, and back. */
#ifndef KDE_KEYS_H
#define KDE_KEYS_H

#include "pg/compat.h"

#include "synopsis/common/spelling.h"
#include "synopsis/common/value.h"

/* All types here are base types. */
bool is_number_type(Oid type);
bool is_float_type(Oid type);
bool is_time_type(Oid type);

/* A numeric starts as an integer at its declared scale; `needed_scale` below says when that is too few. */
Coding coding_of_type(Oid type, int32 typmod);
bool coding_suits_type(Coding coding, Oid type);
Coding coding_with_scale(int scale);

/* A numeric that does not fit raises `*needed_scale`, and its key is then of no use. */
ValueClass key_of_datum(Oid type, Coding coding, Datum value, int64_t *key, uint8_t *needed_scale);
Datum datum_of_key(Oid type, Coding coding, int64_t key);
/* For the infinities and NaN; false if the type has no such value. */
bool datum_of_special(Oid type, ValueClass class, Datum *value);
/* The keys of the type's least and greatest finite values, for time types. */
void time_key_limits(Oid type, int64_t *least, int64_t *most);

/* SPELLING_NO_VALUES where the type leaves it open, so that the values must be looked at. */
Spelling spelling_of_type(Oid type, int32 typmod);
/* Whether equal values of the type can be written in different ways. */
static inline bool type_has_spellings(Oid type)
{
    return type == NUMERICOID || is_float_type(type);
}

/* For a type that has spellings. */
Spelling spelling_of_datum(Oid type, Datum value);
/* A value that was made from a key, with the places that the column's values show, if those are known. */
Datum respelled(Oid type, Spelling spelling, Datum value);

Real real_of_number(Oid type, Datum value);
/* The shortest decimal that reads back as this double. */
Datum numeric_of_double(double value);

#endif
