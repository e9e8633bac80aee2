/*
 * Answers about one column. The buckets that a range covers are exact, so all of its error comes from the
 * two that its ends may fall in.
 */
#ifndef KDE_HISTOGRAM_READ_H
#define KDE_HISTOGRAM_READ_H

#include "synopsis/estimates/quantity.h"
#include "synopsis/histogram/histogram.h"

/* Values that are spread evenly over a width w have the variance w^2 / 12. */
#define UNIFORM_DIVISOR 12

/* A place in a column's order, with what lies below it. */
typedef struct Cut {
    uint32_t bucket;       /* the first that is not wholly below */
    bool clean;            /* none of that bucket is below */
    double rows, variance; /* of all the finite values below */
    Real part;             /* the sum of the part of that bucket that is below */
    Real value;            /* where a cut that is not clean falls */
} Cut;

/* Two for each range of the set: the cut just below it, and the one just above. */
Cut *histogram_cuts(const Host *host, const Histogram *histogram, Coding coding, const ValueSet *set);
/* `cuts` are the set's. Its special values are counted, and not summed. */
Tally histogram_tally(const Histogram *histogram, Coding coding, const ValueSet *set, const Cut *cuts,
                      Real centre);

#endif
