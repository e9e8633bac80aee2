/* What a scan has counted. Summaries of parts of a table merge into the same result in any order. */
#ifndef KDE_TREE_COUNTS_H
#define KDE_TREE_COUNTS_H

#include "synopsis/common/exact_sum.h"
#include "synopsis/tree/layout.h"

typedef struct SliceSummary {
    uint64_t count;
    int64_t low, high;
    Total sum;
} SliceSummary;

typedef struct AxisSummary {
    size_t slice_count;
    SliceSummary *slices;
    uint64_t specials[SPECIAL_CLASSES];
    int64_t floor, ceiling; /* rows outside these are held, and are in no slice or cell yet */
} AxisSummary;

typedef struct BinSummary {
    uint64_t count;
    uint32_t end, low_complement; /* 1 + the highest code, and ~ the lowest: both start at 0 and grow */
} BinSummary;

/* One axis of a joint cell. */
typedef struct CellAxisSummary {
    Total sum;
    BinSummary bins[CELL_BINS];
    uint64_t specials[SPECIAL_CLASSES];
} CellAxisSummary;

typedef struct Summary {
    Shape shape;
    bool joint;
    AxisSummary axes[KDE_MAX_DIMS];
    /* A group that the pilot missed gets one cell, after the planned ones. */
    Labels labels;
    size_t planned_groups, planned_cells, cell_count, cell_capacity;
    CellAxisSummary *cell_axes; /* cell by cell, axis by axis */
    Rows held;
    uint64_t probe_rows[PROBES];
    Misfits misfits;
} Summary;

Summary summary_create(const Host *host, const Layout *layout);
/* Gives every label its cell. */
void summary_extend(const Host *host, Summary *summary);
bool summary_fits(const Summary *summary, const Layout *layout);
/* KDE_DAMAGED if the two did not come from one layout. */
KdeStatus summary_merge(const Host *host, Summary *summary, const Summary *other);
Bytes summary_encode(const Host *host, Summary *summary);
KdeStatus summary_decode(const Host *host, Bytes bytes, Summary *summary);

static inline size_t unplanned_cell(const Summary *summary, size_t group)
{
    return summary->planned_cells + group - summary->planned_groups;
}

static inline void slice_add(SliceSummary *slice, Coding coding, int64_t key)
{
    slice->low = slice->count == 0 || key < slice->low ? key : slice->low;
    slice->high = slice->count == 0 || key > slice->high ? key : slice->high;
    slice->count++;
    total_add(&slice->sum, coding, key);
}

#endif
