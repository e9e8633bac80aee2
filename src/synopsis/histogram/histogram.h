/*
 * One column by itself: its values in order, cut into buckets whose rows, ends and mean are exact. It is
 * planned from a sample (histogram_plan.h), counted by a scan (histogram_counts.h) and built from those
 * counts (histogram_build.h).
 */
#ifndef KDE_HISTOGRAM_H
#define KDE_HISTOGRAM_H

#include "synopsis/common/value.h"

/* No bucket is empty, and each has a row at its low end and at its high end. */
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

/* Fills in the fields that are not stored. */
void histogram_derive(const Host *host, Histogram *histogram, Coding coding);

static inline double histogram_bucket_rows(const Histogram *histogram, size_t bucket)
{
    return histogram->before[bucket + 1] - histogram->before[bucket];
}

static inline Real histogram_bucket_width(const Histogram *histogram, Coding coding, size_t bucket)
{
    return raw_distance(coding, histogram->low[bucket], histogram->high[bucket]);
}

/* The CLASS_BIT of each special class that has rows. */
static inline unsigned specials_with_rows(const double *specials)
{
    unsigned present = 0;

    for (int c = 0; c < SPECIAL_CLASSES; c++)
        if (specials[c] > 0)
            present |= CLASS_BIT(c);
    return present;
}

/* The floating value that stands for so many units of the last decimal place. */
static inline double histogram_decimal_value(const Histogram *histogram, double units)
{
    double value = units / histogram->decimals;

    return histogram->single ? (float)value : value;
}

#endif
