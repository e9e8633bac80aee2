/*
 * A segment's grid counts, before and after the scan. They are the exact totals that its grids are rolled up
 * from, and carry the counts of the tree's pairs too.
 */
#ifndef KDE_SEGMENT_GRIDS_H
#define KDE_SEGMENT_GRIDS_H

#include "maintenance/segment_tree.h"
#include "synopsis/grid/grid_counts.h"

/* The call that counts a replicate, or a FULL_SCAN. It starts from the sample of a tree with a layout. */
AggregateCall prepare_grid_counts(const BuildPlan *plan, int replicate, const SegmentTree *tree);
/* After the scan. The plan's shape is still the one that the call was prepared with. */
void read_grid_counts(const BuildPlan *plan, const AggregateCall *call, GridCounts *counts);
double rows_in_grid_counts(const GridCounts *counts);
/* The most bytes that the tree's pairs may take. */
size_t room_for_pairs(const BuildPlan *plan, const SegmentTree *tree);

/* A bit for each axis whose days depend on a time zone. */
unsigned zoned_axes(const SynopsisSpec *spec);
/* UTC if no axis needs a zone, or the server does not know the definition's. */
Zone zone_of_grids(const SynopsisSpec *spec);

#endif
