#include "synopsis/grid/grid_pack.h"

static Totals totals_of_counts(const ColumnCounts *column, Coding coding, uint64_t rows)
{
    Totals totals = {.values = (double)(rows - column->nulls),
                     .specials = column->specials,
                     .low = column->low,
                     .high = column->high,
                     .at_low = 1,
                     .at_high = 1};

    if (coding.summable && coding.floating) {
        totals.real_sum = exact_sum_value(&column->real.sum);
        totals.real_squares = exact_sum_value(&column->real.squares);
    } else if (coding.summable) {
        totals.sum = column->whole.sum;
        totals.squares = column->whole.squares;
    }
    return totals;
}

static void pack_column(const Host *host, const GridCounts *counts, const RollupScratch *scratch, int column,
                        Grid *grid)
{
    Coding coding = counts->shape.codings[column];
    size_t count = grid_cell_count(grid);

    for (size_t i = 0; i < count; i++) {
        const CountCell *cell = scratch_cell(counts, scratch, i);
        Totals totals = totals_of_counts(cell_column(counts, cell, column), coding, cell->rows);
        NewCell stored = {.index = i, .rows = cell->rows, .origin = column == grid->axis ? cell->bucket : 0};

        set_cell_fields(&scratch->fields, stored, coding, &totals);
    }
    pack_cell_fields(host, &scratch->fields, count, grid->totals[column]);
}

void pack_cells(const Host *host, const GridCounts *counts, const RollupScratch *scratch, Grid *grid)
{
    size_t count = grid_cell_count(grid);
    uint64_t *values = scratch->fields.values[0];

    for (size_t i = 0; i < count; i++)
        values[i] = scratch_cell(counts, scratch, i)->group;
    grid->cell_group = pack(host, values, count);

    for (size_t i = 0; i < count; i++)
        values[i] = scratch_cell(counts, scratch, i)->rows;
    grid->cell_rows = pack(host, values, count);

    grid->totals = KDE_NEW(host, PackedTotals, counts->shape.columns + 1);
    for (int c = 0; c < counts->shape.columns; c++)
        pack_column(host, counts, scratch, c, grid);
}
