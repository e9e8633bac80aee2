/*
 * A cell of n rows is cut, and a finer grid over all groups says that a share p of such rows lies in the
 * part. The part is taken to have n p rows, whose mean differs from the cell's as the finer grid's means do.
 * Let q = p (1 - p), and let s be the standard deviation of the cell's values.
 *
 * Rows. Each is in the part with probability p, and so has the variance q. Rows come in bursts, so any two
 * have a correlation r, and their count has the variance  n q + n (n - 1) r q,  or about  n q + n^2 r q.
 *
 * Deviations, the sum of the part's values less its estimated mean. If rows fell independently, its variance
 * would be  q sum (x - mean)^2,  or about  n q s^2.  If instead the part's mean and the rest's are d further
 * apart than was thought, the part's is off by (1 - p) d, and the sum over its n p rows by  n q d.
 *
 *                  Quantity.variance        Quantity.coherent
 *     rows         n q                      n sqrt(r q),  r = COUNT_CORRELATION
 *     deviations   (n + SKEW_ROWS) q s^2    n q d,        d = sqrt(VALUE_CORRELATION) s + |shift| / 2
 *
 * The shift is how far the finer grid moved the part's mean from the cell's; it may not hold for this group.
 * The coherent terms of different cells are added as deviations, not as variances: a daily rhythm errs the
 * same way in every cell that is cut at the same hour. The constants are empirical.
 */
#include "synopsis/grid/grid_estimate.h"

#include "synopsis/common/sorting.h"
#include "synopsis/grid/grid_read.h"

#define COUNT_CORRELATION 0.05
#define VALUE_CORRELATION 0.1
/* The least q. One group can be busy in hours when the table as a whole is idle. */
#define LEAST_SPREAD 0.02
/* In a cell of few rows, one row can hold most of the scatter, and the error is far from normal. */
#define SKEW_ROWS 4
/* Where s is not known, the range of the values is taken to be so many times s. Even values give 3.46. */
#define DEVIATIONS_IN_RANGE 3
/* A stored sum is rounded to a double. This is eight times the relative error of that. */
#define SUM_ROUNDING 0x1p-50L

/* The share of a bucket's possible keys that lie in the range. */
static double share_of_bucket(const Buckets *buckets, Coding coding, size_t bucket, KeyRange keys)
{
    int64_t low = buckets->low[bucket], high = buckets->high[bucket];
    int64_t from = KDE_MAX(low, keys.low), to = KDE_MIN(high, keys.high);

    if (from == low && to == high)
        return 1;
    if (coding.floating)
        return (double)(raw_distance(coding, from, to) / raw_distance(coding, low, high));

    /* The points of the lattice are numbered from 0 at `low` to `steps` at `high`. */
    uint64_t steps = key_distance(low, high) / buckets->lattice;
    uint64_t first = from == low ? 0 : (key_distance(low, from) - 1) / buckets->lattice + 1;
    uint64_t last = key_distance(low, to) / buckets->lattice;
    return ((double)last + 1 - (double)first) / ((double)steps + 1);
}

/* The raw sum of so many values, if they were spread evenly over the bucket's keys that lie in the range. */
static Real sum_within_keys(const Buckets *buckets, Coding coding, size_t bucket, KeyRange keys,
                            double values)
{
    Real from = raw_value(coding, KDE_MAX(buckets->low[bucket], keys.low));
    Real to = raw_value(coding, KDE_MIN(buckets->high[bucket], keys.high));

    return values * (from + to) / 2;
}

/* A guide's means before the division: each column's values that are not NULL, and their raw sum. */
typedef struct GuideSums {
    double rows;
    double values[MAX_GRID_COLUMNS];
    Real sums[MAX_GRID_COLUMNS];
} GuideSums;

