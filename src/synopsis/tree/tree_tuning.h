/*
 * Fits a tree to its training boxes, whose exact counts the scan found: first how wide the kernels should be
 * on each axis, and then the parameters of error_model.h.
 */
#ifndef KDE_TREE_TUNING_H
#define KDE_TREE_TUNING_H

#include "synopsis/tree/layout.h"
#include "synopsis/tree/tree.h"

/* The tree has been decoded. `training_rows` has each box's exact count. */
KdeStatus tree_tune(const Host *host, Tree *tree, const TreeLayout *layout, const uint64_t *training_rows,
                    const uint32_t *group_of_label);

#endif
