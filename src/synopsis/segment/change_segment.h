/* Makes a segment of the rows that have come, or of those that have gone: a tree, and no grids. */
#ifndef KDE_CHANGE_SEGMENT_H
#define KDE_CHANGE_SEGMENT_H

#include "synopsis/grid/changed_rows.h"
#include "synopsis/grid/grid_groups.h"
#include "synopsis/segment/segment.h"
#include "synopsis/tree/tree.h"

typedef struct ChangeSpec {
    const Directory *table; /* of the synopsis's first segment */
    SegmentRole role;
    bool is_gone;
    const ChangedRows *rows; /* of the axes; a tree that keeps every row may have the measures too */
    bool has_groups;         /* otherwise every row has the empty label */
    /* For a tree of cells: */
    size_t points; /* 0 to keep every row instead */
    size_t sample_rows;
    uint64_t seed;
    const Bandwidth *bandwidth;
} ChangeSpec;

/* There must be some such row. */
KdeStatus make_change_segment(const Host *host, const ChangeSpec *spec, Dictionaries *dictionaries,
                              Bytes *content);

#endif
