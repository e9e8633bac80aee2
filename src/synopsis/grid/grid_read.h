/* Adds a stored cell to totals. A query spends most of its time here, so all of it is inline. */
#ifndef KDE_GRID_READ_H
#define KDE_GRID_READ_H

#include "synopsis/estimates/totals.h"
#include "synopsis/grid/grid.h"

/* A cell of a grid, with what its run says of it. */
typedef struct CellPlace {
    const Grid *grid;
    size_t cell;
    uint64_t rows;
    int64_t bucket_low;
} CellPlace;

static inline double stored_double(const Packed *field, size_t cell)
{
    int64_t key = (int64_t)packed_at(field, cell);
    return double_of_key(KDE_CLAMP(key, -MAX_FLOAT_KEY, MAX_FLOAT_KEY));
}

static inline UInt128 stored_whole(const Packed *field, size_t cell)
{
    return (UInt128)packed_at(field + 1, cell) << 64 | packed_at(field, cell);
}

static inline void totals_add_cell(Totals *totals, const CellPlace *place, int column, Coding coding,
                                   unsigned wanted)
{
    const Packed *fields = place->grid->totals[column];
    size_t cell = place->cell;
    uint64_t nulls = packed_at(&fields[TOTAL_NULLS], cell), values = place->rows - nulls;

    if (nulls >= place->rows)
        return;
    totals->values += (double)(int64_t)values;
    if (wanted == 0)
        return;
    unsigned specials = (unsigned)packed_at(&fields[TOTAL_SPECIALS], cell);
    totals->specials |= specials & SPECIAL_BITS & ~CLASS_BIT(CLASS_NULL);
    if (specials & ONLY_SPECIALS)
        return;
    int64_t low =
        key_advance(column == place->grid->axis ? place->bucket_low : 0, packed_at(&fields[TOTAL_LOW], cell));
    if (wanted & WANT_RANGE) {
        int64_t high = key_advance(low, packed_at(&fields[TOTAL_SPAN], cell));
        totals->low = KDE_MIN(totals->low, low);
        totals->high = KDE_MAX(totals->high, high);
    }
    if ((wanted & WANT_SUM) && coding.floating) {
        Real sum = stored_double(&fields[TOTAL_SUM], cell);
        sum = packed_at(&fields[TOTAL_SUM_HIGH], cell) ? sum / SUM_SHRINKAGE : sum;
        totals->real_sum += sum;
        if (wanted & WANT_SQUARES)
            totals->real_squares += packed_at(&fields[TOTAL_SQUARES_HIGH], cell)
                                        ? HUGE_VAL
                                        : stored_double(&fields[TOTAL_SQUARES], cell);
    } else if (wanted & WANT_SUM) {
        UInt128 base = (UInt128)(Int128)low, above = stored_whole(&fields[TOTAL_SUM], cell);
        totals->sum += above + values * base;
        if (wanted & WANT_SQUARES)
            totals->squares +=
                stored_whole(&fields[TOTAL_SQUARES], cell) + (2 * above + values * base) * base;
    }
}

#endif
