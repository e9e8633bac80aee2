#include "synopsis/tree/cell_axis.h"

/* The cell's own rows in a bin. */
static double bin_rows(const CellAxis *cell_axis, int bin)
{
    return cell_axis->before[bin + 1] - cell_axis->before[bin];
}

/* The rows of the whole table in a bin's buckets. */
static double table_rows_in_bin(const CellAxis *cell_axis, const Histogram *histogram, int bin)
{
    return histogram->before[cell_axis->end[bin]] - histogram->before[cell_axis->first[bin]];
}

static bool bin_is_empty(const CellAxis *cell_axis, int bin)
{
    return cell_axis->first[bin] == cell_axis->end[bin];
}

static int64_t bin_low(const CellAxis *cell_axis, const Histogram *histogram, int bin)
{
    return histogram->low[cell_axis->first[bin]];
}

static int64_t bin_high(const CellAxis *cell_axis, const Histogram *histogram, int bin)
{
    return histogram->high[cell_axis->end[bin] - 1];
}

static Real bucket_sum(const Histogram *histogram, uint32_t bucket)
{
    return histogram->sum_before[bucket + 1] - histogram->sum_before[bucket];
}

static double rows_before_finite(const CellAxis *cell_axis)
{
    return cell_axis->specials[CLASS_NULL] + cell_axis->specials[CLASS_MINUS_INFINITY];
}

/* The share of each of the table's rows in a bin's buckets that is taken to be the bin's own. */
typedef struct BinShares {
    double all;
    double first, last; /* besides, in those buckets */
} BinShares;

/*
 * A bin begins and ends with a bucket in which it has a row. Where chance alone would put m rows there, a
 * Poisson count that is known not to be zero has m / (e^m - 1) more, which is close to (1 - m / 4)^2. It is a
 * row at the most, but near the end of an axis every cell has it on the same side of a bound.
 */
static double extra_share(double bucket_rows, double even_share)
{
    double by_chance = even_share * bucket_rows;
    double root_of_extra = KDE_MAX(1 - by_chance / 4, 0);

    return root_of_extra * root_of_extra / bucket_rows;
}

static inline BinShares shares_of_bin(const CellAxis *cell_axis, const Histogram *histogram, int bin)
{
    double rows = bin_rows(cell_axis, bin);
    double table_rows = table_rows_in_bin(cell_axis, histogram, bin);
    BinShares shares = {.all = rows / table_rows};

    if (!cell_axis->counts_ends || rows < 2 || cell_axis->end[bin] - cell_axis->first[bin] < 2)
        return shares;

    /* What the ends get is taken evenly from all, so that the bin's count stays exact. */
    double first_rows = histogram_bucket_rows(histogram, cell_axis->first[bin]);
    double last_rows = histogram_bucket_rows(histogram, cell_axis->end[bin] - 1);
    shares.first = extra_share(first_rows, shares.all);
    shares.last = extra_share(last_rows, shares.all);
    shares.all = KDE_MAX(rows - shares.first * first_rows - shares.last * last_rows, 0) / table_rows;
    return shares;
}

/* The bin's mean, if its rows lie as those shares say. */
static Real modelled_mean(const CellAxis *cell_axis, const Histogram *histogram, int bin, BinShares shares)
{
    uint32_t first = cell_axis->first[bin], end = cell_axis->end[bin];
    Real sum = shares.all * (histogram->sum_before[end] - histogram->sum_before[first]) +
               shares.first * bucket_sum(histogram, first) + shares.last * bucket_sum(histogram, end - 1);

    return sum / bin_rows(cell_axis, bin);
}

/* Adds the part of each stratum that the cell's rows from `from` to `to` cover, times a weight. */
static void cover_strata(double from, double to, double cell_rows, double weight, double *strata)
{
    double scale = CELL_POINTS / cell_rows;

    from *= scale;
    to *= scale;
    for (int stratum = (int)from; stratum < CELL_POINTS && stratum < to; stratum++)
        strata[stratum] += weight * (KDE_MIN(to, stratum + 1.0) - KDE_MAX(from, (double)stratum));
}

/*
 * How far neighbouring bins depart from the histogram's proportions shows how far the inside of one does. If
 * the n rows of two bins fell independently, in the table's proportions p and 1 - p, the count of one would
 * have the variance n p (1 - p). This is the squared departure that is seen, over that.
 */
static float measure_dispersion(const CellAxis *cell_axis, const Histogram *histogram)
{
    double observed = 0, expected = 0;
    int previous = -1;

    for (int bin = 0; bin < CELL_BINS; bin++) {
        if (bin_is_empty(cell_axis, bin))
            continue;
        if (previous >= 0) {
            double rows = bin_rows(cell_axis, bin) + bin_rows(cell_axis, previous);
            double table_rows = table_rows_in_bin(cell_axis, histogram, bin);
            double share = table_rows / (table_rows + table_rows_in_bin(cell_axis, histogram, previous));

            observed += pow(bin_rows(cell_axis, bin) - rows * share, 2);
            expected += rows * share * (1 - share);
        }
        previous = bin;
    }
    return (float)(expected > 0 ? fmax(1, observed / expected) : 1);
}

