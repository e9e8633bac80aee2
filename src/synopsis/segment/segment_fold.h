/* Folds changed rows into the grids of a stored segment, and leaves its tree as it is. */
#ifndef KDE_SEGMENT_FOLD_H
#define KDE_SEGMENT_FOLD_H

#include "synopsis/common/spelling.h"
#include "synopsis/grid/changed_rows.h"
#include "synopsis/grid/grid_groups.h"

typedef struct SegmentFold {
    Bytes content; /* in a format with folds */
    const ChangedRows *rows;
    const Spelling *spellings; /* of the segment's values and the rows' together */
    unsigned zoned;            /* a bit for each axis whose days are those of the zone */
    Zone zone;
    Dictionaries *dictionaries; /* the segment's, which gain the rows' values */
} SegmentFold;

typedef struct FoldedSegment {
    Bytes content;
    size_t groups; /* of all group columns together, with those that no longer have rows */
} FoldedSegment;

/* KDE_DAMAGED if the rows cannot be changes to those of the segment. */
KdeStatus fold_into_segment(const Host *host, const SegmentFold *fold, FoldedSegment *folded);
/*
 * Whether some float that has gone was so large that its rounding would dwarf the sum of those that are left.
 */
bool loses_a_sum(const Grid *grid, const GridShape *shape, const ChangedRows *rows);

#endif
