/* Adds a stored cell to totals. A query spends most of its time here, so all of it is inline. */
#ifndef KDE_GRID_READ_H
#define KDE_GRID_READ_H

#include "synopsis/estimates/totals.h"
#include "synopsis/grid/grid.h"

/* A cell of a grid, with its rows and the least key of its bucket. */
typedef struct CellPlace {
    const Grid *grid;
    size_t cell;
    uint64_t rows;
    int64_t bucket_low; /* 0 in the run of a special class */
} CellPlace;

/* Decoding does not check each key, so one that no finite double has is brought within range here. */
static inline double stored_double(const Packed *field, size_t cell)
{
    int64_t key = (int64_t)packed_at(field, cell);

    return double_of_key(KDE_CLAMP(key, -MAX_FLOAT_KEY, MAX_FLOAT_KEY));
}

/* `field` has the low words, and the next field has the high ones. */
static inline UInt128 stored_int128(const Packed *field, size_t cell)
{
    return ((UInt128)packed_at(field + 1, cell) << 64) | packed_at(field, cell);
}

static inline void add_floating_sums(Totals *totals, const Packed *fields, size_t cell, unsigned wanted)
{
    Real sum = stored_double(&fields[TOTAL_SUM], cell);
    uint64_t second_word = packed_at(&fields[TOTAL_SUM_HIGH], cell);

    if (second_word != 0) {
        totals->wear += (double)(second_word >> 1);
        if (second_word & SUM_IS_SHRUNK)
            sum /= SUM_SHRINKAGE;
    }
    totals->real_sum += sum;

    if (wanted & WANT_SQUARES) {
        bool too_large = packed_at(&fields[TOTAL_SQUARES_HIGH], cell);

        totals->real_squares += too_large ? HUGE_VAL : stored_double(&fields[TOTAL_SQUARES], cell);
    }
}

/*
 * The stored sums are of d = x - l, with l the least of the cell's n values x. Modulo 2^128:
 *
 *     sum x = sum d + n l        sum x^2 = sum d^2 + (2 sum d + n l) l
 */
static inline void add_integer_sums(Totals *totals, const Packed *fields, size_t cell, uint64_t values,
                                    int64_t low, unsigned wanted)
{
    UInt128 base = (UInt128)(Int128)low;
    UInt128 above = stored_int128(&fields[TOTAL_SUM], cell);

    totals->sum += above + values * base;
    if (wanted & WANT_SQUARES)
        totals->squares += stored_int128(&fields[TOTAL_SQUARES], cell) + (2 * above + values * base) * base;
}

/* A cell knows of one row at each end, unless that may have gone, or all its rows have the same value. */
static inline void add_ends(Totals *totals, int64_t low, int64_t high, uint64_t values, unsigned specials)
{
    if (low == high && (specials & SPECIAL_BITS) == 0) {
        totals_reach_low(totals, low, (double)values);
        totals_reach_high(totals, high, (double)values);
        return;
    }
    totals_reach_low(totals, low, (specials & LOW_IN_DOUBT) ? 0 : 1);
    totals_reach_high(totals, high, (specials & HIGH_IN_DOUBT) ? 0 : 1);
}

/* `wanted` is a mask of Wanted. With none, only the values are counted. The squares need WANT_SUM too. */
static inline void totals_add_cell(Totals *totals, const CellPlace *place, int column, Coding coding,
                                   unsigned wanted)
{
    const Packed *fields = place->grid->totals[column];
    size_t cell = place->cell;
    uint64_t nulls = packed_at(&fields[TOTAL_NULLS], cell);

    if (nulls >= place->rows)
        return;

    uint64_t values = place->rows - nulls;
    totals->values += (double)(int64_t)values; /* a signed integer converts faster */
    if (wanted == 0)
        return;

    unsigned specials = (unsigned)packed_at(&fields[TOTAL_SPECIALS], cell);
    if (specials != 0) {
        totals->specials |= specials & SPECIAL_BITS & ~CLASS_BIT(CLASS_NULL);
        totals->doubts_specials |= (specials & SPECIALS_IN_DOUBT) != 0;
        if (specials & ONLY_SPECIALS)
            return;
    }

    int64_t origin = column == place->grid->axis ? place->bucket_low : 0;
    int64_t low = key_advance(origin, packed_at(&fields[TOTAL_LOW], cell));
    if (wanted & WANT_RANGE) {
        int64_t high = key_advance(low, packed_at(&fields[TOTAL_SPAN], cell));

        if (wanted & WANT_ENDS)
            add_ends(totals, low, high, values, specials);
        totals->low = KDE_MIN(totals->low, low);
        totals->high = KDE_MAX(totals->high, high);
    }

    if ((wanted & WANT_SUM) == 0)
        return;
    if (coding.floating)
        add_floating_sums(totals, fields, cell, wanted);
    else
        add_integer_sums(totals, fields, cell, values, low, wanted);
}

#endif