/* With no groups, a bucket has at most one cell. */
static void add_finer_bucket(GuideSums *found, const Grid *finer, const GridShape *shape, uint32_t columns,
                             size_t bucket, KeyRange keys)
{
    const Buckets *buckets = &finer->buckets;
    size_t cell = finer->first_cell[SPECIAL_CLASSES + bucket];

    if (cell == finer->first_cell[SPECIAL_CLASSES + bucket + 1])
        return;

    CellPlace place = {.grid = finer,
                       .cell = cell,
                       .rows = packed_at(&finer->cell_rows, cell),
                       .bucket_low = buckets->low[bucket]};
    double share = share_of_bucket(buckets, shape->codings[finer->axis], bucket, keys);

    found->rows += share * (double)place.rows;
    for (uint32_t rest = columns; rest != 0; rest &= rest - 1) {
        int c = __builtin_ctz(rest);
        Coding coding = shape->codings[c];
        Totals totals = no_totals();

        totals_add_cell(&totals, &place, c, coding, WANT_SUM);
        found->values[c] += share * totals.values;
        if (c == finer->axis && share < 1)
            found->sums[c] += share * sum_within_keys(buckets, coding, bucket, keys, totals.values);
        else
            found->sums[c] += share * totals_sum(&totals, coding);
    }
}

Guide guide_of_keys(const Grid *finer, const GridShape *shape, uint32_t columns, KeyRange keys)
{
    const Buckets *buckets = &finer->buckets;
    size_t first = keys_below(buckets->high, buckets->count, keys.low);
    GuideSums found = {0};

    for (size_t b = first; b < buckets->count && buckets->low[b] <= keys.high; b++)
        add_finer_bucket(&found, finer, shape, columns, b, keys);

    Guide guide = {.keys = keys, .rows = found.rows};
    for (uint32_t rest = columns; rest != 0; rest &= rest - 1) {
        int c = __builtin_ctz(rest);

        guide.means[c] =
            found.values[c] > 0 ? found.sums[c] / found.values[c] / raw_per_unit(shape->codings[c]) : NAN;
    }
    return guide;
}

/* The q of the model. */
static double spread_of(double share)
{
    return fmax(share * (1 - share), LEAST_SPREAD);
}

/* The rows at the cell's two ends have known keys, so only the others are shared out. */
Estimate estimate_part_rows(const CellPart *part)
{
    double unplaced = fmax(part->rows - part->ends - part->other_ends, 0);
    double spread = spread_of(part->share);
    Estimate estimate = no_estimate();

    estimate.rows = (Quantity){.value = part->ends + unplaced * part->share,
                               .least = part->ends,
                               .most = part->ends + unplaced,
                               .variance = unplaced * spread,
                               .coherent = unplaced * sqrt(COUNT_CORRELATION * spread)};
    return estimate;
}

/*
 * The rows of the part whose value is not NULL. If each of N rows has a value with probability f, their count
 * has the variance  f^2 V(N) + N f (1 - f),  and f V(N) is taken for the first term, which errs wide. The
 * NULLs may also gather on one side of the cut, for which the coherent term gets half of  N f (1 - f).
 */
static Quantity without_nulls(Quantity rows, double cell_rows, double cell_values)
{
    Real filled = cell_values / cell_rows;

    return (Quantity){.value = rows.value * filled,
                      .least = fmaxl(rows.least - (cell_rows - cell_values), 0),
                      .most = fminl(rows.most, cell_values),
                      .variance = rows.variance * filled + rows.value * filled * (1 - filled),
                      .coherent = (rows.coherent + rows.value * (1 - filled) / 2) * filled};
}

/*
 * Bounds the part's sum of value - centre: by its own rows and range, and by the cell's exact sum less what
 * the rest of the cell can hold.
 */
static void bound_sum(Quantity *sum, const Estimate *part, const Estimate *cell, Real centre, double wear)
{
    quantity_add_bounds(sum, (double)part->rows.least, (double)part->rows.most, part->lowest - centre,
                        part->highest - centre);

    /* Infinities and NaN count among the cell's rows, and are not in its sum. */
    if (cell->possible != 0)
        return;

    Real all = cell->sum.value - cell->rows.value * centre;
    Real rounding =
        SUM_ROUNDING * (cell->rows.value + wear) * fmaxl(fabsl(cell->lowest), fabsl(cell->highest));
    Quantity rest = {0};

    quantity_add_bounds(&rest, (double)(cell->rows.value - part->rows.most),
                        (double)(cell->rows.value - part->rows.least), cell->lowest - centre,
                        cell->highest - centre);
    sum->least = fmaxl(sum->least, all - rest.most - rounding);
    sum->most = fminl(sum->most, all - rest.least + rounding);
}

