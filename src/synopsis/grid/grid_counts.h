/*
 * A census is what a scan counts for the grids: a table of cells for the groups, and two for each axis,
 * without and with the groups. An axis also has one for each group column alone, since those can afford
 * finer steps than all the groups together. Each table starts fine, and climbs its ladder
 * whenever it has too many cells. So it ends at the finest step that fits, in whatever order rows and workers
 * arrive.
 */
#ifndef KDE_GRID_COUNTS_H
#define KDE_GRID_COUNTS_H

#include "synopsis/common/exact_sum.h"
#include "synopsis/common/sample.h"
#include "synopsis/grid/bucket_widths.h"
#include "synopsis/grid/grid.h"
#include "synopsis/pairs/pairs_counts.h"

#define MOST_SINGLE_TABLES 64
#define MAX_CENSUS_TABLES (1 + 2 * KDE_MAX_DIMS + MOST_SINGLE_TABLES)
#define MAX_CENSUS_CELLS (UINT64_C(1) << 24)
#define CHUNK_CELLS 256
/* The least limit of a table. */
#define FEWEST_CELLS 256

/* A cell has only as much of this as its column's coding needs. */
typedef struct ColumnCensus {
    uint64_t nulls : 56, specials : 8;
    int64_t low, high; /* low > high without finite values */
    union {
        struct {
            UInt128 sum, squares;
        } whole;
        struct {
            Total sum, squares;
        } real;
    };
} ColumnCensus;

/* The columns follow it. */
typedef struct CensusCell {
    int64_t slot;
    uint32_t group, class;
    uint64_t rows;
} CensusCell;

typedef struct CensusTable {
    int axis, level; /* past the top level, the table is given up */
    unsigned group_mask;
    size_t limit, count;
    char **chunks;
    size_t chunk_count, chunk_capacity;
    uint32_t *index; /* an open hash table of cell + 1 */
    size_t index_size;
    int64_t last_key, last_slot;
    bool has_last;
} CensusTable;

/* Keys are `origin` plus multiples of `step`, which is 0 while they are all the same. */
typedef struct Lattice {
    bool started;
    int64_t origin;
    uint64_t step;
} Lattice;

typedef struct Census {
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
    CensusTable tables[MAX_CENSUS_TABLES];
    size_t offsets[MAX_GRID_COLUMNS], cell_bytes;
} Census;

typedef struct CensusRow {
    uint32_t group; /* an index into the labels */
    ValueClass classes[MAX_GRID_COLUMNS];
    int64_t keys[MAX_GRID_COLUMNS];
} CensusRow;

/* Limits the tables so that their cells fit in about `memory` bytes. */
void census_init(Census *census, const GridShape *shape, unsigned zoned, Zone zone, size_t memory);
/* Further limits the tables by all group columns to the cells that so many bytes could store. */
void census_limit_cells(Census *census, size_t bytes);
/* census_start.c. `rows` is about how many the scan will count. */
KdeStatus census_start_from_pilot(const Host *host, Census *census, const Sample *pilot, double rows);
void census_add(const Host *host, Census *census, const CensusRow *row);
/* KDE_DAMAGED if the two did not start alike. */
KdeStatus census_merge(const Host *host, Census *census, const Census *other);
/* Adds a cell that was counted at the table's level or a finer one, as `group`. */
void census_add_cell(const Host *host, Census *census, CensusTable *table, const CensusCell *cell,
                     uint32_t group);

/* A label is its columns' values, each ended by a zero byte. Takes the first off; no size if there is none.
 */
Bytes take_value(Bytes *label);
void cell_clear(const Census *census, CensusCell *cell);
void cell_merge(const Census *census, CensusCell *cell, const CensusCell *other);

/* census_format.c. An empty census is the instruction for a scan. */
Bytes census_encode(const Host *host, Census *census);
KdeStatus census_decode(const Host *host, Bytes bytes, Census *census);

static inline Ladder census_ladder(const Census *census, int axis)
{
    return (Ladder){census->shape.codings[axis], census->zoned & 1U << axis ? &census->zone : NULL};
}

static inline bool table_given_up(const Census *census, const CensusTable *table)
{
    return table->axis != NO_AXIS && table->level > top_level(census->shape.codings[table->axis]);
}

static inline CensusCell *census_cell(const Census *census, const CensusTable *table, size_t index)
{
    return (CensusCell *)(table->chunks[index / CHUNK_CELLS] + index % CHUNK_CELLS * census->cell_bytes);
}

static inline ColumnCensus *cell_column(const Census *census, const CensusCell *cell, int column)
{
    return (ColumnCensus *)((const char *)cell + census->offsets[column]);
}

#endif
