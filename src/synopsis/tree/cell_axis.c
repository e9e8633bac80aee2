#include "synopsis/tree/cell_axis.h"

static double bin_rows(const CellAxis *cell_axis, int bin)
{
    return cell_axis->before[bin + 1] - cell_axis->before[bin];
}

/* The rows of the whole table in a bin's buckets. */
static double bin_mass(const CellAxis *cell_axis, const Histogram *histogram, int bin)
{
    return histogram->before[cell_axis->end[bin]] - histogram->before[cell_axis->first[bin]];
}

static double bucket_mass(const Histogram *histogram, uint32_t bucket)
{
    return histogram->before[bucket + 1] - histogram->before[bucket];
}

static Real bucket_sum(const Histogram *histogram, uint32_t bucket)
{
    return histogram->sum_before[bucket + 1] - histogram->sum_before[bucket];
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
static double extra_share(double mass, double chance)
{
    double rest = KDE_MAX(1 - chance * mass / 4, 0);

    return rest * rest / mass;
}

static inline BinShares shares_of_bin(const CellAxis *cell_axis, const Histogram *histogram, int bin)
{
    double rows = bin_rows(cell_axis, bin), mass = bin_mass(cell_axis, histogram, bin);
    BinShares shares = {rows / mass, 0, 0};

    if (!cell_axis->counts_ends || rows < 2 || cell_axis->end[bin] - cell_axis->first[bin] < 2)
        return shares;
    double first_mass = bucket_mass(histogram, cell_axis->first[bin]);
    double last_mass = bucket_mass(histogram, cell_axis->end[bin] - 1);
    shares.first = extra_share(first_mass, shares.all);
    shares.last = extra_share(last_mass, shares.all);
    shares.all = KDE_MAX(rows - shares.first * first_mass - shares.last * last_mass, 0) / mass;
    return shares;
}

/* The bin's mean, if its rows lie as those shares say. */
static Real modelled_mean(const CellAxis *cell_axis, const Histogram *histogram, int bin, BinShares shares)
{
    uint32_t first = cell_axis->first[bin], end = cell_axis->end[bin];

    return (shares.all * (histogram->sum_before[end] - histogram->sum_before[first]) +
            shares.first * bucket_sum(histogram, first) + shares.last * bucket_sum(histogram, end - 1)) /
           bin_rows(cell_axis, bin);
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

static double rows_before_finite(const CellAxis *cell_axis)
{
    return cell_axis->specials[CLASS_NULL] + cell_axis->specials[CLASS_MINUS_INFINITY];
}

/* How far neighbouring bins depart from the histogram's proportions shows how far the inside of one does. */
static float measure_dispersion(const CellAxis *cell_axis, const Histogram *histogram)
{
    double observed = 0, expected = 0;

    for (int bin = 0, previous = -1; bin < CELL_BINS; bin++) {
        if (cell_axis->end[bin] == cell_axis->first[bin])
            continue;
        if (previous >= 0) {
            double rows = bin_rows(cell_axis, bin) + bin_rows(cell_axis, previous);
            double share = bin_mass(cell_axis, histogram, bin) /
                           (bin_mass(cell_axis, histogram, bin) + bin_mass(cell_axis, histogram, previous));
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
    Real modelled = 0, room = 0, means[CELL_BINS] = {0}, limits[CELL_BINS] = {0};

    for (int bin = 0; bin < CELL_BINS; bin++)
        if (bin_rows(cell_axis, bin) > 0) {
            means[bin] = modelled_mean(cell_axis, histogram, bin, shares_of_bin(cell_axis, histogram, bin));
            modelled += bin_rows(cell_axis, bin) * means[bin];
        }
    for (int bin = 0; bin < CELL_BINS; bin++)
        if (bin_rows(cell_axis, bin) > 0) {
            limits[bin] =
                raw_value(coding, cell_axis->sum > modelled ? histogram->high[cell_axis->end[bin] - 1]
                                                            : histogram->low[cell_axis->first[bin]]);
            room += bin_rows(cell_axis, bin) * (limits[bin] - means[bin]);
        }
    Real moved = room != 0 ? KDE_CLAMP((cell_axis->sum - modelled) / room, 0, 1) : 0;
    for (int bin = 0; bin < CELL_BINS; bin++)
        cell_axis->means[bin] = (double)(means[bin] + moved * (limits[bin] - means[bin]));
}

void cell_axis_derive(CellAxis *cell_axis, const Histogram *histogram, Coding coding, bool counts_ends)
{
    double finite = cell_axis->before[CELL_BINS], offset = rows_before_finite(cell_axis), squares = 0,
           inside = 0, strata[CELL_POINTS] = {0};

    cell_axis->counts_ends = counts_ends;
    cell_axis->dispersion = measure_dispersion(cell_axis, histogram);
    if (!coding.summable || finite == 0)
        return;
    tie_means(cell_axis, histogram, coding);
    Real width = raw_distance(coding, histogram->low[cell_axis->first[0]],
                              histogram->high[cell_axis->end[CELL_BINS - 1] - 1]);
    double rows = offset + finite + cell_axis->specials[CLASS_PLUS_INFINITY] + cell_axis->specials[CLASS_NAN];
    for (int bin = 0; width > 0 && bin < CELL_BINS; bin++) {
        if (bin_rows(cell_axis, bin) == 0)
            continue;
        double stray = (double)KDE_CLAMP((cell_axis->means[bin] - cell_axis->sum / finite) / width, -1, 1);
        double span = (double)(raw_distance(coding, histogram->low[cell_axis->first[bin]],
                                            histogram->high[cell_axis->end[bin] - 1]) /
                               width);
        cover_strata(offset + cell_axis->before[bin], offset + cell_axis->before[bin + 1], rows, stray,
                     strata);
        squares += bin_rows(cell_axis, bin) * stray * stray;
        inside += bin_rows(cell_axis, bin) * span * span / 12;
    }
    for (int stratum = 0; stratum < CELL_POINTS; stratum++)
        cell_axis->stratum_offsets[stratum] = (float)strata[stratum];
    cell_axis->spread = (float)sqrt((squares + inside) / finite);
    cell_axis->bin_spread = (float)sqrt(inside / finite);
}

/* The cell's finite rows below a cut. `part` is the sum of those in the cut's own bin. */
typedef struct Below {
    int bin;
    double rows, least, most, variance;
    Real part;
} Below;

/*
 * A bin has n of the table's N rows in its buckets, and a share p of those N lies below the cut. If the n
 * were drawn at random, the count below would be hypergeometric, with variance n p (1 - p) (1 - n / N).
 * Dispersion scales that for rows that come in runs, and the cut's own variance enters in the share n / N.
 */
static inline Below rows_below(const CellAxis *cell_axis, const Histogram *histogram, const Cut *cut,
                               bool with_sum)
{
    int bin = 0;

#pragma GCC unroll 8
    for (int b = 0; b < CELL_BINS; b++)
        bin += cut->bucket >= cell_axis->end[b];
    Below below = {bin, cell_axis->before[bin], cell_axis->before[bin], cell_axis->before[bin], 0, 0};
    if (bin == CELL_BINS || cut->bucket < cell_axis->first[bin] + cut->clean ||
        cell_axis->first[bin] == cell_axis->end[bin])
        return below;

    uint32_t first = cell_axis->first[bin], last = cell_axis->end[bin] - 1;
    BinShares shares = shares_of_bin(cell_axis, histogram, bin);
    double rows = bin_rows(cell_axis, bin), mass = bin_mass(cell_axis, histogram, bin);
    double passed = cut->rows - histogram->before[first], share = passed / mass, own = rows / mass;
    double of_first = cut->bucket == first ? passed : bucket_mass(histogram, first);
    double of_last = cut->bucket == last ? cut->rows - histogram->before[last] : 0;
    double modelled = shares.all * passed + shares.first * of_first + shares.last * of_last;
    below.most += rows;
    if (cell_axis->counts_ends && first < last) {
        below.least += cut->bucket > first;
        below.most -= cut->bucket < last + cut->clean;
    }
    /* Bounding the count below each cut, and not that of a range, keeps the counts of ranges additive. */
    below.rows = KDE_CLAMP(below.rows + modelled, below.least, below.most);
    below.variance =
        rows * share * (1 - share) * (1 - own) * KDE_MIN(cell_axis->dispersion, rows) + own * cut->variance;
    if (with_sum) {
        below.part =
            shares.all * (histogram->sum_before[cut->bucket] - histogram->sum_before[first] + cut->part) +
            shares.first * (cut->bucket == first ? cut->part : bucket_sum(histogram, first)) +
            shares.last * (cut->bucket == last ? cut->part : 0);
        below.part +=
            rows * share * share * (cell_axis->means[bin] - modelled_mean(cell_axis, histogram, bin, shares));
        if (modelled > 0)
            below.part *= (below.rows - cell_axis->before[bin]) / modelled;
    }
    return below;
}

AxisShare cell_axis_share(const CellAxis *cell_axis, double cell_rows, const AxisQuestion *axis,
                          const Extent *extent, bool with_sum, double *strata)
{
    const ValueSet *set = axis->set;
    AxisShare share = {0};
    double start = 0, reached = 0;

    for (int c = 0; (set->specials & extent->specials) != 0 && c < SPECIAL_CLASSES; c++) {
        start += c == CLASS_PLUS_INFINITY ? cell_axis->before[CELL_BINS] : 0;
        if (set->specials & CLASS_BIT(c)) {
            share.least = share.most = share.rows += cell_axis->specials[c];
            if (strata != NULL)
                cover_strata(start, start + cell_axis->specials[c], cell_rows, 1, strata);
        }
        start += cell_axis->specials[c];
    }
    start = extent->specials != 0 ? rows_before_finite(cell_axis) : 0;
    for (size_t r = set_seek(set, extent->low); r < set->count && set->ranges[r].low <= extent->high; r++) {
        Below from = rows_below(cell_axis, axis->histogram, &axis->cuts[2 * r], with_sum);
        Below to = rows_below(cell_axis, axis->histogram, &axis->cuts[2 * r + 1], with_sum);
        share.rows += to.rows - from.rows;
        share.least += KDE_MAX(to.least - from.most, 0);
        share.most += to.most - KDE_MAX(from.least, reached);
        share.variance += to.variance + from.variance;
        reached = to.most;
        if (strata != NULL)
            cover_strata(start + from.rows, start + to.rows, cell_rows, 1, strata);
        for (int bin = from.bin; with_sum && bin < to.bin; bin++)
            share.sum += (Real)bin_rows(cell_axis, bin) * cell_axis->means[bin];
        share.sum += to.part - from.part;
    }
    return share;
}
