/*
 * A counts is what a scan counts for the grids: a table of cells for the groups, and two for each axis,
 * without and with the groups. An axis also has one for each group column alone, since those can afford
 * finer steps than all the groups together. Each table starts fine, and climbs its ladder
 * whenever it has too many cells. So it ends at the finest step that fits, in whatever order rows and workers
 * arrive.
 */
#ifndef KDE_GRID_COUNTS_H
#define KDE_GRID_COUNTS_H

#include "synopsis/common/exact_sum.h"
#include "synopsis/common/sample.h"
#include "synopsis/common/spelling.h"
#include "synopsis/grid/bucket_widths.h"
#include "synopsis/grid/grid.h"
#include "synopsis/pairs/pairs_counts.h"

#define MOST_SINGLE_TABLES 64
#define MAX_COUNT_TABLES (1 + 2 * KDE_MAX_DIMS + MOST_SINGLE_TABLES)
#define MAX_COUNT_CELLS (UINT64_C(1) << 24)
#define CHUNK_CELLS 256
/* The least limit of a table. */
#define FEWEST_CELLS 256

/* A cell has only as much of this as its column's coding needs. */
typedef struct ColumnCounts {
    uint64_t nulls : 56, specials : 8;
    int64_t low, high; /* low > high without finite values */
    union {
        struct {
            UInt128 sum, squares;
        } whole;
        struct {
            ExactSum sum, squares;
        } real;
    };
} ColumnCounts;

/* The columns follow it. */
typedef struct CountCell {
    int64_t bucket;
    uint32_t group, class;
    uint64_t rows;
} CountCell;

typedef struct CountTable {
    int axis, level; /* past the top level, the table is given up */
    unsigned group_mask;
    size_t limit, count;
    char **chunks;
    size_t chunk_count, chunk_capacity;
    uint32_t *index; /* an open hash table of cell + 1 */
    size_t index_size;
    int64_t last_key, last_bucket;
    bool has_last;
} CountTable;

/* Keys are `origin` plus multiples of `step`, which is 0 while they are all the same. */
typedef struct Lattice {
    bool started;
    int64_t origin;
    uint64_t step;
} Lattice;

typedef struct GridCounts {
    GridShape shape;
    unsigned zoned; /* a bit for each axis whose days are those of the zone */
    Zone zone;
    uint8_t needed_scales[MAX_GRID_COLUMNS]; /* as in Misfits */
    Spelling spellings[MAX_GRID_COLUMNS];    /* a scan notes those that it is not given as unknown */
    Lattice lattices[KDE_MAX_DIMS];
    Labels labels;
    /* For each label and group column, the first label that has the same value there: */
    Labels values[MAX_GROUP_COLUMNS];
    uint32_t *first_with_value[MAX_GROUP_COLUMNS], *stand_ins;
    size_t value_capacities[MAX_GROUP_COLUMNS], stand_in_count, stand_in_capacity;
    Pairs pairs;
    int table_count;
    CountTable tables[MAX_COUNT_TABLES];
    size_t offsets[MAX_GRID_COLUMNS], cell_bytes;
} GridCounts;

typedef struct GridRow {
    uint32_t group; /* an index into the labels */
    ValueClass classes[MAX_GRID_COLUMNS];
    int64_t keys[MAX_GRID_COLUMNS];
} GridRow;

void grid_counts_add(const Host *host, GridCounts *counts, const GridRow *row);
/* KDE_DAMAGED if the two did not start alike. */
KdeStatus grid_counts_merge(const Host *host, GridCounts *counts, const GridCounts *other);
/* Adds a cell that was counted at the table's level or a finer one, as `group`. */
void grid_counts_add_cell(const Host *host, GridCounts *counts, CountTable *table, const CountCell *cell,
                          uint32_t group);

void cell_clear(const GridCounts *counts, CountCell *cell);
void cell_merge(const GridCounts *counts, CountCell *cell, const CountCell *other);

static inline Bucketing axis_bucketing(const GridCounts *counts, int axis)
{
    return (Bucketing){counts->shape.codings[axis], counts->zoned & 1U << axis ? &counts->zone : NULL};
}

static inline bool table_given_up(const GridCounts *counts, const CountTable *table)
{
    return table->axis != NO_AXIS && table->level > top_level(counts->shape.codings[table->axis]);
}

static inline CountCell *count_cell(const GridCounts *counts, const CountTable *table, size_t index)
{
    return (CountCell *)(table->chunks[index / CHUNK_CELLS] + index % CHUNK_CELLS * counts->cell_bytes);
}

static inline ColumnCounts *cell_column(const GridCounts *counts, const CountCell *cell, int column)
{
    return (ColumnCounts *)((const char *)cell + counts->offsets[column]);
}

#endif
