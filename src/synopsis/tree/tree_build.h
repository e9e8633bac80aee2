/* Makes a synopsis from a sample and, for the calibrated estimator, the counts of a scan. */
#ifndef KDE_TREE_BUILD_H
#define KDE_TREE_BUILD_H

#include "synopsis/tree/tree_counts.h"
#include "synopsis/tree/tree_format.h"

typedef struct BuiltTree {
    Tree tree;
    Bytes *labels; /* of its groups */
} BuiltTree;

/* kernel_choice.c: what a selector had to work around. */
typedef struct Remarks {
    unsigned constant_axes;
    bool too_few, collinear, at_bound;
} Remarks;

/* Always gives a usable bandwidth, in raw units, for `sample_size` points. */
KdeStatus choose_bandwidth(const Host *host, const Sample *sample, Method method, size_t sample_size,
                           Bandwidth *bandwidth, Remarks *remarks);
/* How many rows of a block are alike, from a sample that is in the table's order. */
KdeStatus measure_clustering(const Host *host, const Sample *sample, double block_rows, Sampling *sampling);

/* assemble.c. The first makes a whole or a textbook synopsis from the sample's rows. */
KdeStatus build_from_sample(const Host *host, const Sample *sample, TreeKind kind, bool grouped,
                            const Bandwidth *bandwidth, BuiltTree *built);
KdeStatus build_from_tree_counts(const Host *host, const TreeLayout *layout, TreeCounts *counts,
                                 const Bandwidth *bandwidth, BuiltTree *built);

/* row_order.c: orders rows by group, and inside each as a k-d tree. Their order on entry does not matter. */
KdeStatus order_rows(const Host *host, Rows *rows);

/* tuning.c */
KdeStatus tune(const Host *host, Tree *tree, const TreeLayout *layout, const uint64_t *training_rows,
               const uint32_t *group_of_label);

#endif
