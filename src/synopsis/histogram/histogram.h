/* Answers about one column, from its slices. */
#ifndef KDE_HISTOGRAM_H
#define KDE_HISTOGRAM_H

#include "synopsis/estimates/quantity.h"

/* A place in a column's order, with what lies below it. */
typedef struct Cut {
    uint32_t slice; /* the first that is not wholly below */
    bool clean;     /* none of that slice is below */
    double rows, variance;
    Real part;  /* the sum of the part of that slice that is below */
    Real value; /* where a cut that is not clean falls */
} Cut;

void marginal_derive(const Host *host, Marginal *marginal, Coding coding);
/* The cuts at both ends of each range of the set. */
Cut *marginal_cuts(const Host *host, const Marginal *marginal, Coding coding, const ValueSet *set);
Tally marginal_tally(const Marginal *marginal, Coding coding, const ValueSet *set, const Cut *cuts,
                     Real centre);

#endif
