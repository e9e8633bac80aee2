#include "synopsis/grid/grid_pack.h"

#include <float.h>

static uint64_t floating_field(const ColumnCounts *column, TotalField field)
{
    Real total = exact_sum_value(field < TOTAL_SQUARES ? &column->real.sum : &column->real.squares);
    bool large = fabsl(total) > DBL_MAX;

    if (field == TOTAL_SUM_HIGH || field == TOTAL_SQUARES_HIGH)
        return large;
    return (uint64_t)key_of_double(
        (double)KDE_CLAMP(large ? total * SUM_SHRINKAGE : total, -DBL_MAX, DBL_MAX));
}

/* Integer sums are taken about the cell's least value, which makes them small, and zero for a single value.
 */
static uint64_t whole_field(const ColumnCounts *column, uint64_t values, TotalField field)
{
    UInt128 low = (UInt128)(Int128)column->low, sum = column->whole.sum;
    UInt128 total = field < TOTAL_SQUARES ? sum - values * low
                                          : column->whole.squares - 2 * low * sum + values * low * low;

    return (uint64_t)(field == TOTAL_SUM || field == TOTAL_SQUARES ? total : total >> 64);
}

/* A cell with no finite value repeats the field before it, which costs no bits. */
static void fill_field(const GridCounts *counts, const RollupScratch *scratch, const Grid *grid, int c,
                       TotalField field)
{
    Coding coding = counts->shape.codings[c];
    size_t count = grid_cell_count(grid), blank = 0;

    for (size_t i = 0; i < count; i++) {
        const CountCell *cell = (const CountCell *)(scratch->cells + i * counts->cell_bytes);
        const ColumnCounts *column = cell_column(counts, cell, c);
        bool finite = column->low <= column->high;
        uint64_t *value = &scratch->values[i];
        if (field <= TOTAL_SPECIALS) {
            *value = field == TOTAL_NULLS
                         ? column->nulls
                         : column->specials | (!finite && column->specials ? ONLY_SPECIALS : 0);
            continue;
        }
        if (!finite) {
            *value = i > blank ? value[-1] : 0;
            blank += i == blank;
            continue;
        }
        if (field == TOTAL_LOW)
            *value = key_distance(c == grid->axis ? cell->bucket : 0, column->low);
        else if (field == TOTAL_SPAN)
            *value = key_distance(column->low, column->high);
        else
            *value = !coding.summable  ? 0
                     : coding.floating ? floating_field(column, field)
                                       : whole_field(column, cell->rows - column->nulls, field);
    }
    for (size_t i = 0; i < blank && blank < count; i++)
        scratch->values[i] = scratch->values[blank];
}

void pack_cells(const Host *host, const GridCounts *counts, const RollupScratch *scratch, Grid *grid)
{
    size_t count = grid_cell_count(grid);

    for (int rows = 0; rows < 2; rows++) {
        for (size_t i = 0; i < count; i++) {
            const CountCell *cell = (const CountCell *)(scratch->cells + i * counts->cell_bytes);
            scratch->values[i] = rows ? cell->rows : cell->group;
        }
        *(rows ? &grid->cell_rows : &grid->cell_group) = pack(host, scratch->values, count);
    }
    grid->totals = host->allocate(host->arena, sizeof *grid->totals * (counts->shape.columns + 1));
    for (int c = 0; c < counts->shape.columns; c++)
        for (int field = 0; field < TOTAL_FIELDS; field++) {
            fill_field(counts, scratch, grid, c, field);
            grid->totals[c][field] = pack(host, scratch->values, count);
        }
}
