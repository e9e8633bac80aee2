#include "synopsis/histogram/histogram.h"

#include "synopsis/common/sorting.h"

/* Buckets on each side whose means show how uneven the data is around a cut. */
#define NEIGHBOURS 3
/* Knowing a bucket's mean removes about half of the variance of a cut through it. */
#define UNEXPLAINED 0.5
#define MAX_FLOAT_DECIMALS 6

static double bucket_rows(const Histogram *histogram, size_t bucket)
{
    return histogram->before[bucket + 1] - histogram->before[bucket];
}

static Real bucket_sum(const Histogram *histogram, Coding coding, size_t bucket)
{
    Real rows = bucket_rows(histogram, bucket), sum = rows * raw_value(coding, histogram->low[bucket]);

    if (histogram->high[bucket] == histogram->low[bucket])
        return sum;
    Real above = histogram->mean_place[bucket] * rows *
                 raw_distance(coding, histogram->low[bucket], histogram->high[bucket]);
    return sum + (coding.floating ? above : rintl(above));
}

static double decimal_value(const Histogram *histogram, double units)
{
    return histogram->single ? (float)(units / histogram->decimals) : units / histogram->decimals;
}

static bool ends_are_decimals(Histogram *histogram)
{
    uint64_t step = 0;

    for (size_t k = 0; k < 2 * histogram->count; k++) {
        double value = double_of_key(k % 2 ? histogram->high[k / 2] : histogram->low[k / 2]),
               units = rint(value * histogram->decimals);
        if (fabs(units) > (histogram->single ? 1e6 : 1e14) || decimal_value(histogram, units) != value)
            return false;
        step = common_divisor(step, (uint64_t)fabs(units));
    }
    histogram->decimal_step = (double)KDE_MAX(step, 1);
    return true;
}

/* Measurements and prices are often stored as floats, and still have the ties of a lattice. */
static void find_decimals(Histogram *histogram)
{
    for (int attempt = 0; attempt < 2 * (MAX_FLOAT_DECIMALS + 1); attempt++) {
        int places = attempt / 2;
        histogram->decimals = pow(10, places);
        histogram->single = attempt % 2;
        if (ends_are_decimals(histogram))
            return;
    }
    histogram->decimals = 0;
}

void histogram_derive(const Host *host, Histogram *histogram, Coding coding)
{
    size_t zero = keys_below(histogram->low, histogram->count, 0);

    if (coding.floating)
        find_decimals(histogram);
    histogram->sum_before = KDE_NEW(host, Real, histogram->count + 1);
    for (size_t s = zero; s < histogram->count; s++)
        histogram->sum_before[s + 1] = histogram->sum_before[s] + bucket_sum(histogram, coding, s);
    for (size_t s = zero; s > 0; s--)
        histogram->sum_before[s - 1] = histogram->sum_before[s] - bucket_sum(histogram, coding, s - 1);
}

static Real sparseness(const Histogram *histogram, Coding coding, size_t bucket)
{
    return raw_distance(coding, histogram->low[bucket], histogram->high[bucket]) /
           bucket_rows(histogram, bucket);
}

/* The share of a bucket that is empty, if its rows are as dense as its neighbours'. */
static double hidden_gap(const Histogram *histogram, Coding coding, size_t bucket)
{
    if (bucket == 0 || bucket + 1 == histogram->count)
        return 0;
    Real beside = fmaxl(sparseness(histogram, coding, bucket - 1), sparseness(histogram, coding, bucket + 1));
    return beside > 0 ? fmax(1 - (double)(beside / sparseness(histogram, coding, bucket)), 0) : 0;
}

/* Means of evenly spread rows stray from the middle by 1 / sqrt(12 rows); ties and clumps stray further. */
static double bucket_dispersion(const Histogram *histogram, Coding coding, size_t bucket)
{
    double total = 0, own = 0;
    int seen = 0;

    for (size_t s = bucket - KDE_MIN(bucket, NEIGHBOURS); s <= bucket + NEIGHBOURS && s < histogram->count;
         s++) {
        if (histogram->high[s] == histogram->low[s])
            continue;
        double stray = histogram->mean_place[s] - 0.5, ratio = 12 * bucket_rows(histogram, s) * stray * stray;
        total += ratio;
        own = s == bucket ? ratio : own;
        seen++;
    }
    /* A bucket among single values has too few like it to vouch for it. */
    double prior = bucket_rows(histogram, bucket) / 4 * (2 * NEIGHBOURS + 1 - seen) / (2 * NEIGHBOURS + 1);
    double gap = bucket_rows(histogram, bucket) / 2 * pow(hidden_gap(histogram, coding, bucket), 4);
    return fmax(fmax(1, fmax(prior, gap)), fmax(total / seen, own / 2));
}

/*
 * A bucket has a row at each end. The others are spread evenly on each side of their mean, in the one
 * proportion that reproduces it. On a lattice each value stands for the step around it.
 */
