/*
 * A grid holds exact totals. It cuts one axis, or none, into buckets at round values, and has a cell for each
 * bucket and group that has rows. Its numbers are bit-packed, and are read where they lie.
 *
 * A scan fills count tables (grid_counts.h), which are sorted (grid_sort.h), and rolled up (grid_rollup.h)
 * into the grids that the budget buys (grid_choice.h). Changed rows are folded in (grid_fold.h). A query adds
 * up whole cells (grid_read.h), and estimates those that it cuts (grid_estimate.h).
 */
#ifndef KDE_GRID_H
#define KDE_GRID_H

#include "synopsis/grid/packed_array.h"

/* The columns that have totals: the axes, and then the measures. */
typedef struct GridShape {
    int axes, columns, group_columns;
    Coding codings[MAX_GRID_COLUMNS];
} GridShape;

/* Groups, as the place of each group column's value in that column's dictionary. */
typedef struct GroupTable {
    size_t count;
    Packed ids[MAX_GROUP_COLUMNS];
} GroupTable;

/* What a cell stores of one column. docs/format.md defines each. */
typedef enum {
    TOTAL_NULLS,
    TOTAL_SPECIALS,
    TOTAL_LOW,
    TOTAL_SPAN,
    TOTAL_SUM,
    TOTAL_SUM_HIGH,
    TOTAL_SQUARES,
    TOTAL_SQUARES_HIGH,
    TOTAL_FIELDS
} TotalField;

/* For one column: each field, of every cell. */
typedef Packed PackedTotals[TOTAL_FIELDS];

/* Among TOTAL_SPECIALS: the cell has infinities or NaN, and no finite value. */
#define ONLY_SPECIALS CLASS_BIT(CLASS_FINITE)
/*
 * Also among them, after a fold: the row that had the least key, the greatest, or a special value may be
 * gone.
 */
#define LOW_IN_DOUBT (ONLY_SPECIALS << 1)
#define HIGH_IN_DOUBT (ONLY_SPECIALS << 2)
#define SPECIALS_IN_DOUBT (ONLY_SPECIALS << 3)
/* The second word of a floating sum has this bit, and above it the wear of its Totals. */
#define SUM_IS_SHRUNK 1U
/* A floating sum beyond the range of a double is stored times this. */
#define SUM_SHRINKAGE 0x1p-64L

/* Sorted ranges of keys that do not overlap, each with a value at both ends, if no rows have gone. */
typedef struct Buckets {
    size_t count;
    int64_t *low, *high;
    uint64_t lattice; /* every key in a bucket is a multiple of this above the bucket's low end */
} Buckets;

typedef struct Grid {
    int axis;            /* with NO_AXIS, all rows are in one bucket */
    unsigned group_mask; /* a bit for each group column that it tells apart */
    GroupTable groups;
    Buckets buckets;
    /*
     * The cells lie in runs: one for each special class of the axis, and then one for each bucket. This has
     * the start of each run, and the end of the last.
     */
    uint32_t *first_cell;
    Packed cell_group, cell_rows;
    PackedTotals *totals; /* by column */
} Grid;

static inline size_t grid_cell_count(const Grid *grid)
{
    return grid->first_cell[SPECIAL_CLASSES + grid->buckets.count];
}

/* What is known of a grid before it is read. */
typedef struct GridEntry {
    int axis;
    unsigned group_mask;
    size_t cells, buckets;
    int level;           /* of bucket_widths.h; from format 3 on */
    size_t offset, size; /* of its bytes in the segment */
} GridEntry;

static inline unsigned every_group_column(const GridShape *shape)
{
    return (1U << shape->group_columns) - 1;
}

#endif
