/*
 * A box that cuts k axes sorts the rows into 2^k corners: inside or outside on each. The pairs give the rows
 * of the four corners of every two axes, but for the buckets that the box cuts. With two axes that is the
 * answer. With more, the sample is counted into the corners, and those are scaled pair by pair until they
 * agree with every pair: iterative proportional fitting (Deming and Stephan, 1940).
 *
 * Raking is to first order a regression on the pairs' corners. So where each sampled row stands for w, the
 * estimate has the variance  (w - 1) * sum m_c e_c^2,  with m_c the rows of corner c, and e_c what the
 * regression leaves of "c is the box". A relative error in a pair's total passes into the estimate whole.
 */
#include "synopsis/pairs/pairs_raking.h"

#include "synopsis/histogram/histogram.h"
#include "synopsis/pairs/pairs.h"

/* Beyond this the corners outnumber what a sample can fill. */
#define MOST_RAKED_AXES 8
#define MOST_CORNERS (1U << MOST_RAKED_AXES)
#define SWEEPS 25
/* Sampled rows' worth of rows spread over the corners, since scaling cannot fill an empty one. */
#define PRIOR_ROWS 1.0
/* The least between two rows of a cut bucket, in whether they are inside on the other axis. */
#define BUCKET_CORRELATION 0.005
/* The two estimates share the sample and the buckets, and gain less from each other than independent ones. */
#define SHARED_ERROR 1.25

/* The share of each bucket, and of each half, that the box takes on one axis. */
typedef struct Side {
    int axis;
    double inside, variance; /* rows, from the buckets */
    double buckets[MOST_PAIR_BUCKETS], halves[2 * MOST_PAIR_BUCKETS];
} Side;

typedef struct Rake {
    const Pairs *pairs;
    bool cautious;
    double rows;
    int count;
    Side sides[MOST_RAKED_AXES];
    double both[MOST_PAIRS]; /* rows inside on both sides of a pair */
    double pair_error;       /* the sum of those totals' relative variances */
    double corners[MOST_CORNERS];
} Rake;

static Quantity rows_in(const Host *host, const PairedAxes *axes, int axis, ValueSet set)
{
    const Histogram *histogram = &axes->histograms[axis];
    Coding coding = axes->codings[axis];

    return histogram_tally(histogram, coding, &set, histogram_cuts(host, histogram, coding, &set), 0).count;
}

static double share_of_keys(const Host *host, const PairedAxes *axes, int axis, const ValueSet *set,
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
    ValueSet whole = {0, 1, &keys};
    Real all = rows_in(host, axes, axis, whole).value;
    Real taken = rows_in(host, axes, axis, set_intersect(host, *set, whole)).value;
    return all > 0 ? (double)KDE_CLAMP(taken / all, 0, 1) : 0;
}

