/*
 * Chooses which of a segment's structures a pass reads, and has it read. The exact ways come first: a grid
 * that no bound cuts, and then a table that is kept whole. Only then is the tree or a cut grid asked for
 * estimates, whichever knows more.
 */
#ifndef KDE_CHOOSE_STRUCTURE_H
#define KDE_CHOOSE_STRUCTURE_H

#include "query/reading/segment_view.h"

typedef enum {
    READ_GRID,
    READ_TREE
} Structure;

const Refusal *read_best_structure(const SegmentView *view, PartialTable *table, Unseen *unseen,
                                   Structure *read);
/* For a segment that a fold has made, which has only a tree. */
const Refusal *read_changed_rows(const SegmentView *view, PartialTable *table, Unseen *unseen);

#endif
