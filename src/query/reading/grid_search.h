/* Finds the grid of a segment that a pass should read. A grid has one axis at most. */
#ifndef KDE_GRID_SEARCH_H
#define KDE_GRID_SEARCH_H

#include "query/conditions/class_ranges.h"
#include "query/reading/segment_view.h"

typedef struct GridChoice {
    const Grid *grid;   /* NULL if none will do */
    int input;          /* that the pass needs as the grid's axis, or NO_AXIS */
    ClassRanges ranges; /* of that axis, if the pass divides rows by it */
} GridChoice;

/* The smallest grid that no bound cuts, which gives exact totals. */
const Refusal *choose_uncut_grid(const SegmentView *view, const Pass *pass, GridChoice *choice);
/* The finest grid that suits the pass, cut or not. */
const Refusal *choose_finest_grid(const SegmentView *view, const Pass *pass, GridChoice *choice);
/* The cells of that one, without reading it; 0 if there is none. */
size_t finest_grid_cells(const SegmentView *view, const Pass *pass);

/* The finest grid of the same axis over all groups, or else the grid itself. NULL if it cannot be read. */
const Grid *guide_of_grid(const SegmentView *view, const Grid *grid);
/* Whether the grid has this input as its axis, unless that is NO_AXIS, and the query's group columns. */
bool grid_suits(const SegmentView *view, int input, const GridEntry *entry);

#endif