static void cut_inside(const Histogram *histogram, Coding coding, int64_t key, Cut *cut)
{
    size_t bucket = cut->bucket;
    int64_t low = histogram->low[bucket];
    Real width = raw_distance(coding, low, histogram->high[bucket]), step = 0, offset;
    double rows = bucket_rows(histogram, bucket), inner = rows - 2;

    if (coding.floating && histogram->decimals > 0) {
        double first = rint(double_of_key(low) * histogram->decimals),
               nearest = rint(double_of_key(key) * histogram->decimals);
        double units = nearest - first + (decimal_value(histogram, nearest) < double_of_key(key));
        step = histogram->decimal_step / (Real)histogram->decimals;
        width = rintl(width / step) * step;
        offset = ceil(units / histogram->decimal_step) * step;
    } else if (coding.floating) {
        offset = raw_distance(coding, low, key);
    } else {
        uint64_t steps = (key_distance(low, key) - 1) / histogram->step + 1;
        step = (Real)histogram->step;
        offset = (Real)steps * step;
    }
    double place = (double)(offset / (width + step)), share, moment;
    double mean = inner > 0 ? KDE_CLAMP((histogram->mean_place[bucket] * rows - 1) / inner, 0, 1) : 0.5;
    double pivot = (double)((mean * width + step / 2) / (width + step));
    if (width == step) {
        share = 1 - mean;
        moment = share * place / 2;
    } else if (place <= pivot) {
        share = pivot > 0 ? (1 - pivot) * place / pivot : 0;
        moment = share * place / 2;
    } else {
        double beyond = pivot * (place - pivot) / (1 - pivot);
        share = 1 - pivot + beyond;
        moment = (1 - pivot) * pivot / 2 + beyond * (pivot + place) / 2;
    }
    double doubt = fmax(share * (1 - share), width == step ? 0 : 0.05);
    cut->rows += 1 + inner * share;
    cut->variance = UNEXPLAINED * inner * doubt * fmin(bucket_dispersion(histogram, coding, bucket), inner) *
                    (width == step ? 0.1 : 1);
    /* People cut at values that occur, so a row or two may sit on the cut itself. */
    cut->variance += width == step ? 0 : fmin(inner / 4, 1);
    cut->part =
        (1 + inner * share) * raw_value(coding, low) + inner * (moment * (width + step) - share * step / 2);
    cut->value = raw_value(coding, key);
}

static Cut cut_below(const Histogram *histogram, Coding coding, int64_t key)
{
    size_t bucket = keys_below(histogram->high, histogram->count, key);
    Cut cut = {.bucket = (uint32_t)bucket,
               .clean = bucket == histogram->count || key <= histogram->low[bucket],
               .rows = histogram->before[bucket]};

    if (!cut.clean)
        cut_inside(histogram, coding, key, &cut);
    return cut;
}

Cut *histogram_cuts(const Host *host, const Histogram *histogram, Coding coding, const ValueSet *set)
{
    Cut *cuts = KDE_NEW(host, Cut, 2 * set->count);
    Cut end = {
        .bucket = (uint32_t)histogram->count, .clean = true, .rows = histogram->before[histogram->count]};

    for (size_t r = 0; r < set->count; r++) {
        cuts[2 * r] = cut_below(histogram, coding, set->ranges[r].low);
        cuts[2 * r + 1] =
            set->ranges[r].high == INT64_MAX ? end : cut_below(histogram, coding, set->ranges[r].high + 1);
    }
    return cuts;
}

/* Bounds what a range takes from a bucket that it covers in part: an end that it includes is certain. */
static void bound_partial(const Histogram *histogram, Coding coding, size_t bucket, KeyRange range,
                          Real centre, Tally *tally)
{
    double ends = (range.low <= histogram->low[bucket]) + (range.high >= histogram->high[bucket]);
    double most = bucket_rows(histogram, bucket) - 2 + ends;

    tally->count.least += ends;
    tally->count.most += most;
    quantity_add_bounds(&tally->sum, ends, most,
                        raw_value(coding, KDE_MAX(range.low, histogram->low[bucket])) - centre,
                        raw_value(coding, KDE_MIN(range.high, histogram->high[bucket])) - centre);
}

Tally histogram_tally(const Histogram *histogram, Coding coding, const ValueSet *set, const Cut *cuts,
                      Real centre)
{
    Tally tally = empty_tally();

    for (int c = 0; c < SPECIAL_CLASSES; c++)
        if (set->specials & CLASS_BIT(c))
            quantity_add_exact(&tally.count, histogram->specials[c]);
    for (size_t r = 0; r < set->count; r++) {
        const Cut *from = &cuts[2 * r], *to = from + 1;
        size_t first_whole = from->bucket + !from->clean, end = to->bucket + !to->clean;
        if (end <= from->bucket)
            continue;
        double rows = to->rows - from->rows;
        Real low = raw_value(coding, KDE_MAX(set->ranges[r].low, histogram->low[from->bucket]));
        Real high = raw_value(coding, KDE_MIN(set->ranges[r].high, histogram->high[end - 1]));
        Real sum = (histogram->sum_before[to->bucket] - histogram->sum_before[from->bucket]) +
                   (to->part - from->part);

        tally.count.value += rows;
        tally.sum.value += KDE_CLAMP(sum, rows * low, rows * high) - rows * centre;
        tally_reach(&tally, low, high);
        if (first_whole < to->bucket) {
            double whole = histogram->before[to->bucket] - histogram->before[first_whole];
            Real whole_sum =
                histogram->sum_before[to->bucket] - histogram->sum_before[first_whole] - whole * centre;
            tally.count.least += whole;
            tally.count.most += whole;
            tally.sum.least += whole_sum;
            tally.sum.most += whole_sum;
        }
        if (!from->clean)
            bound_partial(histogram, coding, from->bucket, set->ranges[r], centre, &tally);
        if (!to->clean && to->bucket >= first_whole)
            bound_partial(histogram, coding, to->bucket, set->ranges[r], centre, &tally);
        for (const Cut *cut = from; cut <= to; cut++) {
            Real width =
                cut->clean ? 0
                           : raw_distance(coding, histogram->low[cut->bucket], histogram->high[cut->bucket]);
            tally.count.variance += cut->variance;
            tally.sum.variance +=
                cut->variance * ((cut->value - centre) * (cut->value - centre) + width * width / 12);
        }
    }
    return tally;
}
