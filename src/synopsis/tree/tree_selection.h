/*
 * Estimates a box from whatever the tree has: its cells and pairs, or the textbook estimator's kernels. This
 * turns their tallies into the column's units, and adds the doubt that comes from rounded keys and sums.
 */
#ifndef KDE_TREE_SELECTION_H
#define KDE_TREE_SELECTION_H

#include "synopsis/estimates/estimate.h"
#include "synopsis/tree/tree.h"

/* A box in some groups of one tree. */
typedef struct Selection {
    const Tree *tree;
    Box box;
    const uint32_t *groups; /* NULL for all */
    size_t group_count;
    bool cautious; /* see error_model.h */
} Selection;

/* Both give KDE_TOO_COSTLY once the host's effort is spent. */

/* The selection's rows that also have a value in `set` on the axis. It does not use the pairs. */
KdeStatus count_within(const Host *host, const Selection *selection, int axis, ValueSet set, Quantity *rows);
/*
 * Counts the values on the axis that are not NULL, or with NO_AXIS the rows. WANT_SUM adds the sum of the
 * finite ones. A tree has no squares: WANT_SQUARES asks for the `deviation` that an average's interval needs.
 */
KdeStatus estimate_selection(const Host *host, const Selection *selection, int axis, unsigned wanted,
                             Estimate *estimate);

#endif