/* Each bin's mean moves towards its edge, in proportion to the room it has, until the exact sum is met. */
static void tie_means(CellAxis *cell_axis, const Histogram *histogram, Coding coding)
{
    Real means[CELL_BINS] = {0}, edges[CELL_BINS] = {0};
    Real modelled_sum = 0, room = 0;

    for (int bin = 0; bin < CELL_BINS; bin++) {
        if (bin_is_empty(cell_axis, bin))
            continue;
        means[bin] = modelled_mean(cell_axis, histogram, bin, shares_of_bin(cell_axis, histogram, bin));
        modelled_sum += bin_rows(cell_axis, bin) * means[bin];
    }

    bool upwards = cell_axis->sum > modelled_sum;
    for (int bin = 0; bin < CELL_BINS; bin++) {
        if (bin_is_empty(cell_axis, bin))
            continue;
        int64_t edge = upwards ? bin_high(cell_axis, histogram, bin) : bin_low(cell_axis, histogram, bin);
        edges[bin] = raw_value(coding, edge);
        room += bin_rows(cell_axis, bin) * (edges[bin] - means[bin]);
    }

    Real moved = room != 0 ? KDE_CLAMP((cell_axis->sum - modelled_sum) / room, 0, 1) : 0;
    for (int bin = 0; bin < CELL_BINS; bin++)
        cell_axis->means[bin] = (double)(means[bin] + moved * (edges[bin] - means[bin]));
}

/*
 * The values' variance is that between the bins' means, plus that inside the bins. The latter is taken to be
 * an even spread's, span^2 / 12. A stratum's offset is the mean of its rows' bins' offsets. All are in widths
 * of the cell, which keeps them within a float's range, and they stay zero if it has no width.
 */
static void measure_spread(CellAxis *cell_axis, const Histogram *histogram, Coding coding)
{
    Real width = cell_axis_width(cell_axis, histogram, coding);

    if (width <= 0)
        return;

    double finite = cell_axis->before[CELL_BINS];
    double start = rows_before_finite(cell_axis);
    double cell_rows =
        start + finite + cell_axis->specials[CLASS_PLUS_INFINITY] + cell_axis->specials[CLASS_NAN];
    double between = 0, inside = 0;
    double strata[CELL_POINTS] = {0};

    for (int bin = 0; bin < CELL_BINS; bin++) {
        if (bin_is_empty(cell_axis, bin))
            continue;
        Real bin_width =
            raw_distance(coding, bin_low(cell_axis, histogram, bin), bin_high(cell_axis, histogram, bin));
        double span = (double)(bin_width / width);
        double offset = (double)KDE_CLAMP((cell_axis->means[bin] - cell_axis->sum / finite) / width, -1, 1);

        cover_strata(start + cell_axis->before[bin], start + cell_axis->before[bin + 1], cell_rows, offset,
                     strata);
        between += bin_rows(cell_axis, bin) * offset * offset;
        inside += bin_rows(cell_axis, bin) * span * span / UNIFORM_DIVISOR;
    }

    for (int stratum = 0; stratum < CELL_POINTS; stratum++)
        cell_axis->stratum_offsets[stratum] = (float)strata[stratum];
    cell_axis->spread = (float)sqrt((between + inside) / finite);
    cell_axis->bin_spread = (float)sqrt(inside / finite);
}

void cell_axis_derive(CellAxis *cell_axis, const Histogram *histogram, Coding coding, bool counts_ends)
{
    cell_axis->counts_ends = counts_ends;
    cell_axis->dispersion = measure_dispersion(cell_axis, histogram);
    if (!coding.summable || cell_axis->before[CELL_BINS] == 0)
        return;
    tie_means(cell_axis, histogram, coding);
    measure_spread(cell_axis, histogram, coding);
}

/* The cell's finite rows below a cut. */
typedef struct Below {
    int bin; /* the first that is not wholly below */
    double rows, least, most, variance;
    Real part; /* the sum of those in that bin */
} Below;

/* Whether none of the bucket is below the cut. */
static inline bool bucket_is_above(uint32_t bucket, const Cut *cut)
{
    return cut->bucket < bucket + cut->clean;
}

static inline int bins_below(const CellAxis *cell_axis, const Cut *cut)
{
    int bins = 0;

    /* Free of branches, since the answer differs from cell to cell. */
#pragma GCC unroll 8
    for (int b = 0; b < CELL_BINS; b++)
        bins += cut->bucket >= cell_axis->end[b];
    return bins;
}

/*
 * The sum of a bin's rows below the cut, where the table has a share p of its rows. The shares give the sum
 * for the modelled mean. Tying that to the exact sum is taken to move each row in proportion to its place in
 * the bin, so those below get p^2 of the whole change.
 */
