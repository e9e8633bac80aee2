#include "synopsis/grid/grid_pack.h"

#include <float.h>

/* The cells of a grid, seen by one of their columns. */
typedef struct ColumnCells {
    const GridCounts *counts;
    const RollupScratch *scratch;
    size_t count;
    int column;
    bool is_axis; /* of this grid */
} ColumnCells;

static bool is_of_squares(TotalField field)
{
    return field == TOTAL_SQUARES || field == TOTAL_SQUARES_HIGH;
}

static bool is_high_word(TotalField field)
{
    return field == TOTAL_SUM_HIGH || field == TOTAL_SQUARES_HIGH;
}

/* The low word is a double's key. The high word says that the total was too large, and has been shrunk. */
static uint64_t floating_sum_field(const ColumnCounts *column, TotalField field)
{
    Real total = exact_sum_value(is_of_squares(field) ? &column->real.squares : &column->real.sum);
    bool too_large = fabsl(total) > DBL_MAX;

    if (is_high_word(field))
        return too_large;
    if (too_large)
        total *= SUM_SHRINKAGE;
    return (uint64_t)key_of_double((double)KDE_CLAMP(total, -DBL_MAX, DBL_MAX));
}

/*
 * Integer sums are taken about the cell's least value l, which makes them small, and zero for a single value.
 * For n values x, and modulo 2^128:
 *
 *     sum (x - l) = sum x - n l        sum (x - l)^2 = sum x^2 - 2 l sum x + n l^2
 */
static uint64_t integer_sum_field(const ColumnCounts *column, uint64_t values, TotalField field)
{
    UInt128 low = (UInt128)(Int128)column->low;
    UInt128 sum = column->whole.sum;
    UInt128 total;

    if (is_of_squares(field))
        total = column->whole.squares - 2 * low * sum + values * low * low;
    else
        total = sum - values * low;
    return (uint64_t)(is_high_word(field) ? total >> 64 : total);
}

static const ColumnCounts *column_at(const ColumnCells *cells, size_t index)
{
    return cell_column(cells->counts, scratch_cell(cells->counts, cells->scratch, index), cells->column);
}

/* A field from TOTAL_LOW on, of a cell that has finite values. */
static uint64_t finite_field(const ColumnCells *cells, size_t index, TotalField field)
{
    const CountCell *cell = scratch_cell(cells->counts, cells->scratch, index);
    const ColumnCounts *column = column_at(cells, index);
    Coding coding = cells->counts->shape.codings[cells->column];

    if (field == TOTAL_LOW)
        return key_distance(cells->is_axis ? cell->bucket : 0, column->low);
    if (field == TOTAL_SPAN)
        return key_distance(column->low, column->high);
    if (!coding.summable)
        return 0;
    if (coding.floating)
        return floating_sum_field(column, field);
    return integer_sum_field(column, cell->rows - column->nulls, field);
}

/* A cell with no finite value repeats the field of a cell that has some, which does not widen the array. */
static void fill_finite_field(const ColumnCells *cells, TotalField field, uint64_t *values)
{
    size_t first = 0;

    while (first < cells->count && !has_finite_values(column_at(cells, first)))
        first++;

    uint64_t value = first < cells->count ? finite_field(cells, first, field) : 0;
    for (size_t i = 0; i < cells->count; i++) {
        if (has_finite_values(column_at(cells, i)))
            value = finite_field(cells, i, field);
        values[i] = value;
    }
}

static uint64_t specials_field(const ColumnCounts *column)
{
    if (column->specials != 0 && !has_finite_values(column))
        return column->specials | ONLY_SPECIALS;
    return column->specials;
}

static void pack_column(const Host *host, const ColumnCells *cells, Packed *fields)
{
    uint64_t *values = cells->scratch->values;

    for (size_t i = 0; i < cells->count; i++)
        values[i] = column_at(cells, i)->nulls;
    fields[TOTAL_NULLS] = pack(host, values, cells->count);

    for (size_t i = 0; i < cells->count; i++)
        values[i] = specials_field(column_at(cells, i));
    fields[TOTAL_SPECIALS] = pack(host, values, cells->count);

    for (int field = TOTAL_LOW; field < TOTAL_FIELDS; field++) {
        fill_finite_field(cells, field, values);
        fields[field] = pack(host, values, cells->count);
    }
}

void pack_cells(const Host *host, const GridCounts *counts, const RollupScratch *scratch, Grid *grid)
{
    size_t count = grid_cell_count(grid);

    for (size_t i = 0; i < count; i++)
        scratch->values[i] = scratch_cell(counts, scratch, i)->group;
    grid->cell_group = pack(host, scratch->values, count);

    for (size_t i = 0; i < count; i++)
        scratch->values[i] = scratch_cell(counts, scratch, i)->rows;
    grid->cell_rows = pack(host, scratch->values, count);

    grid->totals = KDE_NEW(host, PackedTotals, counts->shape.columns + 1);
    for (int c = 0; c < counts->shape.columns; c++) {
        ColumnCells cells = {
            .counts = counts, .scratch = scratch, .count = count, .column = c, .is_axis = c == grid->axis};

        pack_column(host, &cells, grid->totals[c]);
    }
}
