/* Answers about one column, from its buckets. */
#ifndef KDE_HISTOGRAM_H
#define KDE_HISTOGRAM_H

#include "synopsis/estimates/quantity.h"

/* One column by itself, as buckets that are not empty, in order. */
typedef struct Histogram {
    size_t count;
    int64_t *low, *high;
    double *before;     /* rows in earlier buckets; one more entry holds them all */
    double *mean_place; /* where the bucket's mean lies, from 0 at low to 1 at high */
    uint64_t step;      /* of the lattice that the buckets' ends lie on */
    double specials[SPECIAL_CLASSES];
    /* Derived: */
    double decimals;     /* 10^k if floating values look like decimals of k places; otherwise 0 */
    double decimal_step; /* of their lattice, in the last place */
    bool single;         /* they are those decimals in single precision */
    Real *sum_before;    /* running sums, counted from the bucket nearest zero so that they do not cancel */
} Histogram;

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
