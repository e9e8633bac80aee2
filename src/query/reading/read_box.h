/*
 * Adds what a tree says of one box to one partial: as exact totals where it is sure, and else as estimates.
 */
#ifndef KDE_READ_BOX_H
#define KDE_READ_BOX_H

#include "query/reading/segment_view.h"

/* `classes` are those of the partial. */
const Refusal *read_box(const SegmentView *view, const Selection *box, const int *classes,
                        PartialTable *table);
/* Whether a box of this tree that cuts no cell gives a measure's sum to the last digit. */
bool tree_sums_exactly(const Tree *tree, int axis);

#endif
