/* Makes the stored fields of a histogram, from rows or from the counts of a scan. */
#ifndef KDE_HISTOGRAM_BUILD_H
#define KDE_HISTOGRAM_BUILD_H

#include "synopsis/histogram/histogram.h"
#include "synopsis/histogram/histogram_counts.h"

/* Gives each distinct value on the axis a bucket, so that every answer is exact. */
KdeStatus histogram_from_rows(const Host *host, const Rows *rows, int axis, Histogram *histogram);

/* One column, as a scan has left it. */
typedef struct ScannedColumn {
    Coding coding;
    const HistogramPlan *plan;
    HistogramCounts *counts;
    const Rows *held; /* rows whose finite values are in no bucket yet */
    int axis;         /* of the column in those rows */
} ScannedColumn;

/*
 * Drops the empty buckets, and gives each extreme value one of its own. The other held values are added to
 * the counts. For each code and the one after the last, `bucket_of_code` receives the first bucket that is
 * not before it.
 */
KdeStatus histogram_from_counts(const Host *host, const ScannedColumn *column, Histogram *histogram,
                                uint32_t *bucket_of_code);

/* Special values included. */
double histogram_total_rows(const Histogram *histogram);

#endif
