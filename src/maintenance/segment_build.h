/*
 * Reads one table's rows and makes the segments of its synopses. A segment takes four steps:
 *
 * 1. Each structure prepares an aggregate call: the tree from a sample (segment_tree.h, sample_draw.h), and
 * the grids from the same one (segment_grids.h).
 * 2. One scan runs all the calls (table_scan.h). Segments of every row share it with the table's other
 * synopses.
 * 3. Each structure reads its call's result. If a numeric did not fit its coding, the segment starts again.
 * 4. The structures are encoded and joined (segment_finish.h).
 *
 * A further structure that is counted in the scan gets an aggregate like that of grid_aggregate.c, a file
 * like segment_grids.c, a call in prepare_segment, a reading in complete_segment, and a part in
 * finish_segment.
 */
#ifndef KDE_SEGMENT_BUILD_H
#define KDE_SEGMENT_BUILD_H

#include "maintenance/segment_finish.h"

#include "utils/relcache.h"

/* What was made for a SynopsisSpec. */
typedef struct NewSynopsis {
    List *segments;    /* NewSegments */
    int64 rows, bytes; /* of all of them */
    int sample_size;   /* the definition's, or less to fit max_bytes */
    Remarks remarks;
} NewSynopsis;

/* Returns a NewSynopsis, with at least one segment, for each SynopsisSpec. In the table owner's scope. */
List *build_segments(Relation table, TableScan *scan, const List *specs);

#endif
