/*
 * Where a scan puts each row, planned from the pilot. Every column is cut into slices; a value's code is
 * the number of its slice. A k-d tree over codes, one for each group, leads to the joint cells.
 */
#ifndef KDE_LAYOUT_H
#define KDE_LAYOUT_H

#include "synopsis/common/sample.h"

#define MAX_SLICES 524288
#define MAX_EXTREMES 4096
#define PROBES 512
#define PROBE_MAX_AXES 4
#define ALL_GROUPS UINT32_MAX

/* In the tree, special values take ranks around the codes: NULL, -Infinity, codes, Infinity, NaN. */
#define FIRST_CODE_RANK 2

typedef struct LayoutAxis {
    size_t edge_count; /* slice c holds the keys above edge c - 1, up to and including edge c */
    int64_t *edges;
    int64_t floor, ceiling; /* only keys outside these can be extreme */
} LayoutAxis;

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
typedef struct Probe {
    uint32_t group;
    int axis_count;
    struct {
        int axis;
        uint32_t low, high; /* in codes shifted by probe_shift */
    } sides[PROBE_MAX_AXES];
} Probe;

typedef struct Layout {
    Shape shape;
    LayoutAxis axes[KDE_MAX_DIMS];
    size_t extremes; /* rows kept exactly at each end of each column */
    bool joint;      /* one column with no groups needs its slices alone */
    Labels labels;
    uint32_t *roots; /* for each label */
    size_t split_count, cell_count, probe_count;
    Split *splits;
    BinEdges *bins; /* cell by cell, axis by axis */
    Probe *probes;
    /* Not sent to the scan: */
    uint8_t *depths; /* of the split between each cell and the one before */
    uint8_t *ranks;  /* cell by cell, axis by axis: the slots of its CELL_POINTS kernels */
    bool *has_points;
} Layout;

KdeStatus layout_plan(const Host *host, const Sample *pilot, size_t sample_size, bool grouped,
                      Layout *layout);
Bytes layout_encode(const Host *host, Layout *layout);
KdeStatus layout_decode(const Host *host, Bytes bytes, Layout *layout);

/* slices.c: cuts sorted keys into about `budget` slices. */
struct Keyed;
void plan_slices(const Host *host, const struct Keyed *sorted, size_t count, size_t budget, LayoutAxis *axis);

/* tree.c: `ranks` and `quantiles` give each pilot row's place on each axis, row by row. */
KdeStatus plan_tree(const Host *host, const Sample *pilot, const uint32_t *ranks, const float *quantiles,
                    size_t budget, Layout *layout);
/* Bins for a cell that the pilot never saw. */
BinEdges even_bins(const LayoutAxis *axis);

static inline uint32_t special_rank(const LayoutAxis *axis, ValueClass class)
{
    return class < CLASS_PLUS_INFINITY ? class : (uint32_t)axis->edge_count + 1 + class;
}

static inline bool rank_is_code(const LayoutAxis *axis, uint32_t rank)
{
    return rank - FIRST_CODE_RANK <= axis->edge_count;
}

/* Probes end on at most 1024 places an axis, so that the scan's tables for them stay in the cache. */
static inline int probe_shift(const LayoutAxis *axis)
{
    int shift = 0;
    while (axis->edge_count >> shift >= 1024)
        shift++;
    return shift;
}

#endif
