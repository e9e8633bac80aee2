#include "synopsis/histogram/histogram_read.h"

#include "synopsis/common/sorting.h"

/* A bucket is known to have a row at each end. The others are its inner rows. */
#define END_ROWS 2
/* Buckets on each side whose means show how uneven the data is around a cut. */
#define NEIGHBOURS 3
#define NEIGHBOURHOOD (2 * NEIGHBOURS + 1)
/*
 * Of evenly spread rows, whether one lies below p has the squared correlation 3 p (1 - p) with its value. So
 * knowing their mean explains that much of the variance of a cut at p, which is a half on average.
 */
#define UNEXPLAINED 0.5
/* Empirical: the least variance of an inner row, even where the model puts nearly all on one side. */
#define MIN_ROW_VARIANCE 0.05
/* Empirical: the share of its variance that a cut keeps when the bucket seems to have just two values. */
#define TWO_VALUES_VARIANCE 0.1

static Real width_per_row(const Histogram *histogram, Coding coding, size_t bucket)
{
    return histogram_bucket_width(histogram, coding, bucket) / histogram_bucket_rows(histogram, bucket);
}

/* The share of a bucket that is empty, if its rows are as dense as those of its sparser neighbour. */
static double hidden_gap(const Histogram *histogram, Coding coding, size_t bucket)
{
    if (bucket == 0 || bucket + 1 == histogram->count)
        return 0;

    Real beside =
        fmaxl(width_per_row(histogram, coding, bucket - 1), width_per_row(histogram, coding, bucket + 1));
    return beside > 0 ? fmax(1 - (double)(beside / width_per_row(histogram, coding, bucket)), 0) : 0;
}

/*
 * The place of the mean of n evenly spread rows has the variance 1 / (12 n), and k times that if they come
 * in clumps of k. So its squared distance from the middle, times 12 n, estimates k.
 */
static double dispersion_of_mean(const Histogram *histogram, size_t bucket)
{
    double stray = histogram->mean_place[bucket] - 0.5;

    return UNIFORM_DIVISOR * histogram_bucket_rows(histogram, bucket) * stray * stray;
}

/*
 * How many of a bucket's rows fall together. One mean says little, so this is the largest of several signs
 * of it. Their weights and powers are empirical.
 */
static double bucket_dispersion(const Histogram *histogram, Coding coding, size_t bucket)
{
    size_t first = bucket - KDE_MIN(bucket, NEIGHBOURS);
    size_t end = KDE_MIN(bucket + NEIGHBOURS + 1, histogram->count);
    double total = 0;
    int seen = 0;

    for (size_t other = first; other < end; other++) {
        if (histogram->high[other] == histogram->low[other])
            continue;
        total += dispersion_of_mean(histogram, other);
        seen++;
    }

    double rows = histogram_bucket_rows(histogram, bucket);
    double by_neighbours = total / seen;
    double by_own_mean = dispersion_of_mean(histogram, bucket) / 2;
    /* A bucket among single values has too few like it to vouch for it. */
    double by_isolation = rows / 4 * (NEIGHBOURHOOD - seen) / NEIGHBOURHOOD;
    double by_gap = rows / 2 * pow(hidden_gap(histogram, coding, bucket), 4);
    return fmax(fmax(1, fmax(by_isolation, by_gap)), fmax(by_neighbours, by_own_mean));
}

/* Where a key lies in its bucket, in raw units. */
typedef struct Position {
    Real width;  /* from the bucket's low end to its high end */
    Real step;   /* of the column's lattice, or 0 if it has none */
    Real offset; /* from the low end to the key, rounded up to the lattice */
} Position;

static Position position_among_decimals(const Histogram *histogram, int64_t low, int64_t key, Real width)
{
    double value = double_of_key(key);
    double nearest = rint(value * histogram->decimals);
    double units = nearest - rint(double_of_key(low) * histogram->decimals);
    Real step = histogram->decimal_step / (Real)histogram->decimals;

    if (histogram_decimal_value(histogram, nearest) < value)
        units++;
    return (Position){.width = rintl(width / step) * step,
                      .step = step,
                      .offset = ceil(units / histogram->decimal_step) * step};
}

/* The key is above the bucket's low end. */
static Position position_in_bucket(const Histogram *histogram, Coding coding, size_t bucket, int64_t key)
{
    int64_t low = histogram->low[bucket];
    Real width = histogram_bucket_width(histogram, coding, bucket);

    if (coding.floating && histogram->decimals > 0)
        return position_among_decimals(histogram, low, key, width);
    if (coding.floating)
        return (Position){.width = width, .offset = raw_distance(coding, low, key)};

    uint64_t steps = (key_distance(low, key) - 1) / histogram->step + 1;
    Real step = (Real)histogram->step;
    return (Position){.width = width, .step = step, .offset = (Real)steps * step};
}

