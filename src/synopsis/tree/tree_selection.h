/* Estimates a box from whatever the tree has: its cells and pairs, or the textbook estimator's kernels. */
#ifndef KDE_TREE_SELECTION_H
#define KDE_TREE_SELECTION_H

#include "synopsis/estimates/estimate.h"
#include "synopsis/tree/tree.h"

/* A box in one synopsis's tree. */
typedef struct Selection {
    const Tree *tree;
    Box box;
    const uint32_t *groups; /* NULL for all */
    size_t group_count;
    bool cautious; /* as in a Question */
} Selection;

/* The selection's rows that also have a value in `set` on the axis. */
KdeStatus count_within(const Host *host, const Selection *selection, int axis, ValueSet set, Quantity *rows);
/* With NO_AXIS it counts rows. WANT_SUM adds the sum, and WANT_SQUARES the deviation as well. */
KdeStatus estimate_selection(const Host *host, const Selection *selection, int axis, unsigned wanted,
                             Estimate *estimate);

#endif
