/*
 * What a scan counts for the grids: hash tables with a cell for each bucket and group. One table has only the
 * groups. Each axis has two, without and with the groups, and also one for each group column alone, since
 * those can afford finer buckets than all the groups together.
 *
 * A table starts fine, and goes to the next level of bucket_widths.h whenever it has too many cells. So it
 * ends at the finest level that fits, in whatever order rows and workers arrive.
 */
#ifndef KDE_GRID_COUNTS_H
#define KDE_GRID_COUNTS_H

#include "synopsis/common/exact_sum.h"
#include "synopsis/common/sample.h"
#include "synopsis/common/spelling.h"
#include "synopsis/grid/bucket_widths.h"
#include "synopsis/grid/grid.h"
#include "synopsis/pairs/pairs_counts.h"

/* Of the tables by one group column, on all axes together. */
#define MOST_SINGLE_TABLES 64
#define MAX_COUNT_TABLES (1 + 2 * KDE_MAX_DIMS + MOST_SINGLE_TABLES)
/* The least and the greatest limit on a table's cells. */
#define FEWEST_CELLS 256
#define MAX_COUNT_CELLS (UINT64_C(1) << 24)
/* Cells are allocated so many at a time, and a growing table does not copy them. */
#define CHUNK_CELLS 256
/* A time axis gets this many times the room of a number axis, since dashboards filter by time first. */
#define TIME_WEIGHT 4

/* A cell has only as much of this as its column's coding needs. */
typedef struct ColumnCounts {
    uint64_t nulls : 56;
    uint64_t specials : 8; /* the CLASS_BIT of each infinity or NaN */
    int64_t low, high;     /* low > high without finite values */
    union {
        struct {
            UInt128 sum, squares;
        } whole;
        struct {
            ExactSum sum, squares;
        } real;
    };
} ColumnCounts;

/* A cell's key in its table, and its rows. The ColumnCounts follow it. */
typedef struct CountCell {
    int64_t bucket; /* from bucket_start; 0 with no axis, or for a special class */
    uint32_t group; /* an index into the labels */
    uint32_t class; /* the ValueClass on the axis */
    uint64_t rows;
} CountCell;

typedef struct CountTable {
    int axis, level; /* past the top level, the table is given up */
    unsigned group_mask;
    size_t limit, count; /* of cells */
    char **chunks;
    size_t chunk_count, chunk_capacity;
    uint32_t *slots; /* an open hash table of cell + 1 */
    size_t slot_count;
    /* The last row's bucket, which spares finding it again for the same key. */
    int64_t last_key, last_bucket;
    bool has_last;
} CountTable;

/* Keys are `origin` plus multiples of `step`, which is 0 while they are all the same. */
typedef struct Lattice {
    bool started;
    int64_t origin;
    uint64_t step;
} Lattice;

/* In a table by one group column, the first label that has a value stands for all labels that have it. */
typedef struct Representatives {
    Labels values[MAX_GROUP_COLUMNS];
    uint32_t *of_value[MAX_GROUP_COLUMNS];
    size_t value_capacities[MAX_GROUP_COLUMNS];
    uint32_t *of_label; /* by label, and then by group column */
    size_t label_count, label_capacity;
} Representatives;

typedef struct GridCounts {
    GridShape shape;
    unsigned zoned; /* a bit for each axis whose days are those of the zone */
    Zone zone;
    uint8_t needed_scales[MAX_GRID_COLUMNS]; /* as in Misfits */
    Spelling spellings[MAX_GRID_COLUMNS];    /* a scan notes those that it is not given as unknown */
    Lattice lattices[KDE_MAX_DIMS];
    Labels labels;
    Representatives representatives;
    Pairs pairs;
    int table_count;
    CountTable tables[MAX_COUNT_TABLES]; /* the first has no axis */
    size_t offsets[MAX_GRID_COLUMNS];    /* of each column in a cell */
    size_t cell_bytes;
} GridCounts;

typedef struct GridRow {
    uint32_t group; /* an index into the labels */
    ValueClass classes[MAX_GRID_COLUMNS];
    int64_t keys[MAX_GRID_COLUMNS];
} GridRow;

void grid_counts_add(const Host *host, GridCounts *counts, const GridRow *row);
/* KDE_DAMAGED if their columns or their pairs differ. The other's pairs must have been flushed. */
KdeStatus grid_counts_merge(const Host *host, GridCounts *counts, const GridCounts *other);
/* Adds a cell that was counted at the table's level or a finer one, as `group`. */
void grid_counts_add_cell(const Host *host, GridCounts *counts, CountTable *table, const CountCell *cell,
                          uint32_t group);

/* NULL if there is no such table. */
CountTable *find_count_table(const GridCounts *counts, int axis, unsigned group_mask);

/* Room for so many cells, one after the other. */
char *allocate_cells(const Host *host, const GridCounts *counts, size_t count);
void cell_clear(const GridCounts *counts, CountCell *cell);
/* Adds the other's rows and totals, and keeps the cell's key. */
void cell_merge(const GridCounts *counts, CountCell *cell, const CountCell *other);

static inline bool is_time_axis(const GridShape *shape, int axis)
{
    return axis != NO_AXIS && !shape->codings[axis].summable;
}

static inline int axis_weight(const GridShape *shape, int axis)
{
    return is_time_axis(shape, axis) ? TIME_WEIGHT : 1;
}

static inline Bucketing axis_bucketing(const GridCounts *counts, int axis)
{
    bool zoned = counts->zoned & (1U << axis);

    return (Bucketing){.coding = counts->shape.codings[axis], .zone = zoned ? &counts->zone : NULL};
}

/* The level of a table on this axis that is no longer counted. */
static inline int given_up_level(const GridCounts *counts, int axis)
{
    return top_level(counts->shape.codings[axis]) + 1;
}

static inline bool table_given_up(const GridCounts *counts, const CountTable *table)
{
    return table->axis != NO_AXIS && table->level >= given_up_level(counts, table->axis);
}

static inline CountCell *count_cell(const GridCounts *counts, const CountTable *table, size_t index)
{
    return (CountCell *)(table->chunks[index / CHUNK_CELLS] + index % CHUNK_CELLS * counts->cell_bytes);
}

static inline ColumnCounts *cell_column(const GridCounts *counts, const CountCell *cell, int column)
{
    return (ColumnCounts *)((const char *)cell + counts->offsets[column]);
}

static inline bool has_finite_values(const ColumnCounts *column)
{
    return column->low <= column->high;
}

#endif
