#include "synopsis/histogram/histogram_counts.h"

HistogramCounts histogram_counts_create(const Host *host, const HistogramPlan *plan)
{
    size_t bucket_count = plan->edge_count + 1;

    return (HistogramCounts){.bucket_count = bucket_count,
                             .buckets = KDE_NEW(host, BucketCounts, bucket_count),
                             .floor = plan->floor,
                             .ceiling = plan->ceiling};
}

static void merge_bucket(BucketCounts *bucket, const BucketCounts *other)
{
    if (bucket->count == 0) {
        *bucket = *other;
    } else if (other->count > 0) {
        bucket->count += other->count;
        bucket->low = KDE_MIN(bucket->low, other->low);
        bucket->high = KDE_MAX(bucket->high, other->high);
        exact_sum_merge(&bucket->sum, other->sum);
    }
}

void histogram_counts_merge(HistogramCounts *counts, const HistogramCounts *other)
{
    /* Only beyond the wider limits have both scans held back every row. */
    counts->floor = KDE_MIN(counts->floor, other->floor);
    counts->ceiling = KDE_MAX(counts->ceiling, other->ceiling);

    for (int c = 0; c < SPECIAL_CLASSES; c++)
        counts->specials[c] += other->specials[c];
    for (size_t code = 0; code < counts->bucket_count; code++)
        merge_bucket(&counts->buckets[code], &other->buckets[code]);
}
