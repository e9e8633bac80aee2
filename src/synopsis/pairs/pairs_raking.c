/*
 * A box that cuts k axes sorts the rows into 2^k corners: inside or outside on each. The pairs give the rows
 * of the four corners of every two axes, but for the buckets that the box cuts. With two axes that is the
 * answer. With more, the sample is counted into the corners, and those are scaled pair by pair until they
 * agree with every pair: iterative proportional fitting, or raking (Deming and Stephan, 1940).
 *
 * The count errs by the sample (sampling_variance), by the pairs' cut buckets (variance_of_cut_buckets), and
 * by the histograms' counts of each axis. raked_count adds the three.
 */
#include "synopsis/pairs/pairs_raking.h"

#include "synopsis/histogram/histogram_read.h"

/* Beyond this the corners outnumber what a sample can fill. */
#define MOST_RAKED_AXES 8
#define MOST_CORNERS (1U << MOST_RAKED_AXES)
/* Outside and inside, on each of two axes. */
#define PAIR_CORNERS 4
/* How often every pair is fitted. */
#define SWEEPS 25
/* Sampled rows' worth of rows spread over the corners, since scaling cannot fill an empty one. */
#define PRIOR_ROWS 1.0
/* The least c / (f (1 - f)) in variance_of_cut_buckets. Empirical. */
#define BUCKET_CORRELATION 0.005
/*
 * The tree and the pairs share the sample and the histograms, and gain less from each other than independent
 * estimates would. The variance of their average is raised by this factor. Empirical.
 */
#define SHARED_ERROR 1.25
/* Marks a half that the box cuts. It is above the bit of every side. */
#define CUT_HALF MOST_CORNERS

/* One axis that the box cuts. */
typedef struct Side {
    int axis;
    double inside, variance; /* its rows within the box's bounds, from its histogram */
    /* The share that the box takes of each bucket, and of each half. */
    double buckets[MOST_PAIR_BUCKETS], halves[2 * MOST_PAIR_BUCKETS];
} Side;

/* A corner's number has a bit for each side on which it is inside, so the box is the last corner. */
typedef struct Rake {
    const Pairs *pairs;
    bool cautious;
    double rows;
    int count; /* of sides */
    Side sides[MOST_RAKED_AXES];
    double both[MOST_PAIRS]; /* rows inside on both sides of a pair, by the pair_index of the sides */
    double pair_error;       /* the sum of those totals' relative variances */
    double corners[MOST_CORNERS];
} Rake;

static unsigned corner_count(const Rake *rake)
{
    return 1U << rake->count;
}

static unsigned box_corner(const Rake *rake)
{
    return corner_count(rake) - 1;
}

static Quantity rows_in(const Host *host, const PairedAxes *axes, int axis, ValueSet set)
{
    const Histogram *histogram = &axes->histograms[axis];
    Coding coding = axes->codings[axis];

    return histogram_tally(histogram, coding, &set, histogram_cuts(host, histogram, coding, &set), 0).count;
}

/* The share that is in the set, of the rows in the finite halves from `first` up to `end`. */
static double share_of_halves(const Host *host, const PairedAxes *axes, int axis, const ValueSet *set,
                              size_t first, size_t end)
{
    const PairAxis *buckets = &axes->pairs->buckets[axis];
    bool last = end == finite_halves(buckets);

    if (!last && buckets->starts[end] == buckets->starts[first])
        return 0;

    KeyRange keys = {buckets->starts[first], last ? INT64_MAX : buckets->starts[end] - 1};
    size_t range = set_seek(set, keys.low);

    if (range == set->count || set->ranges[range].low > keys.high)
        return 0;
    if (set->ranges[range].low <= keys.low && set->ranges[range].high >= keys.high)
        return 1;

    /* The set cuts them, and the axis's histogram says where their rows lie. */
    ValueSet whole = {.count = 1, .ranges = &keys};
    Real all = rows_in(host, axes, axis, whole).value;
    Real taken = rows_in(host, axes, axis, set_intersect(host, *set, whole)).value;
    return all > 0 ? (double)KDE_CLAMP(taken / all, 0, 1) : 0;
}

static void measure_side(const Host *host, const PairedAxes *axes, const ValueSet *set, Side *side)
{
    for (size_t special = 0; special < SPECIAL_CLASSES; special++) {
        double share = (set->specials & CLASS_BIT(special)) ? 1 : 0;

        side->buckets[special] = share;
        side->halves[2 * special] = share;
    }
    for (size_t bucket = SPECIAL_CLASSES; bucket < axes->pairs->buckets[side->axis].count; bucket++) {
        size_t half = 2 * (bucket - SPECIAL_CLASSES);

        side->buckets[bucket] = share_of_halves(host, axes, side->axis, set, half, half + 2);
        side->halves[2 * bucket] = share_of_halves(host, axes, side->axis, set, half, half + 1);
        side->halves[2 * bucket + 1] = share_of_halves(host, axes, side->axis, set, half + 1, half + 2);
    }
}

