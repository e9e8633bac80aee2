#include "synopsis/histogram/histogram_format.h"

/* Below this, a double's 53 bits are enough to get a whole sum back from its ratio to the span. */
#define MAX_INTEGER_SPAN 0x1p50
/* The low bit of a bucket's coded sum: it counts units, not steps of the lattice. */
#define SUM_OFF_LATTICE 1

/* Of integers, the sum above the low end is a small integer, which is stored in place of the ratio. */
static double transfer_mean_place(Stream *stream, Coding coding, const Histogram *histogram, size_t bucket,
                                  double rows)
{
    double mean_place = histogram->mean_place[bucket];
    double span = rows * (double)key_distance(histogram->low[bucket], histogram->high[bucket]);
    uint64_t step = histogram->step;

    /* Two rows are the bucket's ends. */
    if (rows == 2)
        return 0.5;
    if (coding.floating || span >= MAX_INTEGER_SPAN)
        return stream_double(stream, mean_place, 0, 1);

    uint64_t above = (uint64_t)round(mean_place * span);
    uint64_t coded = above % step == 0 ? (above / step) << 1 : above << 1 | SUM_OFF_LATTICE;
    coded = stream_uint(stream, coded, UINT64_MAX);

    double unit = coded & SUM_OFF_LATTICE ? 1 : (double)step;
    mean_place = (double)(coded >> 1) * unit / span;
    return stream_require(stream, mean_place <= 1) ? mean_place : 0;
}

/* Each end but the very first is stored as the steps that it lies above the end before it. */
static void transfer_bucket(Stream *stream, Coding coding, Histogram *histogram, size_t bucket)
{
    int64_t largest_key = greatest_key(coding);
    int64_t *low = histogram->low, *high = histogram->high;
    double before = histogram->before[bucket];
    double rows =
        transfer_row_count(stream, histogram_bucket_rows(histogram, bucket), MAX_ROW_COUNT - before);

    histogram->before[bucket + 1] = before + rows;
    if (bucket == 0)
        low[bucket] = stream_key(stream, coding, low[bucket]);
    else
        low[bucket] = stream_steps(stream, histogram->step, high[bucket - 1], low[bucket], largest_key);

    if (rows > 1)
        high[bucket] = stream_steps(stream, histogram->step, low[bucket], high[bucket], largest_key);
    else
        high[bucket] = low[bucket];

    if (high[bucket] > low[bucket])
        histogram->mean_place[bucket] = transfer_mean_place(stream, coding, histogram, bucket, rows);
    stream_require(stream, rows > 0 && (bucket == 0 || low[bucket] > high[bucket - 1]));
}

double histogram_transfer(Stream *stream, Coding coding, Histogram *histogram)
{
    double special_rows = transfer_special_rows(stream, histogram->specials);

    histogram->step = 1 + stream_uint(stream, histogram->step - 1, UINT64_MAX - 1);
    histogram->count = stream_uint(stream, histogram->count, UINT32_MAX - 1);
    STREAM_ARRAY(stream, histogram->low, histogram->count);
    STREAM_ARRAY(stream, histogram->high, histogram->count);
    STREAM_ARRAY(stream, histogram->before, histogram->count);
    STREAM_ARRAY(stream, histogram->mean_place, histogram->count);

    for (size_t bucket = 0; bucket < histogram->count && !stream->failed; bucket++)
        transfer_bucket(stream, coding, histogram, bucket);
    return special_rows + histogram->before[histogram->count];
}

void histogram_plan_transfer(Stream *stream, Coding coding, HistogramPlan *plan)
{
    plan->floor = stream_key(stream, coding, plan->floor);
    plan->ceiling = stream_key(stream, coding, plan->ceiling);
    stream_require(stream, plan->floor <= plan->ceiling);

    plan->edge_count = stream_uint(stream, plan->edge_count, MAX_HISTOGRAM_BUCKETS - 1);
    STREAM_ARRAY(stream, plan->edges, plan->edge_count);

    /* Distances keep the edges in order, and the limit leaves a key above the last. */
    int64_t previous = INT64_MIN;
    for (size_t e = 0; e < plan->edge_count; e++) {
        uint64_t distance = stream_uint(stream, key_distance(previous, plan->edges[e]),
                                        key_distance(previous, INT64_MAX - 1));
        plan->edges[e] = key_advance(previous, distance);
        previous = plan->edges[e];
    }
}

static void transfer_bucket_counts(Stream *stream, Coding coding, BucketCounts *bucket)
{
    bucket->count = stream_uint(stream, bucket->count, MAX_ROW_COUNT);
    if (bucket->count == 0)
        return;
    bucket->low = stream_key(stream, coding, bucket->low);
    bucket->high = stream_key(stream, coding, bucket->high);
    exact_sum_transfer(stream, &bucket->sum);
    stream_require(stream, bucket->low <= bucket->high);
}

void histogram_counts_transfer(Stream *stream, Coding coding, HistogramCounts *counts)
{
    counts->floor = stream_key(stream, coding, counts->floor);
    counts->ceiling = stream_key(stream, coding, counts->ceiling);
    transfer_row_counts(stream, counts->specials, SPECIAL_CLASSES);

    counts->bucket_count = stream_uint(stream, counts->bucket_count, MAX_HISTOGRAM_BUCKETS);
    STREAM_ARRAY(stream, counts->buckets, counts->bucket_count);
    for (size_t code = 0; code < counts->bucket_count; code++)
        transfer_bucket_counts(stream, coding, &counts->buckets[code]);
}
