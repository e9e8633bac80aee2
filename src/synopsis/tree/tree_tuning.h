/* Fits a tree's kernels and intervals to its training boxes. */
#ifndef KDE_TREE_TUNING_H
#define KDE_TREE_TUNING_H

#include "synopsis/tree/layout.h"
#include "synopsis/tree/tree.h"

KdeStatus tree_tune(const Host *host, Tree *tree, const TreeLayout *layout, const uint64_t *training_rows,
                    const uint32_t *group_of_label);

#endif