static void measure_side(const Host *host, const PairedAxes *axes, const ValueSet *set, Side *side)
{
    for (size_t c = 0; c < SPECIAL_CLASSES; c++)
        side->buckets[c] = side->halves[2 * c] = (set->specials & CLASS_BIT(c)) != 0;
    for (size_t bucket = SPECIAL_CLASSES, half = 0; bucket < axes->pairs->buckets[side->axis].count;
         bucket++, half += 2) {
        side->buckets[bucket] = share_of_keys(host, axes, side->axis, set, half, half + 2);
        side->halves[2 * bucket] = share_of_keys(host, axes, side->axis, set, half, half + 1);
        side->halves[2 * bucket + 1] = share_of_keys(host, axes, side->axis, set, half + 1, half + 2);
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
 * A share s of a bucket's n rows is taken, and a share f of the n is inside on the other axis. The count of
 * rows that are both has the variance  s (1 - s) n (f (1 - f) + n c),  with c the covariance of two rows. A
 * cautious question takes the parts of a bucket to differ as much as neighbouring buckets do, as where each
 * price is one product's.
 */
static double variance_of_cut_buckets(const BucketRows *rows, const Side *side, bool cautious)
{
    double variance = 0;

    for (size_t bucket = SPECIAL_CLASSES; bucket < rows->count; bucket++) {
        double all = rows->all[bucket], taken = side->buckets[bucket];
        if (all == 0 || taken == 0 || taken == 1)
            continue;
        double inside = rows->inside[bucket] / all, spread = inside * (1 - inside);
        double step = cautious ? step_to_neighbours(rows, bucket) : 0;
        double covariance = KDE_CLAMP(step, BUCKET_CORRELATION * spread, spread);
        variance += taken * (1 - taken) * all * (spread + all * covariance);
    }
    return variance;
}

static void total_pair(Rake *rake, int one, int other)
{
    const Side *down = &rake->sides[one], *across = &rake->sides[other];
    const uint64_t *counts = rake->pairs->rows[pair_index(down->axis, across->axis)];
    BucketRows lines = {.count = rake->pairs->buckets[down->axis].count};
    BucketRows columns = {.count = rake->pairs->buckets[across->axis].count};
    double both = 0;

    for (size_t i = 0; i < lines.count; i++) {
        double all = 0, inside = 0;
        for (size_t j = 0; j < columns.count; j++) {
            double count = (double)(int64_t)counts[i * columns.count + j];
            all += count;
            inside += count * across->buckets[j];
            columns.all[j] += count;
            columns.inside[j] += count * down->buckets[i];
        }
        lines.all[i] = all;
        lines.inside[i] = inside;
        both += inside * down->buckets[i];
    }
    double variance = variance_of_cut_buckets(&lines, down, rake->cautious) +
                      variance_of_cut_buckets(&columns, across, rake->cautious);
    rake->both[pair_index(one, other)] = both;
    rake->pair_error += variance / fmax(both * both, 1);
}

/* A row in cut halves is shared between corners. */
static void spread_row(Rake *rake, const double *shares, int side, unsigned corner, double rows)
{
    if (side == rake->count) {
        rake->corners[corner] += rows;
        return;
    }
    if (shares[side] > 0)
        spread_row(rake, shares, side + 1, corner | 1U << side, rows * shares[side]);
    if (shares[side] < 1)
        spread_row(rake, shares, side + 1, corner, rows * (1 - shares[side]));
}

static void count_sample(Rake *rake, double weight)
{
    const Pairs *pairs = rake->pairs;
    uint16_t marks[MOST_RAKED_AXES][2 * MOST_PAIR_BUCKETS]; /* a side's bit, or MOST_CORNERS for a cut half */
    const uint8_t *columns[MOST_RAKED_AXES];
    double shares[MOST_RAKED_AXES];

    for (int s = 0; s < rake->count; s++) {
        const Side *side = &rake->sides[s];
        columns[s] = pairs->sample + side->axis * pairs->sample_rows;
        shares[s] = side->inside / rake->rows;
        for (int half = 0; half < 2 * MOST_PAIR_BUCKETS; half++)
            marks[s][half] = side->halves[half] == 0 ? 0 : side->halves[half] == 1 ? 1U << s : MOST_CORNERS;
    }
    spread_row(rake, shares, 0, 0, PRIOR_ROWS * weight);
    for (size_t i = 0; i < pairs->sample_rows; i++) {
        unsigned corner = 0;
        for (int s = 0; s < rake->count; s++)
            corner |= marks[s][columns[s][i]];
        if (corner < MOST_CORNERS) {
            rake->corners[corner] += weight;
            continue;
        }
        for (int s = 0; s < rake->count; s++)
            shares[s] = rake->sides[s].halves[columns[s][i]];
        spread_row(rake, shares, 0, 0, weight);
    }
}

static unsigned pair_corner(unsigned corner, int one, int other)
{
    return (corner >> one & 1) | (corner >> other & 1) << 1;
}

static void fit_pair(Rake *rake, int one, int other)
{
    double both = rake->both[pair_index(one, other)], first = rake->sides[one].inside,
           second = rake->sides[other].inside;
    double wanted[] = {rake->rows - first - second + both, first - both, second - both, both}, found[4] = {0};

    for (unsigned c = 0; c < 1U << rake->count; c++)
        found[pair_corner(c, one, other)] += rake->corners[c];
    for (unsigned c = 0; c < 1U << rake->count; c++) {
        unsigned p = pair_corner(c, one, other);
        rake->corners[c] = found[p] > 0 ? rake->corners[c] / found[p] * fmax(wanted[p], 0) : 0;
    }
}

static void regress_on_pair(const Rake *rake, int one, int other, double *residuals)
{
    double rows[4] = {0}, sums[4] = {0};

    for (unsigned c = 0; c < 1U << rake->count; c++) {
        rows[pair_corner(c, one, other)] += rake->corners[c];
        sums[pair_corner(c, one, other)] += rake->corners[c] * residuals[c];
    }
    for (unsigned c = 0; c < 1U << rake->count; c++) {
        unsigned p = pair_corner(c, one, other);
        residuals[c] -= rows[p] > 0 ? sums[p] / rows[p] : 0;
    }
}

static double sampling_variance(Rake *rake, double weight)
{
    unsigned box = (1U << rake->count) - 1;
    double residuals[MOST_CORNERS] = {0}, squares = 0, room = rake->rows;

    /* The sample may have missed a row of any corner, and an empty one would claim that nothing is unknown.
     */
    for (unsigned c = 0; c <= box; c++)
        rake->corners[c] += c == box ? weight : weight / box;
    residuals[box] = 1;
    for (int sweep = 0; sweep < SWEEPS; sweep++)
        for (int other = 1; other < rake->count; other++)
            for (int one = 0; one < other; one++)
                regress_on_pair(rake, one, other, residuals);
    for (unsigned c = 0; c <= box; c++)
        squares += rake->corners[c] * residuals[c] * residuals[c];
    for (int p = 0; p < pair_index(0, rake->count); p++)
        room = fmin(room, rake->both[p]);
    return fmin(fmax(weight - 1, 0) * rake->pairs->dispersion * squares, room * room / 4);
}

static Quantity raked_count(Rake *rake)
{
    double weight = rake->rows / (double)rake->pairs->sample_rows, rows = rake->both[0], variance = 0;

    if (rake->count > 2) {
        count_sample(rake, weight);
        for (int sweep = 0; sweep < SWEEPS; sweep++)
            for (int other = 1; other < rake->count; other++)
                for (int one = 0; one < other; one++)
                    fit_pair(rake, one, other);
        rows = rake->corners[(1U << rake->count) - 1];
        variance = sampling_variance(rake, weight);
    }
    variance += rake->pair_error * fmax(rows * rows, 1);
    for (const Side *side = rake->sides; side < rake->sides + rake->count; side++)
        variance += side->variance * rows / fmax(side->inside, 1);
    return (Quantity){.value = rows, .variance = variance};
}

/* False unless the box cuts from two to MOST_RAKED_AXES axes. */
static bool start_rake(const Host *host, const PairedAxes *axes, const Box *box, Rake *rake)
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
    for (int other = 0; other < rake->count && rake->count > 1; other++) {
        measure_side(host, axes, &box->sets[rake->sides[other].axis], &rake->sides[other]);
        for (int one = 0; one < other; one++)
            total_pair(rake, one, other);
    }
    return rake->count > 1;
}

/*
 * The two counts are averaged with weights of one over their variances. The tree's variance is a model's and
 * the other a design's, so a difference that they cannot explain is put down to the tree.
 */
void refine_with_pairs(const Host *host, const PairedAxes *axes, const Box *box, bool cautious, Tally *tally)
{
    Quantity *count = &tally->count;
    Rake rake = {.pairs = axes->pairs, .cautious = cautious, .rows = axes->row_count};

    if (count->least == count->most || rake.pairs->sample_rows == 0 || !start_rake(host, axes, box, &rake))
        return;
    Quantity raked = raked_count(&rake);
    Real difference = KDE_CLAMP(raked.value, count->least, count->most) - count->value;
    Real own =
        fmaxl(count->variance + count->coherent * count->coherent, difference * difference - raked.variance);
    Real trust = own > 0 ? own / (own + raked.variance) : 0;

    if (tally->lowest <= tally->highest) {
        /* The rows that come or go are taken to have the box's mean, and all of that change may be wrong. */
        Real change = count->value > 0 ? trust * difference * tally->sum.value / count->value : 0;
        tally->sum.value += change;
        tally->sum.variance = fmaxl(tally->sum.variance, change * change);
    }
    count->value += trust * difference;
    count->variance = SHARED_ERROR * trust * raked.variance;
    count->coherent = 0;
}