/* For each bucket of one axis of a pair: its rows, and those that are inside on the other axis. */
typedef struct BucketRows {
    size_t count;
    double all[MOST_PAIR_BUCKETS], inside[MOST_PAIR_BUCKETS];
} BucketRows;

/* The mean square by which a bucket's share of rows inside differs from that of its neighbours. */
static double step_to_neighbours(const BucketRows *rows, size_t bucket)
{
    double squares = 0, neighbours = 0;

    for (size_t next = bucket - 1; next <= bucket + 1; next += 2) {
        if (next < SPECIAL_CLASSES || next >= rows->count || rows->all[next] == 0)
            continue;

        double step = rows->inside[next] / rows->all[next] - rows->inside[bucket] / rows->all[bucket];
        squares += step * step;
        neighbours++;
    }
    return neighbours > 0 ? squares / neighbours : 0;
}

/*
 * A share s of a bucket's n rows is taken, and a share f of the n is inside on the other axis. If the taken
 * rows were drawn at random, the count of rows that are both would be hypergeometric, of variance
 * s (1 - s) n f (1 - f). But f may differ by some d between the two parts of the bucket, which moves the
 * count by  s (1 - s) n d.  With  c = s (1 - s) d^2,  the variance of f between the parts, the two add up to
 *
 *     s (1 - s) n (f (1 - f) + n c).
 *
 * c is at most f (1 - f), where the parts have nothing in common. A cautious question takes the parts of a
 * bucket to differ as much as neighbouring buckets do, as where each price is one product's.
 */
static double variance_of_cut_buckets(const BucketRows *rows, const Side *side, bool cautious)
{
    double variance = 0;

    for (size_t bucket = SPECIAL_CLASSES; bucket < rows->count; bucket++) {
        double all = rows->all[bucket];
        double taken = side->buckets[bucket];

        if (all == 0 || taken == 0 || taken == 1)
            continue;

        double inside = rows->inside[bucket] / all;
        double spread = inside * (1 - inside);
        double step = cautious ? step_to_neighbours(rows, bucket) : 0;
        double covariance = KDE_CLAMP(step, BUCKET_CORRELATION * spread, spread);

        variance += taken * (1 - taken) * all * (spread + all * covariance);
    }
    return variance;
}

/* Adds up a pair's table by lines and by columns. Returns the rows that are inside on both sides. */
static double sum_pair_table(const Pairs *pairs, const Side *down, const Side *across, BucketRows *lines,
                             BucketRows *columns)
{
    const uint64_t *counts = pairs->rows[pair_index(down->axis, across->axis)];
    double both = 0;

    for (size_t i = 0; i < lines->count; i++) {
        double all = 0, inside = 0;
        double taken = down->buckets[i];

        for (size_t j = 0; j < columns->count; j++) {
            double count = (double)(int64_t)counts[i * columns->count + j];

            all += count;
            inside += count * across->buckets[j];
            columns->all[j] += count;
            columns->inside[j] += count * taken;
        }
        lines->all[i] = all;
        lines->inside[i] = inside;
        both += inside * taken;
    }
    return both;
}

static void total_pair(Rake *rake, int one, int other)
{
    const Side *down = &rake->sides[one], *across = &rake->sides[other];
    BucketRows lines = {.count = rake->pairs->buckets[down->axis].count};
    BucketRows columns = {.count = rake->pairs->buckets[across->axis].count};
    double both = sum_pair_table(rake->pairs, down, across, &lines, &columns);
    double variance = variance_of_cut_buckets(&lines, down, rake->cautious) +
                      variance_of_cut_buckets(&columns, across, rake->cautious);

    rake->both[pair_index(one, other)] = both;
    rake->pair_error += variance / fmax(both * both, 1);
}

/* Shares rows out between the corners, as if the sides from `side` on were independent. */
static void spread_row(Rake *rake, const double *shares, int side, unsigned corner, double rows)
{
    if (side == rake->count) {
        rake->corners[corner] += rows;
        return;
    }
    if (shares[side] > 0)
        spread_row(rake, shares, side + 1, corner | (1U << side), rows * shares[side]);
    if (shares[side] < 1)
        spread_row(rake, shares, side + 1, corner, rows * (1 - shares[side]));
}

