#include "synopsis/grid/grid_counts_plan.h"

/* With no groups: a year of hours with their edges, or the values of most integer measures. */
#define MOST_TIME_CELLS 20000
#define MOST_NUMBER_CELLS 4096

/* Time axes get this many times the memory of number axes, since dashboards filter by time first. */
#define TIME_WEIGHT 4
#define MOST_CELLS_A_WEIGHT 65536
#define FEWEST_BYTES_A_COLUMN 5
#define FEWEST_BYTES_A_FLOAT 20

static size_t column_bytes(Coding coding)
{
    return !coding.summable  ? offsetof(ColumnCounts, whole)
           : coding.floating ? sizeof(ColumnCounts)
                             : offsetof(ColumnCounts, whole) + 2 * sizeof(UInt128);
}

void grid_counts_init(GridCounts *counts, const GridShape *shape, unsigned zoned, Zone zone, size_t memory)
{
    unsigned all = (1U << shape->group_columns) - 1;
    size_t weights = 0;
    int singles = 0;

    *counts = (GridCounts){.shape = *shape, .zoned = zoned, .zone = zone, .cell_bytes = sizeof(CountCell)};
    for (int c = 0; c < shape->columns; c++) {
        counts->offsets[c] = counts->cell_bytes;
        counts->cell_bytes += column_bytes(shape->codings[c]);
    }
    /* Limits are weights at first. */
    counts->tables[counts->table_count++] = (CountTable){.axis = NO_AXIS, .group_mask = all};
    for (int a = 0; a < shape->axes; a++) {
        bool time = !shape->codings[a].summable;
        counts->tables[counts->table_count++] = (CountTable){.axis = a, .limit = time ? TIME_WEIGHT : 1};
        if (all != 0)
            counts->tables[counts->table_count++] =
                (CountTable){.axis = a, .group_mask = all, .limit = time ? TIME_WEIGHT : 1};
        for (int c = 0;
             shape->group_columns > 1 && c < shape->group_columns && singles++ < MOST_SINGLE_TABLES; c++)
            counts->tables[counts->table_count++] =
                (CountTable){.axis = a, .group_mask = 1U << c, .limit = time ? TIME_WEIGHT : 1};
    }
    /* Tables by one column seldom fill, so they are counted at a quarter. */
    for (const CountTable *table = counts->tables; table < counts->tables + counts->table_count; table++)
        weights += table->group_mask == all ? 4 * table->limit : table->group_mask != 0 ? table->limit : 0;
    size_t share =
        KDE_CLAMP(4 * memory / counts->cell_bytes / KDE_MAX(weights, 1), FEWEST_CELLS, MOST_CELLS_A_WEIGHT);
    for (CountTable *table = counts->tables; table < counts->tables + counts->table_count; table++) {
        size_t alone = table->limit == TIME_WEIGHT ? MOST_TIME_CELLS : MOST_NUMBER_CELLS;
        table->limit = table->axis == NO_AXIS
                           ? MAX_COUNT_CELLS
                           : KDE_MIN(table->limit * share, table->group_mask == 0 ? alone : SIZE_MAX);
    }
}

void grid_counts_limit_cells(GridCounts *counts, size_t bytes)
{
    const GridShape *shape = &counts->shape;
    size_t cell_bytes = FEWEST_BYTES_A_COLUMN;

    for (int c = 0; c < shape->columns; c++)
        cell_bytes += shape->codings[c].floating ? FEWEST_BYTES_A_FLOAT : FEWEST_BYTES_A_COLUMN;
    /* No axis gets more of the bytes than one of time among numbers does. */
    size_t most = KDE_MAX(bytes / cell_bytes * TIME_WEIGHT / KDE_MAX(shape->axes, TIME_WEIGHT), FEWEST_CELLS);
    for (CountTable *table = counts->tables; table < counts->tables + counts->table_count; table++)
        if (table->axis != NO_AXIS && (table->group_mask != 0 || shape->group_columns == 0))
            table->limit = KDE_MIN(table->limit, most);
}
