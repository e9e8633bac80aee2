#include "synopsis/histogram/histogram_build.h"

#include "synopsis/common/sorting.h"

static Histogram reserve_buckets(const Host *host, size_t buckets)
{
    return (Histogram){.low = KDE_NEW(host, int64_t, buckets),
                       .high = KDE_NEW(host, int64_t, buckets),
                       .before = KDE_NEW(host, double, buckets + 1),
                       .mean_place = KDE_NEW(host, double, buckets)};
}

static void append_bucket(Histogram *histogram, int64_t low, int64_t high, double rows, double mean_place)
{
    size_t bucket = histogram->count++;

    histogram->low[bucket] = low;
    histogram->high[bucket] = high;
    histogram->before[bucket + 1] = histogram->before[bucket] + rows;
    histogram->mean_place[bucket] = KDE_CLAMP(mean_place, 0, 1);
}

/* A bucket for each distinct value. */
static void append_values(Histogram *histogram, const Keyed *sorted, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (i > 0 && sorted[i].key == sorted[i - 1].key)
            histogram->before[histogram->count]++;
        else
            append_bucket(histogram, sorted[i].key, sorted[i].key, 1, 0);
    }
}

/* The mean lies at  (sum - n low) / (n (high - low))  of the way from low to high. */
static void append_counted(Histogram *histogram, Coding coding, const BucketCounts *bucket)
{
    Real span = (Real)bucket->count * raw_distance(coding, bucket->low, bucket->high);
    double mean_place = 0;

    if (span > 0)
        mean_place = (double)(exact_sum_above(&bucket->sum, coding, bucket->low, bucket->count) / span);
    append_bucket(histogram, bucket->low, bucket->high, (double)bucket->count, mean_place);
}

/* The largest step that reaches every end of a bucket from the first. */
static uint64_t lattice_step(const Histogram *histogram)
{
    uint64_t step = 0;

    for (size_t bucket = 0; bucket < histogram->count; bucket++) {
        step = common_divisor(step, key_distance(histogram->low[0], histogram->low[bucket]));
        step = common_divisor(step, key_distance(histogram->low[0], histogram->high[bucket]));
        if (step == 1)
            break;
    }
    return KDE_MAX(step, 1);
}

static KdeStatus sort_finite_keys(const Host *host, const Rows *rows, int axis, Keyed **sorted, size_t *count)
{
    Keyed *spare = KDE_NEW(host, Keyed, rows->count);

    *sorted = KDE_NEW(host, Keyed, rows->count);
    return sort_axis(host, rows, axis, *sorted, spare, count);
}

KdeStatus histogram_from_rows(const Host *host, const Rows *rows, int axis, Histogram *histogram)
{
    Keyed *sorted;
    size_t finite;

    KDE_TRY(sort_finite_keys(host, rows, axis, &sorted, &finite));
    *histogram = reserve_buckets(host, finite);
    append_values(histogram, sorted, finite);
    histogram->step = lattice_step(histogram);

    for (size_t i = 0; i < rows->count; i++) {
        ValueClass class = row_class(row_at(rows, i), axis);
        if (class != CLASS_FINITE)
            histogram->specials[class]++;
    }
    return KDE_OK;
}

/* These keys are ordinary, and their rows were held for what they have in other columns. */
static void count_held_keys(const ScannedColumn *column, const Keyed *keys, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        size_t code = keys_below(column->plan->edges, column->plan->edge_count, keys[i].key);
        bucket_add(&column->counts->buckets[code], column->coding, keys[i].key);
    }
}

KdeStatus histogram_from_counts(const Host *host, const ScannedColumn *column, Histogram *histogram,
                                uint32_t *bucket_of_code)
{
    const HistogramCounts *counts = column->counts;
    Keyed *held;
    size_t held_count;

    KDE_TRY(sort_finite_keys(host, column->held, column->axis, &held, &held_count));
    size_t first_ordinary = 0;
    while (first_ordinary < held_count && held[first_ordinary].key < counts->floor)
        first_ordinary++;
    size_t end_ordinary = first_ordinary;
    while (end_ordinary < held_count && held[end_ordinary].key <= counts->ceiling)
        end_ordinary++;
    count_held_keys(column, held + first_ordinary, end_ordinary - first_ordinary);

    *histogram = reserve_buckets(host, counts->bucket_count + held_count);
    append_values(histogram, held, first_ordinary);
    for (size_t code = 0; code < counts->bucket_count; code++) {
        bucket_of_code[code] = (uint32_t)histogram->count;
        if (counts->buckets[code].count > 0)
            append_counted(histogram, column->coding, &counts->buckets[code]);
    }
    bucket_of_code[counts->bucket_count] = (uint32_t)histogram->count;
    append_values(histogram, held + end_ordinary, held_count - end_ordinary);

    histogram->step = lattice_step(histogram);
    for (int c = 0; c < SPECIAL_CLASSES; c++)
        histogram->specials[c] = (double)counts->specials[c];
    return KDE_OK;
}

double histogram_total_rows(const Histogram *histogram)
{
    double rows = histogram->before[histogram->count];

    for (int c = 0; c < SPECIAL_CLASSES; c++)
        rows += histogram->specials[c];
    return rows;
}
