/* What a scan has counted in the planned buckets of one column. Counts merge to the same in any order. */
#ifndef KDE_HISTOGRAM_COUNTS_H
#define KDE_HISTOGRAM_COUNTS_H

#include "synopsis/common/exact_sum.h"
#include "synopsis/histogram/histogram_plan.h"

typedef struct BucketCounts {
    uint64_t count;
    int64_t low, high;
    ExactSum sum;
} BucketCounts;

typedef struct HistogramCounts {
    size_t bucket_count;
    BucketCounts *buckets; /* by code */
    uint64_t specials[SPECIAL_CLASSES];
    int64_t floor, ceiling; /* keys outside these are extreme: the scan holds their rows back */
} HistogramCounts;

HistogramCounts histogram_counts_create(const Host *host, const HistogramPlan *plan);
/* Both have as many buckets. */
void histogram_counts_merge(HistogramCounts *counts, const HistogramCounts *other);

static inline void bucket_add(BucketCounts *bucket, Coding coding, int64_t key)
{
    /* Written as choices, so that the scan's inner loop need not branch on the key. */
    bucket->low = bucket->count == 0 || key < bucket->low ? key : bucket->low;
    bucket->high = bucket->count == 0 || key > bucket->high ? key : bucket->high;
    bucket->count++;
    exact_sum_add(&bucket->sum, coding, key);
}

#endif
