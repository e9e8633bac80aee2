/* Turns a segment's tree and grid counts into the bytes and the group values that the catalog stores. */
#ifndef KDE_SEGMENT_FINISH_H
#define KDE_SEGMENT_FINISH_H

#include "maintenance/segment_grids.h"
#include "synopsis/grid/grid_groups.h"

/* A segment that is ready to be stored. */
typedef struct NewSegment {
    Bytes content;
    List *group_texts;
    int64 rows;  /* of the table, that it stands for */
    int64 bytes; /* of the content and the groups' values */
    bool sampled;
    ArrayType *bandwidth; /* NULL with no axes */
} NewSegment;

/* Of a replicate, or FULL_SCAN. The counts are all zeros if the plan has no grids. */
NewSegment *finish_segment(const BuildPlan *plan, int replicate, const SegmentTree *tree, GridCounts *counts);
/* Adds their values to its group texts, and counts their bytes. */
void add_dictionaries(NewSegment *segment, const Dictionaries *dictionaries);

#endif
