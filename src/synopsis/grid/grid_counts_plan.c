#include "synopsis/grid/grid_counts_plan.h"

/* With no groups: a year of hours with their edges, or the values of most integer measures. */
#define MOST_TIME_CELLS 20000
#define MOST_NUMBER_CELLS 4096
/* A table's limit is at most this times the weight of its axis. */
#define MOST_CELLS_A_WEIGHT 65536
/* Tables by one group column seldom fill, so their memory is reckoned in quarters, at one quarter. */
#define QUARTERS 4

/* Low guesses of what a stored cell takes: for its group and rows, and for each column. */
#define FEWEST_BYTES_A_CELL 5
#define FEWEST_BYTES_A_COLUMN 5
#define FEWEST_BYTES_A_FLOAT 20

/* How much of a ColumnCounts is used. */
static size_t column_bytes(Coding coding)
{
    if (!coding.summable)
        return offsetof(ColumnCounts, whole);
    if (coding.floating)
        return sizeof(ColumnCounts);
    return offsetof(ColumnCounts, whole) + 2 * sizeof(UInt128);
}

static void lay_out_cell(GridCounts *counts)
{
    counts->cell_bytes = sizeof(CountCell);
    for (int c = 0; c < counts->shape.columns; c++) {
        counts->offsets[c] = counts->cell_bytes;
        counts->cell_bytes += column_bytes(counts->shape.codings[c]);
    }
}

static void add_table(GridCounts *counts, int axis, unsigned group_mask)
{
    counts->tables[counts->table_count++] = (CountTable){.axis = axis, .group_mask = group_mask};
}

/* Encoded counts have their tables in this order. */
static void list_tables(GridCounts *counts)
{
    const GridShape *shape = &counts->shape;
    int singles_left = shape->group_columns > 1 ? MOST_SINGLE_TABLES : 0;

    add_table(counts, NO_AXIS, every_group_column(shape));
    for (int a = 0; a < shape->axes; a++) {
        int singles = KDE_MIN(shape->group_columns, singles_left);

        add_table(counts, a, 0);
        if (shape->group_columns > 0)
            add_table(counts, a, every_group_column(shape));
        for (int c = 0; c < singles; c++)
            add_table(counts, a, 1U << c);
        singles_left -= singles;
    }
}

/* A table's claim on the memory, in quarters. One without an axis or without the groups claims none. */
static size_t memory_weight(const GridShape *shape, const CountTable *table)
{
    if (table->axis == NO_AXIS)
        return 0;
    if (table->group_mask == every_group_column(shape))
        return QUARTERS * axis_weight(shape, table->axis);
    return table->group_mask != 0 ? axis_weight(shape, table->axis) : 0;
}

static size_t cell_limit(const GridShape *shape, const CountTable *table, size_t cells_a_weight)
{
    if (table->axis == NO_AXIS)
        return MAX_COUNT_CELLS;

    size_t limit = axis_weight(shape, table->axis) * cells_a_weight;
    if (table->group_mask != 0)
        return limit;

    size_t most = is_time_axis(shape, table->axis) ? MOST_TIME_CELLS : MOST_NUMBER_CELLS;
    return KDE_MIN(limit, most);
}

static void share_memory(GridCounts *counts, size_t memory)
{
    size_t weights = 0;

    for (int t = 0; t < counts->table_count; t++)
        weights += memory_weight(&counts->shape, &counts->tables[t]);

    size_t affordable = QUARTERS * memory / counts->cell_bytes / KDE_MAX(weights, 1);
    size_t cells_a_weight = KDE_CLAMP(affordable, FEWEST_CELLS, MOST_CELLS_A_WEIGHT);
    for (int t = 0; t < counts->table_count; t++)
        counts->tables[t].limit = cell_limit(&counts->shape, &counts->tables[t], cells_a_weight);
}

void grid_counts_init(GridCounts *counts, const GridShape *shape, unsigned zoned, Zone zone, size_t memory)
{
    *counts = (GridCounts){.shape = *shape, .zoned = zoned, .zone = zone};
    lay_out_cell(counts);
    list_tables(counts);
    share_memory(counts, memory);
}

static size_t fewest_stored_bytes(const GridShape *shape)
{
    size_t bytes = FEWEST_BYTES_A_CELL;

    for (int c = 0; c < shape->columns; c++)
        bytes += shape->codings[c].floating ? FEWEST_BYTES_A_FLOAT : FEWEST_BYTES_A_COLUMN;
    return bytes;
}

void grid_counts_limit_cells(GridCounts *counts, size_t bytes)
{
    const GridShape *shape = &counts->shape;
    size_t all_cells = bytes / fewest_stored_bytes(shape);
    /* No axis gets more of the bytes than one of time among numbers does. */
    size_t axis_cells = all_cells * TIME_WEIGHT / KDE_MAX(shape->axes, TIME_WEIGHT);
    size_t most = KDE_MAX(axis_cells, FEWEST_CELLS);

    for (CountTable *table = counts->tables; table < counts->tables + counts->table_count; table++)
        if (table->axis != NO_AXIS && (table->group_mask != 0 || shape->group_columns == 0))
            table->limit = KDE_MIN(table->limit, most);
}