static inline Real modelled_sum_below(const CellAxis *cell_axis, const Histogram *histogram, int bin,
                                      BinShares shares, const Cut *cut, double p)
{
    uint32_t first = cell_axis->first[bin], last = cell_axis->end[bin] - 1;
    Real of_all = histogram->sum_before[cut->bucket] - histogram->sum_before[first] + cut->part;
    Real of_first = cut->bucket == first ? cut->part : bucket_sum(histogram, first);
    Real of_last = cut->bucket == last ? cut->part : 0;
    Real sum = shares.all * of_all + shares.first * of_first + shares.last * of_last;
    Real mean_change = cell_axis->means[bin] - modelled_mean(cell_axis, histogram, bin, shares);

    return sum + bin_rows(cell_axis, bin) * p * p * mean_change;
}

/*
 * A bin has n of the table's N rows in its buckets, and a share p of those N lies below the cut. If the n
 * were drawn at random, the count below would be hypergeometric, with variance n p (1 - p) (1 - n / N).
 * The dispersion scales that for rows that come in runs, which are n long at the most. The cut's own
 * variance is of the table's rows, so it enters in the share n / N.
 */
static inline Below rows_below(const CellAxis *cell_axis, const Histogram *histogram, const Cut *cut,
                               bool with_sum)
{
    int bin = bins_below(cell_axis, cut);
    double earlier = cell_axis->before[bin];
    Below below = {.bin = bin, .rows = earlier, .least = earlier, .most = earlier};

    if (bin == CELL_BINS || bucket_is_above(cell_axis->first[bin], cut) || bin_is_empty(cell_axis, bin))
        return below;

    /* Any of the bin's rows may be below, but for the one that it has in each of its end buckets. */
    uint32_t first = cell_axis->first[bin], last = cell_axis->end[bin] - 1;
    double rows = bin_rows(cell_axis, bin);
    below.most += rows;
    if (cell_axis->counts_ends && first < last) {
        if (cut->bucket > first)
            below.least++;
        if (bucket_is_above(last, cut))
            below.most--;
    }

    /* Bounding the count below each cut, and not that of a range, keeps the counts of ranges additive. */
    BinShares shares = shares_of_bin(cell_axis, histogram, bin);
    double of_all = cut->rows - histogram->before[first];
    double of_first = cut->bucket == first ? of_all : histogram_bucket_rows(histogram, first);
    double of_last = cut->bucket == last ? cut->rows - histogram->before[last] : 0;
    double modelled = shares.all * of_all + shares.first * of_first + shares.last * of_last;
    below.rows = KDE_CLAMP(earlier + modelled, below.least, below.most);

    double table_rows = table_rows_in_bin(cell_axis, histogram, bin);
    double p = of_all / table_rows;
    double own = rows / table_rows;
    below.variance =
        rows * p * (1 - p) * (1 - own) * KDE_MIN(cell_axis->dispersion, rows) + own * cut->variance;

    if (with_sum) {
        below.part = modelled_sum_below(cell_axis, histogram, bin, shares, cut, p);
        /* Where the bounds changed the count, the rows keep their mean. */
        if (modelled > 0)
            below.part *= (below.rows - earlier) / modelled;
    }
    return below;
}

/* The rows with any of the special values that are wanted. */
static inline double take_special_rows(const CellAxis *cell_axis, double cell_rows, unsigned wanted,
                                       double *strata)
{
    double start = 0, taken = 0;

    for (int c = 0; c < SPECIAL_CLASSES; c++) {
        if (c == CLASS_PLUS_INFINITY)
            start += cell_axis->before[CELL_BINS];
        if (wanted & CLASS_BIT(c)) {
            taken += cell_axis->specials[c];
            if (strata != NULL)
                cover_strata(start, start + cell_axis->specials[c], cell_rows, 1, strata);
        }
        start += cell_axis->specials[c];
    }
    return taken;
}

AxisShare cell_axis_share(const CellAxis *cell_axis, double cell_rows, const AxisQuestion *axis,
                          const Extent *extent, bool with_sum, double *strata)
{
    const ValueSet *set = axis->set;
    double special_rows = 0;

    if ((set->specials & extent->specials) != 0)
        special_rows = take_special_rows(cell_axis, cell_rows, set->specials, strata);

    AxisShare share = {.rows = special_rows, .least = special_rows, .most = special_rows};
    double start = extent->specials != 0 ? rows_before_finite(cell_axis) : 0;
    /* The rows up to here are in `most` already. That keeps two ranges in one bin from both claiming it. */
    double claimed = 0;

    for (size_t r = set_seek(set, extent->low); r < set->count && set->ranges[r].low <= extent->high; r++) {
        Below from = rows_below(cell_axis, axis->histogram, &axis->cuts[2 * r], with_sum);
        Below to = rows_below(cell_axis, axis->histogram, &axis->cuts[2 * r + 1], with_sum);

        share.rows += to.rows - from.rows;
        share.least += KDE_MAX(to.least - from.most, 0);
        share.most += to.most - KDE_MAX(from.least, claimed);
        share.variance += to.variance + from.variance;
        claimed = to.most;

        if (strata != NULL)
            cover_strata(start + from.rows, start + to.rows, cell_rows, 1, strata);
        if (with_sum) {
            for (int bin = from.bin; bin < to.bin; bin++)
                share.sum += (Real)bin_rows(cell_axis, bin) * cell_axis->means[bin];
            share.sum += to.part - from.part;
        }
    }
    return share;
}
