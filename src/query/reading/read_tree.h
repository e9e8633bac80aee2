/* A pass over a tree: one box for each class of the groups and class of each axis. */
#ifndef KDE_READ_TREE_H
#define KDE_READ_TREE_H

#include "query/reading/segment_view.h"

typedef enum {
    TREE_AS_FIRST_CHOICE, /* there is another way to read the segment, which is better than many boxes */
    TREE_AS_LAST_RESORT
} TreeRole;

/* Leaves `*done` false, and adds nothing, if the pass would cost more than it is worth in that role. */
const Refusal *read_tree(const SegmentView *view, TreeRole role, PartialTable *table, Unseen *unseen,
                         bool *done);

#endif
