/* Reads one table's rows and makes the segments of its synopses. */
#ifndef KDE_SEGMENT_BUILD_H
#define KDE_SEGMENT_BUILD_H

#include "catalog/catalog.h"
#include "maintenance/table_scan.h"

#include "synopsis/tree/tree_bandwidth.h"
#include "synopsis/tree/tree_build.h"

/* A segment that is ready to be stored. */
typedef struct NewSegment {
    Bytes content;
    List *group_texts;
    int64 rows, bytes;
    bool sampled;
    ArrayType *bandwidth;
} NewSegment;

/* One synopsis to be made. */
typedef struct SynopsisSpec {
    Definition definition;
    List *columns, *group_by, *measures; /* Columns */
    double table_bytes;                  /* of the rows that are read, which limits the grids */
    const pg_tz *session_zone;           /* for a definition from version 1.0, which has none */
    /* Results: */
    List *segments; /* NewSegments; never empty */
    int64 rows, bytes;
    Remarks remarks;
} SynopsisSpec;

/* Fills a list of SynopsisSpecs. Those that read every row share one scan. Runs in the table owner's scope.
 */
void build_segments(Relation table, TableScan *scan, const List *specs);

#endif
