/* Adds whole cells of one grid to their partials. A served query spends most of its time here. */
#ifndef KDE_GRID_CURSOR_H
#define KDE_GRID_CURSOR_H

#include "query/reading/group_classes.h"

#include "synopsis/grid/grid_read.h"

typedef struct GridCursor {
    const SegmentView *view;
    const Grid *grid;
    int input; /* of the grid's axis, or NO_AXIS if the pass does not use that */
    GroupClasses groups;
    PartialTable *table;
    /* The partial that each class of the groups was last added to, which spares most hashing: */
    Partial **recent;
    int recent_count;
} GridCursor;

/* After read_group_values. */
GridCursor start_grid_cursor(const SegmentView *view, const Grid *grid, int input, PartialTable *table);
Partial *partial_of_classes(GridCursor *cursor, int group_class, int axis_class);
void add_cell(const GridCursor *cursor, const CellPlace *place, Partial *partial);
/* The cells of a special value, or of a bucket, which is all of one class. `run` is as in first_cell. */
void add_run(GridCursor *cursor, size_t run, int axis_class);

#endif