/* The cell's mean, moved by `shift` if the guides have one, and kept within the part's range. */
static Real shifted_mean(const Estimate *part, const Estimate *cell, Real shift)
{
    Real mean = cell->centre + (isfinite(shift) ? shift : 0);

    return KDE_CLAMP(mean, part->lowest, part->highest);
}

static Real deviation_of_range(const Estimate *part)
{
    return (part->highest - part->lowest) / DEVIATIONS_IN_RANGE;
}

/* The errors of the deviations, from the model's s, and the part of its d that is due to the shift. */
static Quantity deviation_errors(const CellPart *part, double values, Real deviation, Real shift_error)
{
    Real spread = spread_of(part->share);

    return (Quantity){.variance = (values + SKEW_ROWS) * spread * deviation * deviation,
                      .coherent = values * spread * (sqrt(VALUE_CORRELATION) * deviation + shift_error)};
}

/* On the grid's own axis, the part's keys bound its values, and the guide's mean is the part's. */
static void model_axis_values(Estimate *estimate, const CellPart *part, const Estimate *cell,
                              const Totals *totals, Coding coding, int column)
{
    estimate->lowest = unit_value(coding, KDE_MAX(part->guide->keys.low, totals->low));
    estimate->highest = unit_value(coding, KDE_MIN(part->guide->keys.high, totals->high));
    estimate->centre = shifted_mean(estimate, cell, part->guide->means[column] - cell->centre);
    estimate->deviation = deviation_errors(part, totals->values, deviation_of_range(estimate), 0);
}

/* In another column, the part may have any of the cell's values. */
static void model_other_values(Estimate *estimate, const CellPart *part, const Estimate *cell,
                               const Totals *totals, Coding coding, int column)
{
    Real scatter, deviation;

    estimate->lowest = cell->lowest;
    estimate->highest = cell->highest;
    estimate->centre =
        shifted_mean(estimate, cell, part->guide->means[column] - part->bucket_guide->means[column]);

    if (totals_scatter(totals, coding, &scatter))
        deviation = sqrtl(fmaxl(scatter, 0) / fmax(totals->values - 1, 1)) / raw_per_unit(coding);
    else
        deviation = deviation_of_range(estimate);
    estimate->deviation =
        deviation_errors(part, totals->values, deviation, fabsl(estimate->centre - cell->centre) / 2);
}

/* The sum is  rows * centre + deviations,  and the errors of those two are taken to be independent. */
static Quantity sum_of_part(const Estimate *part)
{
    const Quantity *rows = &part->rows;
    Real mean = part->centre;

    return (Quantity){.value = rows->value * mean,
                      .variance = part->deviation.variance + rows->variance * mean * mean,
                      .coherent = hypotl(part->deviation.coherent, rows->coherent * mean)};
}

Estimate estimate_part_column(const CellPart *part, const Totals *totals, Coding coding, int column,
                              bool is_axis)
{
    Estimate cell = estimate_of_totals(totals, coding);
    Estimate estimate = estimate_part_rows(part);

    if (totals->values < part->rows)
        estimate.rows = without_nulls(estimate.rows, part->rows, totals->values);
    estimate.possible = totals->specials;
    estimate.likely = part->share > 0.5 ? totals->specials : 0;
    if (!coding.summable || cell.lowest > cell.highest)
        return estimate;

    if (is_axis)
        model_axis_values(&estimate, part, &cell, totals, coding, column);
    else
        model_other_values(&estimate, part, &cell, totals, coding, column);
    estimate.sum = sum_of_part(&estimate);
    bound_sum(&estimate.sum, &estimate, &cell, 0, totals->wear);
    bound_sum(&estimate.deviation, &estimate, &cell, estimate.centre, totals->wear);
    return estimate;
}
