/* How values and rows are held: every finite value is a 64-bit key that sorts as the value does. */
#ifndef KDE_VALUE_H
#define KDE_VALUE_H

#include <math.h>

#include "backend/host.h"
#include "backend/random.h"
#include "synopsis/common/limits.h"

#define NO_AXIS (-1)

/* Aligned as a double is, since allocators promise no more. Sums of keys wrap around in the unsigned one. */
typedef __int128 Int128 __attribute__((aligned(8)));
typedef unsigned __int128 UInt128 __attribute__((aligned(8)));

/* The special classes come first, so that they can index arrays of SPECIAL_CLASSES. */
typedef enum {
    CLASS_NULL,
    CLASS_MINUS_INFINITY,
    CLASS_PLUS_INFINITY,
    CLASS_NAN,
    CLASS_FINITE
} ValueClass;

#define SPECIAL_CLASSES 4
#define SPECIAL_BITS 0xFU
#define CLASS_BIT(class) (1U << (class))
#define MAX_DECIMAL_SCALE 18

typedef struct Coding {
    bool floating; /* keys are doubles; otherwise integers, in units of 10^-scale */
    bool rounded;  /* different values may share a key */
    bool summable; /* numbers are, and dates and times are not */
    uint8_t scale;
} Coding;

/* How the columns of a scan become keys. */
typedef struct Shape {
    int dims;
    Coding codings[KDE_MAX_DIMS];
} Shape;

static inline bool same_shape(const Shape *a, const Shape *b)
{
    return a->dims == b->dims && memcmp(a->codings, b->codings, sizeof(Coding) * a->dims) == 0;
}

#define MAX_CLOCK_CHANGES 2048
/* A week, in microseconds. */
#define MAX_ZONE_OFFSET (INT64_C(168) * 3600 * 1000000)

/* A time zone. Offsets are added to a key to give local time; there is one more of them than changes. */
typedef struct Zone {
    size_t count;
    int64_t *changes, *offsets;
} Zone;

typedef struct Row {
    uint64_t specials; /* four bits an axis: the CLASS_BIT of a special value, whose key is 0 */
    uint64_t group;
    int64_t keys[];
} Row;

typedef struct Rows {
    int dims;
    size_t count, capacity;
    char *bytes;
} Rows;

static inline size_t row_bytes(int dims)
{
    return sizeof(Row) + sizeof(int64_t) * dims;
}

static inline Row *row_at(const Rows *rows, size_t index)
{
    return (Row *)(rows->bytes + index * row_bytes(rows->dims));
}

static inline Rows rows_reserve(const Host *host, int dims, size_t capacity)
{
    size_t bytes = capacity * row_bytes(dims);

    return (Rows){.dims = dims, .capacity = capacity, .bytes = KDE_NEW(host, char, bytes)};
}

static inline Row *rows_append(const Host *host, Rows *rows, const Row *row)
{
    rows->bytes = kde_grow(host, rows->bytes, rows->count, &rows->capacity, row_bytes(rows->dims));
    rows->count++;
    return memcpy(row_at(rows, rows->count - 1), row, row_bytes(rows->dims));
}

static inline ValueClass row_class(const Row *row, int axis)
{
    if (row->specials == 0)
        return CLASS_FINITE;

    /* The lowest bit that is set, which is that of CLASS_FINITE if the axis has no other. */
    unsigned specials = (unsigned)(row->specials >> (SPECIAL_CLASSES * axis)) & SPECIAL_BITS;
    return (ValueClass)__builtin_ctz(specials | CLASS_BIT(CLASS_FINITE));
}

/* The row's specials must have been cleared. */
static inline void row_set(Row *row, int axis, ValueClass class, int64_t key)
{
    row->keys[axis] = class == CLASS_FINITE ? key : 0;
    if (class != CLASS_FINITE)
        row->specials |= (uint64_t)CLASS_BIT(class) << (SPECIAL_CLASSES * axis);
}

/* The key of DBL_MAX. */
#define MAX_FLOAT_KEY INT64_C(0x7FEFFFFFFFFFFFFF)

static inline int64_t greatest_key(Coding coding)
{
    return coding.floating ? MAX_FLOAT_KEY : INT64_MAX;
}

/* The bits of positive doubles sort as their values do, so a key is those with the sign. Both zeros get 0. */
static inline int64_t key_of_double(double value)
{
    int64_t bits;

    memcpy(&bits, &value, sizeof bits);
    return bits < 0 ? -(bits & INT64_MAX) : bits;
}

static inline double double_of_key(int64_t key)
{
    const uint64_t sign_bit = UINT64_C(1) << 63;
    uint64_t bits = key < 0 ? (0 - (uint64_t)key) | sign_bit : (uint64_t)key;
    double value;

    memcpy(&value, &bits, sizeof value);
    return value;
}

static inline ValueClass class_of_double(double value)
{
    if (isfinite(value))
        return CLASS_FINITE;
    if (isnan(value))
        return CLASS_NAN;
    return value > 0 ? CLASS_PLUS_INFINITY : CLASS_MINUS_INFINITY;
}

/* A key's value before the decimal scale is applied. Sums are kept in these units. */
static inline Real raw_value(Coding coding, int64_t key)
{
    return coding.floating ? (Real)double_of_key(key) : (Real)key;
}

static inline Real raw_per_unit(Coding coding)
{
    Real power = 1;

    for (int digit = 0; digit < coding.scale; digit++)
        power *= 10;
    return power;
}

static inline Real unit_value(Coding coding, int64_t key)
{
    return raw_value(coding, key) / raw_per_unit(coding);
}

/* high - low, which may not fit a signed integer. */
static inline uint64_t key_distance(int64_t low, int64_t high)
{
    return (uint64_t)high - (uint64_t)low;
}

static inline int64_t key_advance(int64_t key, uint64_t distance)
{
    return (int64_t)((uint64_t)key + distance);
}

static inline Real raw_distance(Coding coding, int64_t low, int64_t high)
{
    return coding.floating ? raw_value(coding, high) - raw_value(coding, low) : (Real)key_distance(low, high);
}

/* The greatest, by Euclid's algorithm. That of a number and 0 is the number. */
static inline uint64_t common_divisor(uint64_t a, uint64_t b)
{
    while (b != 0) {
        uint64_t remainder = a % b;
        a = b;
        b = remainder;
    }
    return a;
}

#endif
