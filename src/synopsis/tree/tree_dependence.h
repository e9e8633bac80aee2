/* Fills in the dependence of a synopsis's Tuning, from boxes over all groups whose exact counts are known. */
#ifndef KDE_TREE_DEPENDENCE_H
#define KDE_TREE_DEPENDENCE_H

#include "synopsis/estimates/quantity.h"
#include "synopsis/tree/error_model.h"
#include "synopsis/tree/tree.h"

typedef struct KnownError {
    unsigned axes; /* that the box bounds */
    double error;  /* the size of that of the tree's count */
    ErrorTerms terms;
} KnownError;

/* Every two axes of a box take the blame for its error. */
void raise_dependence(Tuning *tuning, const KnownError *errors, size_t count);
/* The pairs give boxes on just two axes, so these replace what the training boxes have shown. */
KdeStatus measure_dependence_by_pairs(const Host *host, Tree *tree, const Pairs *pairs);

#endif
