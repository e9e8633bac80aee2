/*
 * Shares out the cells of a bucket that holds keys of several classes. synopsis/grid/grid_estimate.c has the
 * model.
 */
#ifndef KDE_READ_CUT_BUCKET_H
#define KDE_READ_CUT_BUCKET_H

#include "query/conditions/class_ranges.h"
#include "query/reading/grid_cursor.h"

/*
 * `ranges` are the two or more that meet the bucket, and `guide` is from guide_of_grid. It stops once the
 * effort is spent, so the caller must check that.
 */
void read_cut_bucket(GridCursor *cursor, const Grid *guide, size_t bucket, const ClassRange *ranges,
                     size_t count);

#endif
