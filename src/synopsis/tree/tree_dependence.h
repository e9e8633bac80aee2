/*
 * Measures how far two axes can depend on each other inside the cells, beyond what the kernels know: as when
 * one shop's amounts are all zero. All cut cells then err in the same direction, and a box's error is some
 * share of its coherent term (error_model.h). The largest share among boxes with known counts, over all
 * groups, is kept. An average would not do, since such dependence is often confined to a few values.
 */
#ifndef KDE_TREE_DEPENDENCE_H
#define KDE_TREE_DEPENDENCE_H

#include "synopsis/tree/error_model.h"
#include "synopsis/tree/tree.h"

/* How the tree did on a box whose count is known. */
typedef struct KnownError {
    unsigned axes; /* that the box bounds */
    double error;  /* absolute, in rows */
    ErrorTerms terms;
} KnownError;

/* Every two axes of a box take the blame for its error. */
void raise_dependence(Tuning *tuning, const KnownError *errors, size_t count);
/* The pairs give boxes on just two axes, so these replace what the training boxes have shown. */
KdeStatus measure_dependence_by_pairs(const Host *host, Tree *tree, const Pairs *pairs);

#endif
