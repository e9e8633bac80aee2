/* What a scan has counted for a tree. Counts of parts of a table merge into the same result in any order. */
#ifndef KDE_TREE_COUNTS_H
#define KDE_TREE_COUNTS_H

#include "synopsis/common/exact_sum.h"
#include "synopsis/histogram/histogram_counts.h"
#include "synopsis/tree/layout.h"

typedef struct BinCounts {
    uint64_t count;
    uint32_t end, low_complement; /* 1 + the highest code, and ~ the lowest: both start at 0 and grow */
} BinCounts;

typedef struct CellAxisCounts {
    ExactSum sum;
    BinCounts bins[CELL_BINS];
    uint64_t specials[SPECIAL_CLASSES];
} CellAxisCounts;

typedef struct TreeCounts {
    Shape shape;
    bool joint;
    HistogramCounts axes[KDE_MAX_DIMS];
    /* The layout's labels, and then those of groups that the sample missed. */
    Labels labels;
    size_t planned_groups, planned_cells, cell_count, cell_capacity;
    CellAxisCounts *cell_axes; /* cell by cell, axis by axis */
    Rows held;                 /* those that may be extreme, and are in no bucket or cell */
    uint64_t training_rows[TRAINING_BOXES];
    Misfits misfits;
} TreeCounts;

TreeCounts tree_counts_create(const Host *host, const TreeLayout *layout);
/* Gives each new label its cell. */
void tree_counts_extend(const Host *host, TreeCounts *counts);
/* Whether the counts have the layout's shape, and its numbers of buckets, groups and cells. */
bool tree_counts_fit(const TreeCounts *counts, const TreeLayout *layout);
/* KDE_DAMAGED if the two cannot have come from one layout. */
KdeStatus tree_counts_merge(const Host *host, TreeCounts *counts, const TreeCounts *other);

static inline size_t unplanned_cell(const TreeCounts *counts, size_t group)
{
    return counts->planned_cells + group - counts->planned_groups;
}

/* The planned cells, and after them one for each group that the sample missed. */
static inline size_t cells_for_labels(const TreeCounts *counts)
{
    return counts->joint ? unplanned_cell(counts, counts->labels.count) : 0;
}

#endif