static void spread_prior(Rake *rake, double weight)
{
    double shares[MOST_RAKED_AXES];

    for (int s = 0; s < rake->count; s++)
        shares[s] = rake->sides[s].inside / rake->rows;
    spread_row(rake, shares, 0, 0, PRIOR_ROWS * weight);
}

/* What a row in a half of which the box takes this share adds to its corner's number. */
static uint16_t mark_of_half(double share, int side)
{
    if (share == 0)
        return 0;
    return share == 1 ? 1U << side : CUT_HALF;
}

/* Each sampled row stands for `weight` rows. One in a cut half is shared between corners. */
static void count_sample(Rake *rake, double weight)
{
    const Pairs *pairs = rake->pairs;
    uint16_t marks[MOST_RAKED_AXES][2 * MOST_PAIR_BUCKETS];
    const uint8_t *halves[MOST_RAKED_AXES];
    double shares[MOST_RAKED_AXES];

    for (int s = 0; s < rake->count; s++) {
        halves[s] = sampled_halves(pairs, rake->sides[s].axis);
        for (int half = 0; half < 2 * MOST_PAIR_BUCKETS; half++)
            marks[s][half] = mark_of_half(rake->sides[s].halves[half], s);
    }

    for (size_t i = 0; i < pairs->sample_rows; i++) {
        unsigned corner = 0;

        for (int s = 0; s < rake->count; s++)
            corner |= marks[s][halves[s][i]];
        if (corner < CUT_HALF) {
            rake->corners[corner] += weight;
            continue;
        }

        for (int s = 0; s < rake->count; s++)
            shares[s] = rake->sides[s].halves[halves[s][i]];
        spread_row(rake, shares, 0, 0, weight);
    }
}

/* Which of a pair's four corners a corner lies in: bit 0 is for one side, and bit 1 for the other. */
static unsigned pair_corner(unsigned corner, int one, int other)
{
    return ((corner >> one) & 1) | (((corner >> other) & 1) << 1);
}

/* Scales the corners so that they agree with one pair. Its four follow from the rows inside on each side. */
static void fit_pair(Rake *rake, int one, int other)
{
    double both = rake->both[pair_index(one, other)];
    double first = rake->sides[one].inside;
    double second = rake->sides[other].inside;
    double wanted[PAIR_CORNERS] = {rake->rows - first - second + both, first - both, second - both, both};
    double found[PAIR_CORNERS] = {0};

    for (unsigned c = 0; c < corner_count(rake); c++)
        found[pair_corner(c, one, other)] += rake->corners[c];
    for (unsigned c = 0; c < corner_count(rake); c++) {
        unsigned p = pair_corner(c, one, other);

        rake->corners[c] = found[p] > 0 ? rake->corners[c] / found[p] * fmax(wanted[p], 0) : 0;
    }
}

static void fit_all_pairs(Rake *rake)
{
    for (int sweep = 0; sweep < SWEEPS; sweep++)
        for (int other = 1; other < rake->count; other++)
            for (int one = 0; one < other; one++)
                fit_pair(rake, one, other);
}

/* Takes from each corner's residual the mean residual of the rows in its corner of this pair. */
static void regress_on_pair(const Rake *rake, int one, int other, double *residuals)
{
    double rows[PAIR_CORNERS] = {0}, sums[PAIR_CORNERS] = {0};

    for (unsigned c = 0; c < corner_count(rake); c++) {
        unsigned p = pair_corner(c, one, other);

        rows[p] += rake->corners[c];
        sums[p] += rake->corners[c] * residuals[c];
    }
    for (unsigned c = 0; c < corner_count(rake); c++) {
        unsigned p = pair_corner(c, one, other);

        if (rows[p] > 0)
            residuals[c] -= sums[p] / rows[p];
    }
}

/*
 * The sum over all rows of e^2, with e what is left of "the row is in the box" by its least-squares fit on
 * the pairs' corners. Fitting one pair after the other converges to that fit.
 */
static double residual_squares(const Rake *rake)
{
    double residuals[MOST_CORNERS] = {0};
    double squares = 0;

    residuals[box_corner(rake)] = 1;
    for (int sweep = 0; sweep < SWEEPS; sweep++)
        for (int other = 1; other < rake->count; other++)
            for (int one = 0; one < other; one++)
                regress_on_pair(rake, one, other, residuals);

    for (unsigned c = 0; c < corner_count(rake); c++)
        squares += rake->corners[c] * residuals[c] * residuals[c];
    return squares;
}

/*
 * The sample may have missed a row of any corner, and an empty one would claim that nothing is unknown. So
 * the box gets one more sampled row, and the other corners share another.
 */
static void add_missed_rows(Rake *rake, double weight)
{
    unsigned box = box_corner(rake);

    for (unsigned c = 0; c < box; c++)
        rake->corners[c] += weight / box;
    rake->corners[box] += weight;
}

