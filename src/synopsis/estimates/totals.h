/* Exact totals of one column over some rows, added up from grid cells or from the rows themselves. */
#ifndef KDE_TOTALS_H
#define KDE_TOTALS_H

#include "synopsis/grid/grid.h"

/* Reading a cell takes time for each of these, so a query asks only for those that it needs. */
typedef enum {
    WANT_SUM = 1,
    WANT_RANGE = 2,
    WANT_SQUARES = 4
} Wanted;

/* In raw units. */
typedef struct Totals {
    double values;     /* that are not NULL */
    unsigned specials; /* the CLASS_BIT of each infinity or NaN among them */
    int64_t low, high; /* low > high without finite values */
    UInt128 sum, squares;
    Real real_sum, real_squares; /* for a floating coding */
} Totals;

static inline Totals no_totals(void)
{
    return (Totals){.low = INT64_MAX, .high = INT64_MIN};
}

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

/* The same value, so many times. */
void totals_add_value(Totals *totals, Coding coding, ValueClass class, int64_t key, uint64_t times);
Real totals_sum(const Totals *totals, Coding coding);
/* The sum of squared deviations from the mean. False if rounding or overflow has lost it. */
bool totals_scatter(const Totals *totals, Coding coding, Real *scatter);

#endif
