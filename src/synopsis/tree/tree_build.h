/* Makes a synopsis from a sample and, for the calibrated estimator, the counts of a scan. */
#ifndef KDE_TREE_BUILD_H
#define KDE_TREE_BUILD_H

#include "synopsis/tree/tree.h"
#include "synopsis/tree/tree_counts.h"

typedef struct BuiltTree {
    Tree tree;
    Bytes *labels; /* of its groups */
} BuiltTree;

/* The first makes a whole or a textbook synopsis from the sample's rows. */
KdeStatus build_from_sample(const Host *host, const Sample *sample, TreeKind kind, bool grouped,
                            const Bandwidth *bandwidth, BuiltTree *built);
KdeStatus build_from_tree_counts(const Host *host, const TreeLayout *layout, TreeCounts *counts,
                                 const Bandwidth *bandwidth, BuiltTree *built);

#endif
