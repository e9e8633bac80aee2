/* Makes a tree, from the rows of a sample or from the counts of a scan. */
#ifndef KDE_TREE_BUILD_H
#define KDE_TREE_BUILD_H

#include "synopsis/tree/tree.h"
#include "synopsis/tree/tree_counts.h"

typedef struct BuiltTree {
    Tree tree;
    Bytes *labels; /* of its groups */
} BuiltTree;

/* A whole or a textbook tree. It can be encoded, but answers nothing until it has been decoded again. */
KdeStatus build_from_sample(const Host *host, const Sample *sample, TreeKind kind, bool grouped,
                            const Bandwidth *bandwidth, BuiltTree *built);
/* A calibrated tree. This uses up the counts, and gives KDE_DAMAGED if they do not fit the layout. */
KdeStatus build_from_tree_counts(const Host *host, const TreeLayout *layout, TreeCounts *counts,
                                 const Bandwidth *bandwidth, BuiltTree *built);

#endif
