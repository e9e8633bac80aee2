/*
 * Plans from a sample where the buckets of a histogram end: a frequent value alone, and the rest in equal
 * shares that get finer towards the tails. A poor plan costs accuracy and nothing else, since the scan counts
 * each bucket exactly.
 */
#ifndef KDE_HISTOGRAM_PLAN_H
#define KDE_HISTOGRAM_PLAN_H

#include "synopsis/common/sorting.h"

#define MAX_HISTOGRAM_BUCKETS 524288

/* A value's code is the number of its planned bucket. */
typedef struct HistogramPlan {
    size_t edge_count; /* bucket c holds the keys above edge c - 1, up to and including edge c */
    int64_t *edges;
    int64_t floor, ceiling; /* only keys outside these can be extreme */
} HistogramPlan;

/* Cuts sorted keys into `budget` buckets, and more for the tails, the gaps and around frequent values. */
void plan_buckets(const Host *host, const Keyed *sorted, size_t count, size_t budget, HistogramPlan *plan);

#endif
