/* Tallies a box: by walking the tree of cells, or for the textbook estimator by integrating its kernels. */
#ifndef KDE_TREE_WALK_H
#define KDE_TREE_WALK_H

#include "synopsis/estimates/quantity.h"
#include "synopsis/tree/error_model.h"
#include "synopsis/tree/tree.h"

typedef struct Question {
    const Box *box;
    const uint32_t *groups; /* NULL for all */
    size_t group_count;
    int sum_axis;  /* or NO_AXIS; the box admits only finite values on it */
    Real centre;   /* in raw units, as the tally is */
    bool cautious; /* see error_model.h */
} Question;

/* For calibrated and whole synopses. `terms`, if given, receives those of the count. */
Tally tally_cells(const Host *host, const Tree *tree, const Question *question, ErrorTerms *terms);

#endif
