/* Where the buckets of a histogram are to end, planned from a sample. */
#ifndef KDE_HISTOGRAM_PLAN_H
#define KDE_HISTOGRAM_PLAN_H

#include "synopsis/common/sorting.h"

#define MAX_HISTOGRAM_BUCKETS 524288

typedef struct HistogramPlan {
    size_t edge_count; /* bucket c holds the keys above edge c - 1, up to and including edge c */
    int64_t *edges;
    int64_t floor, ceiling; /* only keys outside these can be extreme */
} HistogramPlan;

/* Cuts sorted keys into about `budget` buckets. */
void plan_buckets(const Host *host, const Keyed *sorted, size_t count, size_t budget, HistogramPlan *axis);

#endif
