/* Answers about one column, from its buckets. */
#ifndef KDE_HISTOGRAM_H
#define KDE_HISTOGRAM_H

#include "synopsis/estimates/quantity.h"

/* A place in a column's order, with what lies below it. */
typedef struct Cut {
    uint32_t bucket; /* the first that is not wholly below */
    bool clean;      /* none of that bucket is below */
    double rows, variance;
    Real part;  /* the sum of the part of that bucket that is below */
    Real value; /* where a cut that is not clean falls */
} Cut;

void histogram_derive(const Host *host, Histogram *histogram, Coding coding);
/* The cuts at both ends of each range of the set. */
Cut *histogram_cuts(const Host *host, const Histogram *histogram, Coding coding, const ValueSet *set);
Tally histogram_tally(const Histogram *histogram, Coding coding, const ValueSet *set, const Cut *cuts,
                      Real centre);

#endif
