/*
 * Where a scan puts each row. Every column is cut into buckets, and a value's code is the number of its
 * bucket. A k-d tree over codes, one for each group, leads to the cells. A layout is planned from the sample
 * (layout_plan.h) and sent to every worker (layout_format.h), so that their counts can be merged.
 */
#ifndef KDE_LAYOUT_H
#define KDE_LAYOUT_H

#include "synopsis/common/sample.h"
#include "synopsis/histogram/histogram_plan.h"
#include "synopsis/tree/cell_axis.h"

#define MAX_EXTREMES 4096
#define TRAINING_BOXES 512
#define MOST_TRAINING_AXES 4
/* Training boxes end on at most so many places an axis, so that the scan's tables stay in the cache. */
#define MOST_TRAINING_PLACES 1024
#define ALL_GROUPS UINT32_MAX

/* A rank puts codes and special values in one order: NULL, -Infinity, the codes, Infinity, NaN. */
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

typedef struct TrainingSide {
    int axis;
    uint32_t low, high; /* places, which are codes shifted by training_shift; both are included */
} TrainingSide;

/* A box whose exact count the scan finds, to tune the kernels and the intervals against. */
typedef struct TrainingBox {
    uint32_t group; /* a label's number, or ALL_GROUPS */
    int axis_count;
    TrainingSide sides[MOST_TRAINING_AXES];
} TrainingBox;

typedef struct TreeLayout {
    Shape shape;
    HistogramPlan axes[KDE_MAX_DIMS];
    size_t extremes; /* rows kept exactly at each end of each column */
    bool joint;      /* it has cells; one column with no groups needs its buckets alone */
    Labels labels;
    uint32_t *roots; /* the first split of each label */
    size_t split_count, cell_count, training_count;
    Split *splits;
    BinEdges *bins; /* cell by cell, axis by axis */
    TrainingBox *training_boxes;
    /* Not sent to the scan: */
    uint8_t *depths;        /* of the split between each cell and the one before */
    uint8_t *kernel_strata; /* cell by cell, axis by axis: those of its CELL_POINTS kernels */
    bool *has_kernels;
} TreeLayout;

static inline uint32_t special_rank(const HistogramPlan *axis, ValueClass class)
{
    uint32_t codes = (uint32_t)axis->edge_count + 1;

    return class < CLASS_PLUS_INFINITY ? class : codes + class;
}

/* The ranks below the first code wrap around, so one comparison does for both ends. */
static inline bool rank_is_code(const HistogramPlan *axis, uint32_t rank)
{
    return rank - FIRST_CODE_RANK <= axis->edge_count;
}

static inline int training_shift(const HistogramPlan *axis)
{
    int shift = 0;

    while (axis->edge_count >> shift >= MOST_TRAINING_PLACES)
        shift++;
    return shift;
}

#endif
