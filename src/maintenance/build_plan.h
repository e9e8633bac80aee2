/* How one synopsis is being built: what holds for all of its segments. */
#ifndef KDE_BUILD_PLAN_H
#define KDE_BUILD_PLAN_H

#include "maintenance/synopsis_spec.h"
#include "maintenance/table_scan.h"
#include "synopsis/grid/grid.h"
#include "synopsis/tree/tree_bandwidth.h"

/* A segment is of one replicate of a block sample, numbered from 0, or else of every row. */
#define FULL_SCAN (-1)

typedef struct BuildPlan {
    /* Settled before the first segment: */
    const SynopsisSpec *spec;
    Host host;
    TableScan *scan;
    int64 pages;       /* 0 where blocks cannot be chosen: in a foreign table, or among listed rows */
    double block_rows; /* estimated */
    bool has_grids;
    size_t grid_counts_memory;
    /* Revised as the build learns of the rows: */
    GridShape shape;      /* a coding widens when a numeric does not fit it */
    size_t points;        /* of the tree; lowered if the synopsis exceeds max_bytes */
    bool tree_has_groups; /* cleared if the tree cannot afford them */
    Remarks remarks;
} BuildPlan;

/* The Columns of a scan: `count` of the axes and measures from `first` on, and then `group_by`. */
List *columns_to_scan(const BuildPlan *plan, int first, int count, const List *group_by);
/* The spec's group columns, or NIL if the tree does without them. */
const List *tree_group_columns(const BuildPlan *plan);
/*
 * Gives `count` columns, from `first` on, the decimal scales that a scan found them to need. Returns whether
 * any changed. The keys of that scan are then of no use, and it must be run again.
 */
bool widen_codings(BuildPlan *plan, const uint8_t *needed_scales, int first, int count);

#endif
