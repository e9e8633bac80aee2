/* Arithmetic for sums: exact in decimal for as long as 128 bits hold it, and floating from then on. */
#ifndef KDE_NUMBER_H
#define KDE_NUMBER_H

#include "pg/compat.h"

#include "synopsis/common/spelling.h"
#include "synopsis/grid/grid.h"

#define FLOATING_SCALE (-1)
/* Below these, the type holds every whole number. */
#define WHOLE_DOUBLE_LIMIT 0x1p53
#define WHOLE_FLOAT_LIMIT 0x1p24

typedef struct Number {
    int scale; /* the decimal places of `digits`, or FLOATING_SCALE */
    union {
        Int128 digits;
        Real real;
    };
} Number;

static inline Number whole_number(int64 value)
{
    return (Number){.scale = 0, .digits = value};
}

static inline Number floating_number(Real value)
{
    return (Number){.scale = FLOATING_SCALE, .real = value};
}

Number number_of_datum(Oid type, Datum value);
Number number_of_key(Coding coding, int64_t key);
Real number_value(Number number);
Number number_add(Number one, Number other);
Number number_multiply(Number one, Number other);
/* With the places that a column's values show, which may be more than its keys have. */
Number number_respelled(Number number, Spelling spelling);
/* An estimate, rounded to so many places where it can be. */
Number number_rounded(Real value, int scale);
/* With SQL's error if the type cannot hold it. */
Datum datum_of_number(Oid type, Number number);

#endif
