#include "synopsis/grid/cell_fields.h"

#include <float.h>

/* Leaves a quarter to spare, so that a slightly larger grid needs no new room. */
void reserve_cell_fields(const Host *host, CellFields *fields, size_t cells)
{
    if (cells < fields->capacity)
        return;
    fields->capacity = cells + cells / 4 + 1;
    fields->has_range = KDE_NEW(host, bool, fields->capacity);
    for (int field = 0; field < TOTAL_FIELDS; field++)
        fields->values[field] = KDE_NEW(host, uint64_t, fields->capacity);
}

static uint64_t specials_field(const Totals *totals)
{
    uint64_t field = totals->specials | (totals->doubts_specials ? SPECIALS_IN_DOUBT : 0);

    if (!has_finite_range(totals))
        return totals->specials != 0 ? field | ONLY_SPECIALS : field;
    return field | (totals->at_low > 0 ? 0 : LOW_IN_DOUBT) | (totals->at_high > 0 ? 0 : HIGH_IN_DOUBT);
}

/* The first word is a double's key. The second says that the total was too large, and has been shrunk. */
static void set_floating_sum(uint64_t *const *words, size_t cell, Real total, double wear)
{
    bool too_large = fabsl(total) > DBL_MAX;

    if (too_large)
        total *= SUM_SHRINKAGE;
    words[0][cell] = (uint64_t)key_of_double((double)KDE_CLAMP(total, -DBL_MAX, DBL_MAX));
    words[1][cell] = (uint64_t)fmin(wear, (double)MAX_ROW_COUNT) << 1 | (too_large ? SUM_IS_SHRUNK : 0);
}

static void set_integer_sum(uint64_t *const *words, size_t cell, UInt128 total)
{
    words[0][cell] = (uint64_t)total;
    words[1][cell] = (uint64_t)(total >> 64);
}

/*
 * Integer sums are taken about the cell's least value l, which makes them small, and zero for a single value.
 * For n values x, and modulo 2^128:
 *
 *     sum (x - l) = sum x - n l        sum (x - l)^2 = sum x^2 - 2 l sum x + n l^2
 */
static void set_sums(const CellFields *fields, size_t cell, Coding coding, const Totals *totals)
{
    uint64_t *const *sum = &fields->values[TOTAL_SUM];
    uint64_t *const *squares = &fields->values[TOTAL_SQUARES];
    UInt128 low = (UInt128)(Int128)totals->low;
    UInt128 values = (uint64_t)totals->values;

    if (!coding.summable) {
        set_integer_sum(sum, cell, 0);
        set_integer_sum(squares, cell, 0);
    } else if (coding.floating) {
        set_floating_sum(sum, cell, totals->real_sum, totals->wear);
        set_floating_sum(squares, cell, totals->real_squares, 0);
    } else {
        set_integer_sum(sum, cell, totals->sum - values * low);
        set_integer_sum(squares, cell, totals->squares - 2 * low * totals->sum + values * low * low);
    }
}

void set_cell_fields(const CellFields *fields, NewCell cell, Coding coding, const Totals *totals)
{
    fields->values[TOTAL_NULLS][cell.index] = cell.rows - (uint64_t)totals->values;
    fields->values[TOTAL_SPECIALS][cell.index] = specials_field(totals);
    fields->has_range[cell.index] = has_finite_range(totals);
    if (!has_finite_range(totals))
        return;

    fields->values[TOTAL_LOW][cell.index] = key_distance(cell.origin, totals->low);
    fields->values[TOTAL_SPAN][cell.index] = key_distance(totals->low, totals->high);
    set_sums(fields, cell.index, coding, totals);
}

/* A cell with no finite value repeats the field of a cell that has some, which does not widen the array. */
static void fill_cells_without_range(const CellFields *fields, size_t cells, uint64_t *values)
{
    size_t first = 0;

    while (first < cells && !fields->has_range[first])
        first++;

    uint64_t value = first < cells ? values[first] : 0;
    for (size_t i = 0; i < cells; i++) {
        if (fields->has_range[i])
            value = values[i];
        values[i] = value;
    }
}

void pack_cell_fields(const Host *host, const CellFields *fields, size_t cells, Packed *packed)
{
    for (int field = 0; field < TOTAL_FIELDS; field++) {
        if (field >= TOTAL_LOW)
            fill_cells_without_range(fields, cells, fields->values[field]);
        packed[field] = pack(host, fields->values[field], cells);
    }
}
