/*
 * Plans a tree's layout from a sample: each column's buckets and extremes, the cells, and the training boxes.
 * The sample decides only where rows are counted. The counts themselves come from the scan, and are exact.
 */
#ifndef KDE_LAYOUT_PLAN_H
#define KDE_LAYOUT_PLAN_H

#include "synopsis/tree/layout.h"

/* `sample_size` is the user's budget of points, which the numbers of buckets, cells and extremes follow. */
KdeStatus layout_plan(const Host *host, const Sample *sample, size_t sample_size, bool grouped,
                      TreeLayout *layout);

#endif
