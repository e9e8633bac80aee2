/* What a scan has counted. Counts of parts of a table merge into the same result in any order. */
#ifndef KDE_TREE_COUNTS_H
#define KDE_TREE_COUNTS_H

#include "synopsis/common/exact_sum.h"
#include "synopsis/tree/layout.h"

typedef struct BucketCounts {
    uint64_t count;
    int64_t low, high;
    ExactSum sum;
} BucketCounts;

typedef struct HistogramCounts {
    size_t bucket_count;
    BucketCounts *buckets;
    uint64_t specials[SPECIAL_CLASSES];
    int64_t floor, ceiling; /* rows outside these are held, and are in no bucket or cell yet */
} HistogramCounts;

typedef struct BinCounts {
    uint64_t count;
    uint32_t end, low_complement; /* 1 + the highest code, and ~ the lowest: both start at 0 and grow */
} BinCounts;

/* One axis of a joint cell. */
typedef struct CellAxisCounts {
    ExactSum sum;
    BinCounts bins[CELL_BINS];
    uint64_t specials[SPECIAL_CLASSES];
} CellAxisCounts;

typedef struct TreeCounts {
    Shape shape;
    bool joint;
    HistogramCounts axes[KDE_MAX_DIMS];
    /* A group that the sample missed gets one cell, after the planned ones. */
    Labels labels;
    size_t planned_groups, planned_cells, cell_count, cell_capacity;
    CellAxisCounts *cell_axes; /* cell by cell, axis by axis */
    Rows held;
    uint64_t training_rows[TRAINING_BOXES];
    Misfits misfits;
} TreeCounts;

TreeCounts tree_counts_create(const Host *host, const TreeLayout *layout);
/* Gives every label its cell. */
void tree_counts_extend(const Host *host, TreeCounts *counts);
bool tree_counts_fits(const TreeCounts *counts, const TreeLayout *layout);
/* KDE_DAMAGED if the two did not come from one layout. */
KdeStatus tree_counts_merge(const Host *host, TreeCounts *counts, const TreeCounts *other);
Bytes tree_counts_encode(const Host *host, TreeCounts *counts);
KdeStatus tree_counts_decode(const Host *host, Bytes bytes, TreeCounts *counts);

static inline size_t unplanned_cell(const TreeCounts *counts, size_t group)
{
    return counts->planned_cells + group - counts->planned_groups;
}

static inline void bucket_add(BucketCounts *bucket, Coding coding, int64_t key)
{
    bucket->low = bucket->count == 0 || key < bucket->low ? key : bucket->low;
    bucket->high = bucket->count == 0 || key > bucket->high ? key : bucket->high;
    bucket->count++;
    exact_sum_add(&bucket->sum, coding, key);
}

#endif