/*
 * Raking is to first order a regression on the pairs' corners, whose totals are known. So only the sum of the
 * residuals e is estimated from the sample. A row is sampled with probability 1 / w and then counts w e,
 * which has the variance  (w - 1) e^2.  Rows that are sampled together multiply that by the dispersion.
 *
 * The count lies between 0 and the smallest total m of a pair, so its variance is at most m^2 / 4.
 */
static double sampling_variance(const Rake *rake, double weight)
{
    double variance = fmax(weight - 1, 0) * rake->pairs->dispersion * residual_squares(rake);
    double most_rows = rake->rows;

    for (int p = 0; p < axis_pair_count(rake->count); p++)
        most_rows = fmin(most_rows, rake->both[p]);
    return fmin(variance, most_rows * most_rows / 4);
}

static Quantity raked_count(Rake *rake)
{
    double rows = rake->both[pair_index(0, 1)];
    double variance = 0;

    if (rake->count > 2) {
        double weight = rake->rows / (double)rake->pairs->sample_rows;

        spread_prior(rake, weight);
        count_sample(rake, weight);
        fit_all_pairs(rake);
        rows = rake->corners[box_corner(rake)];

        add_missed_rows(rake, weight);
        variance = sampling_variance(rake, weight);
    }

    /* A relative error in a pair's total passes into the count whole. */
    variance += rake->pair_error * fmax(rows * rows, 1);
    /* The box has a share of each side's rows, and is given that share of the side's variance. */
    for (const Side *side = rake->sides; side < rake->sides + rake->count; side++)
        variance += side->variance * rows / fmax(side->inside, 1);
    return (Quantity){.value = rows, .variance = variance};
}

/* False unless the box cuts from two to MOST_RAKED_AXES axes. To take all of an axis is not to cut it. */
static bool find_sides(const Host *host, const PairedAxes *axes, const Box *box, Rake *rake)
{
    EACH_AXIS (a, box->constrained) {
        Quantity rows = rows_in(host, axes, a, box->sets[a]);

        if (rows.least >= rake->rows)
            continue;
        if (rake->count == MOST_RAKED_AXES)
            return false;
        rake->sides[rake->count++] = (Side){.axis = a,
                                            .inside = (double)KDE_CLAMP(rows.value, 0, rake->rows),
                                            .variance = (double)rows.variance};
    }
    return rake->count > 1;
}

static void total_all_pairs(const Host *host, const PairedAxes *axes, const Box *box, Rake *rake)
{
    for (Side *side = rake->sides; side < rake->sides + rake->count; side++)
        measure_side(host, axes, &box->sets[side->axis], side);
    for (int other = 1; other < rake->count; other++)
        for (int one = 0; one < other; one++)
            total_pair(rake, one, other);
}

/* The rows that come or go are taken to have the box's mean, and all of that change may be wrong. */
static void move_sum(Tally *tally, Real added_rows)
{
    Real change = tally->count.value > 0 ? added_rows * tally->sum.value / tally->count.value : 0;

    tally->sum.value += change;
    tally->sum.variance = fmaxl(tally->sum.variance, change * change);
}

/*
 * Two independent counts with the variances T, the tree's, and R are best averaged with the weight
 * t = T / (T + R) on the raked one. The average has the variance  T R / (T + R) = t R.
 *
 * Their difference d has the variance T + R. T comes from a model and R from the sample's design, so a
 * difference that they cannot explain is put down to the tree: T is at least d^2 - R.
 */
static void average_counts(Tally *tally, Quantity raked)
{
    Quantity *count = &tally->count;
    Real difference = KDE_CLAMP(raked.value, count->least, count->most) - count->value;
    Real tree_variance = fmaxl(quantity_total_variance(count), difference * difference - raked.variance);
    Real trust = tree_variance > 0 ? tree_variance / (tree_variance + raked.variance) : 0;

    if (tally->lowest <= tally->highest)
        move_sum(tally, trust * difference);
    count->value += trust * difference;
    count->variance = SHARED_ERROR * trust * raked.variance;
    count->coherent = 0;
}

void refine_with_pairs(const Host *host, const PairedAxes *axes, const Box *box, bool cautious, Tally *tally)
{
    if (tally->count.least == tally->count.most || axes->pairs->sample_rows == 0)
        return;

    Rake rake = {.pairs = axes->pairs, .cautious = cautious, .rows = axes->row_count};
    if (!find_sides(host, axes, box, &rake))
        return;

    total_all_pairs(host, axes, box, &rake);
    average_counts(tally, raked_count(&rake));
}