static bool has_two_values(const Position *position)
{
    return position->width == position->step;
}

/* The inner rows below a cut. */
typedef struct InnerPart {
    double share;  /* of all inner rows */
    double moment; /* that share, times the mean of their places */
} InnerPart;

/*
 * On a lattice each value stands for the step around it, so places run from 0 at low - step / 2 to 1 at
 * high + step / 2. Let the inner rows have their mean at the place m. A share 1 - m of them is spread evenly
 * below m, and the rest evenly above, which reproduces it:  (1 - m) m / 2 + m (1 + m) / 2 = m.
 *
 * `mean` runs from 0 at low to 1 at high. Of just two values, it is the share of the upper one.
 */
static InnerPart inner_part_below(const Position *position, double mean)
{
    Real span = position->width + position->step;
    double place = (double)(position->offset / span);
    double pivot = (double)((mean * position->width + position->step / 2) / span);

    if (has_two_values(position)) {
        double share = 1 - mean;
        return (InnerPart){.share = share, .moment = share * place / 2};
    }
    if (place <= pivot) {
        double share = pivot > 0 ? (1 - pivot) * place / pivot : 0;
        return (InnerPart){.share = share, .moment = share * place / 2};
    }
    double beyond = pivot * (place - pivot) / (1 - pivot);
    return (InnerPart){.share = 1 - pivot + beyond,
                       .moment = (1 - pivot) * pivot / 2 + beyond * (pivot + place) / 2};
}

/*
 * If each of n inner rows fell below the cut with the chance p, their count would have the variance
 * n p (1 - p). Clumps multiply that by their size, which is n at the most.
 */
static double cut_variance(const Position *position, double inner_rows, double share, double dispersion)
{
    double of_row = share * (1 - share);
    double clump = fmin(dispersion, inner_rows);

    /* The mean settles two values' counts. But only the buckets' ends are known to be on the lattice. */
    if (has_two_values(position))
        return UNEXPLAINED * inner_rows * fmax(of_row, 0) * clump * TWO_VALUES_VARIANCE;

    /* People cut at values that occur, so a row or two may sit on the cut itself. */
    double on_cut = fmin(inner_rows / 4, 1);
    return UNEXPLAINED * inner_rows * fmax(of_row, MIN_ROW_VARIANCE) * clump + on_cut;
}

/* Adds what the cut's own bucket has below the key: the row at its low end, and some inner ones. */
static void cut_inside(const Histogram *histogram, Coding coding, int64_t key, Cut *cut)
{
    size_t bucket = cut->bucket;
    double rows = histogram_bucket_rows(histogram, bucket);
    double inner_rows = rows - END_ROWS;
    Position position = position_in_bucket(histogram, coding, bucket, key);

    /* The rows at the ends have the places 0 and 1. */
    double inner_mean =
        inner_rows > 0 ? KDE_CLAMP((histogram->mean_place[bucket] * rows - 1) / inner_rows, 0, 1) : 0.5;
    InnerPart inner = inner_part_below(&position, inner_mean);
    double rows_below = 1 + inner_rows * inner.share;

    /* The place x stands for the value  low + x (width + step) - step / 2. */
    Real above_low =
        inner_rows * (inner.moment * (position.width + position.step) - inner.share * position.step / 2);

    cut->rows += rows_below;
    cut->variance =
        cut_variance(&position, inner_rows, inner.share, bucket_dispersion(histogram, coding, bucket));
    cut->part = rows_below * raw_value(coding, histogram->low[bucket]) + above_low;
    cut->value = raw_value(coding, key);
}

static Cut cut_before_bucket(const Histogram *histogram, size_t bucket)
{
    return (Cut){.bucket = (uint32_t)bucket, .clean = true, .rows = histogram->before[bucket]};
}

static Cut cut_below(const Histogram *histogram, Coding coding, int64_t key)
{
    size_t bucket = keys_below(histogram->high, histogram->count, key);
    Cut cut = cut_before_bucket(histogram, bucket);

    if (bucket < histogram->count && key > histogram->low[bucket]) {
        cut.clean = false;
        cut_inside(histogram, coding, key, &cut);
    }
    return cut;
}

static Cut cut_above(const Histogram *histogram, Coding coding, int64_t key)
{
    if (key == INT64_MAX)
        return cut_before_bucket(histogram, histogram->count);
    return cut_below(histogram, coding, key + 1);
}

Cut *histogram_cuts(const Host *host, const Histogram *histogram, Coding coding, const ValueSet *set)
{
    Cut *cuts = KDE_NEW(host, Cut, 2 * set->count);

    for (size_t r = 0; r < set->count; r++) {
        cuts[2 * r] = cut_below(histogram, coding, set->ranges[r].low);
        cuts[2 * r + 1] = cut_above(histogram, coding, set->ranges[r].high);
    }
    return cuts;
}

