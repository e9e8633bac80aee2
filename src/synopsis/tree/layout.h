/*
 * Where a scan puts each row, planned from the sample. Every column is cut into buckets; a value's code is
 * the number of its bucket. A k-d tree over codes, one for each group, leads to the joint cells.
 */
#ifndef KDE_LAYOUT_H
#define KDE_LAYOUT_H

#include "synopsis/common/sample.h"
#include "synopsis/histogram/histogram_plan.h"
#include "synopsis/tree/cell_axis.h"

#define MAX_EXTREMES 4096
#define TRAINING_BOXES 512
#define MOST_TRAINING_AXES 4
#define ALL_GROUPS UINT32_MAX

/* In the tree, special values take ranks around the codes: NULL, -Infinity, codes, Infinity, NaN. */
#define FIRST_CODE_RANK 2

/* Ranks up to the threshold go to the next node, and others to `link`. A leaf links to its cell. */
typedef struct Split {
    uint32_t threshold, link;
    uint8_t axis;
    bool leaf;
} Split;

/* The first code of every bin but the first. */
typedef struct BinEdges {
    uint32_t first[CELL_BINS - 1];
} BinEdges;

/* A box whose exact count the scan finds, to tune the kernels and the intervals against. */
typedef struct TrainingBox {
    uint32_t group;
    int axis_count;
    struct {
        int axis;
        uint32_t low, high; /* in codes shifted by training_shift */
    } sides[MOST_TRAINING_AXES];
} TrainingBox;

typedef struct TreeLayout {
    Shape shape;
    HistogramPlan axes[KDE_MAX_DIMS];
    size_t extremes; /* rows kept exactly at each end of each column */
    bool joint;      /* one column with no groups needs its buckets alone */
    Labels labels;
    uint32_t *roots; /* for each label */
    size_t split_count, cell_count, training_count;
    Split *splits;
    BinEdges *bins; /* cell by cell, axis by axis */
    TrainingBox *training_boxes;
    /* Not sent to the scan: */
    uint8_t *depths;        /* of the split between each cell and the one before */
    uint8_t *kernel_strata; /* cell by cell, axis by axis: the strata of its CELL_POINTS kernels */
    bool *has_kernels;
} TreeLayout;

KdeStatus layout_plan(const Host *host, const Sample *sample, size_t sample_size, bool grouped,
                      TreeLayout *layout);
Bytes layout_encode(const Host *host, TreeLayout *layout);
KdeStatus layout_decode(const Host *host, Bytes bytes, TreeLayout *layout);

/* tree.c: `ranks` and `quantiles` give each sample row's place on each axis, row by row. */
KdeStatus plan_cells(const Host *host, const Sample *sample, const uint32_t *ranks, const float *quantiles,
                     size_t budget, TreeLayout *layout);
/* Bins for a cell that the sample never saw. */
BinEdges even_bins(const HistogramPlan *axis);

static inline uint32_t special_rank(const HistogramPlan *axis, ValueClass class)
{
    return class < CLASS_PLUS_INFINITY ? class : (uint32_t)axis->edge_count + 1 + class;
}

static inline bool rank_is_code(const HistogramPlan *axis, uint32_t rank)
{
    return rank - FIRST_CODE_RANK <= axis->edge_count;
}

/* Training boxes end on at most 1024 places an axis, so that the scan's tables for them stay in the cache. */
static inline int training_shift(const HistogramPlan *axis)
{
    int shift = 0;
    while (axis->edge_count >> shift >= 1024)
        shift++;
    return shift;
}

#endif