/* One range of a set, on its way into a tally. */
typedef struct RangeReading {
    const Histogram *histogram;
    Coding coding;
    KeyRange range;
    const Cut *from, *to;
    Real centre;
} RangeReading;

/* The first bucket that is wholly above the cut. */
static size_t bucket_after(const Cut *cut)
{
    return cut->clean ? cut->bucket : (size_t)cut->bucket + 1;
}

static void add_estimate(const RangeReading *reading, Tally *tally)
{
    const Histogram *histogram = reading->histogram;
    const Cut *from = reading->from, *to = reading->to;
    size_t last = bucket_after(to) - 1;
    Real low = raw_value(reading->coding, KDE_MAX(reading->range.low, histogram->low[from->bucket]));
    Real high = raw_value(reading->coding, KDE_MIN(reading->range.high, histogram->high[last]));
    double rows = to->rows - from->rows;
    Real sum =
        (histogram->sum_before[to->bucket] - histogram->sum_before[from->bucket]) + (to->part - from->part);

    tally->count.value += rows;
    tally->sum.value += KDE_CLAMP(sum, rows * low, rows * high) - rows * reading->centre;
    tally_reach(tally, low, high);
}

static void bound_whole_buckets(const RangeReading *reading, size_t first, size_t end, Tally *tally)
{
    const Histogram *histogram = reading->histogram;
    double rows = histogram->before[end] - histogram->before[first];
    Real sum = histogram->sum_before[end] - histogram->sum_before[first] - rows * reading->centre;

    tally->count.least += rows;
    tally->count.most += rows;
    tally->sum.least += sum;
    tally->sum.most += sum;
}

/* The row at each end of the bucket is certainly in the range or out of it. The inner rows may be either. */
static void bound_cut_bucket(const RangeReading *reading, size_t bucket, Tally *tally)
{
    const Histogram *histogram = reading->histogram;
    KeyRange range = reading->range;
    double least = (range.low <= histogram->low[bucket]) + (range.high >= histogram->high[bucket]);
    double most = histogram_bucket_rows(histogram, bucket) - END_ROWS + least;
    Real low = raw_value(reading->coding, KDE_MAX(range.low, histogram->low[bucket]));
    Real high = raw_value(reading->coding, KDE_MIN(range.high, histogram->high[bucket]));

    tally->count.least += least;
    tally->count.most += most;
    quantity_add_bounds(&tally->sum, least, most, low - reading->centre, high - reading->centre);
}

static void add_bounds(const RangeReading *reading, Tally *tally)
{
    const Cut *from = reading->from, *to = reading->to;
    size_t first_whole = bucket_after(from);

    if (first_whole < to->bucket)
        bound_whole_buckets(reading, first_whole, to->bucket, tally);
    if (!from->clean)
        bound_cut_bucket(reading, from->bucket, tally);
    /* Both cuts may be in one bucket, which is bounded once. */
    if (!to->clean && to->bucket >= first_whole)
        bound_cut_bucket(reading, to->bucket, tally);
}

/*
 * A row on the wrong side of the cut moves the sum by its value less the centre. The mean square of that is
 * taken as the square at the cut, plus the variance of an even spread over the bucket.
 */
static void add_cut_variance(const RangeReading *reading, const Cut *cut, Tally *tally)
{
    if (cut->clean)
        return;

    Real width = histogram_bucket_width(reading->histogram, reading->coding, cut->bucket);
    Real offset = cut->value - reading->centre;
    tally->count.variance += cut->variance;
    tally->sum.variance += cut->variance * (offset * offset + width * width / UNIFORM_DIVISOR);
}

Tally histogram_tally(const Histogram *histogram, Coding coding, const ValueSet *set, const Cut *cuts,
                      Real centre)
{
    Tally tally = empty_tally();

    for (int c = 0; c < SPECIAL_CLASSES; c++)
        if (set->specials & CLASS_BIT(c))
            quantity_add_exact(&tally.count, histogram->specials[c]);

    for (size_t r = 0; r < set->count; r++) {
        RangeReading reading = {.histogram = histogram,
                                .coding = coding,
                                .range = set->ranges[r],
                                .from = &cuts[2 * r],
                                .to = &cuts[2 * r + 1],
                                .centre = centre};
        bool touches_a_bucket = reading.from->bucket < bucket_after(reading.to);

        if (!touches_a_bucket)
            continue;
        add_estimate(&reading, &tally);
        add_bounds(&reading, &tally);
        add_cut_variance(&reading, reading.from, &tally);
        add_cut_variance(&reading, reading.to, &tally);
    }
    return tally;
}
