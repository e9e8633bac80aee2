/*
 * A cell of n rows is cut, and a finer grid over all groups says that a share p of such rows lies in the
 * part. The part is taken to have n p rows, whose mean differs from the cell's as the finer grid's means do.
 *
 * Rows come in bursts, so the errors have two terms. With q = p (1 - p), and s the cell's deviation:
 *
 *                  if rows fell independently    because they do not
 *     rows         variance n q                  deviation n sqrt(COUNT_CORRELATION q)
 *     deviations   variance (n + 4) q s^2        deviation n q (sqrt(VALUE_CORRELATION) s + the shift / 2)
 *
 * The second terms of different cells are added as deviations, not as variances: a daily rhythm errs the same
 * way in every cell that is cut at the same hour.
 */
#include "synopsis/grid/grid_estimate.h"

#include "synopsis/common/sorting.h"
#include "synopsis/grid/grid_read.h"

#define COUNT_CORRELATION 0.05
#define VALUE_CORRELATION 0.1
/* One group can be busy in hours when the table as a whole is idle. */
#define LEAST_SPREAD 0.02
/* In a cell of few rows, one row can hold most of the scatter, and the error is far from normal. */
#define SKEW_ROWS 4

/* The share of a bucket's possible keys that lie in the range. */
static double share_of_bucket(const Buckets *buckets, Coding coding, size_t bucket, KeyRange keys)
{
    int64_t low = buckets->low[bucket], high = buckets->high[bucket];
    int64_t from = KDE_MAX(low, keys.low), to = KDE_MIN(high, keys.high);

    if (from == low && to == high)
        return 1;
    if (coding.floating)
        return (double)(raw_distance(coding, from, to) / raw_distance(coding, low, high));
    uint64_t before = from == low ? 0 : (key_distance(low, from) - 1) / buckets->lattice + 1;
    uint64_t last = key_distance(low, to) / buckets->lattice,
             steps = key_distance(low, high) / buckets->lattice;
    return ((double)last + 1 - (double)before) / ((double)steps + 1);
}

Guide guide_of_keys(const Grid *finer, const GridShape *shape, uint32_t columns, KeyRange keys)
{
    const Buckets *buckets = &finer->buckets;
    double values[MAX_GRID_COLUMNS] = {0};
    Guide guide = {.keys = keys};

    for (size_t s = keys_below(buckets->high, buckets->count, keys.low);
         s < buckets->count && buckets->low[s] <= keys.high; s++) {
        size_t cell = finer->first_cell[SPECIAL_CLASSES + s];
        if (cell == finer->first_cell[SPECIAL_CLASSES + s + 1])
            continue;
        CellPlace place = {finer, cell, packed_at(&finer->cell_rows, cell), buckets->low[s]};
        double share = share_of_bucket(buckets, shape->codings[finer->axis], s, keys);
        guide.rows += share * (double)place.rows;
        for (uint32_t rest = columns; rest != 0; rest &= rest - 1) {
            int c = __builtin_ctz(rest);
            Coding coding = shape->codings[c];
            Totals totals = no_totals();
            totals_add_cell(&totals, &place, c, coding, WANT_SUM);
            values[c] += share * totals.values;
            guide.means[c] += share * (c == finer->axis && share < 1
                                           ? totals.values *
                                                 (raw_value(coding, KDE_MAX(buckets->low[s], keys.low)) +
                                                  raw_value(coding, KDE_MIN(buckets->high[s], keys.high))) /
                                                 2
                                           : totals_sum(&totals, coding));
        }
    }
    for (uint32_t rest = columns; rest != 0; rest &= rest - 1) {
        int c = __builtin_ctz(rest);
        guide.means[c] = values[c] > 0 ? guide.means[c] / values[c] / raw_per_unit(shape->codings[c]) : NAN;
    }
    return guide;
}

static double spread_of(double share)
{
    return fmax(share * (1 - share), LEAST_SPREAD);
}

Estimate estimate_part_rows(const CellPart *part)
{
    double free = fmax(part->rows - part->ends - part->other_ends, 0), spread = spread_of(part->share);
    Estimate estimate = no_estimate();

    estimate.rows = (Quantity){.value = part->ends + free * part->share,
                               .least = part->ends,
                               .most = part->ends + free,
                               .variance = free * spread,
                               .coherent = free * sqrt(COUNT_CORRELATION * spread)};
    return estimate;
}

/* The part's sum is bounded by its own values, and by what the rest of the cell can hold. */
static void bound_sum(Quantity *sum, const Estimate *part, const Estimate *cell, Real centre)
{
    Real all = cell->sum.value - cell->rows.value * centre;
    Quantity rest = {0};

    quantity_add_bounds(sum, (double)part->rows.least, (double)part->rows.most, part->lowest - centre,
                        part->highest - centre);
    quantity_add_bounds(&rest, (double)(cell->rows.value - part->rows.most),
                        (double)(cell->rows.value - part->rows.least), cell->lowest - centre,
                        cell->highest - centre);
    Real rounding = 0x1p-50L * cell->rows.value * fmaxl(fabsl(cell->lowest), fabsl(cell->highest));
    if (cell->possible == 0) {
        sum->least = fmaxl(sum->least, all - rest.most - rounding);
        sum->most = fminl(sum->most, all - rest.least + rounding);
    }
}

Estimate estimate_part_column(const CellPart *part, const Totals *totals, Coding coding, int column,
                              bool is_axis)
{
    Estimate cell = estimate_of_totals(totals, coding), estimate = estimate_part_rows(part);
    Quantity *rows = &estimate.rows;
    Real filled = totals->values / part->rows, scatter;

    if (totals->values < part->rows)
        *rows = (Quantity){.value = rows->value * filled,
                           .least = fmaxl(rows->least - (part->rows - totals->values), 0),
                           .most = fminl(rows->most, totals->values),
                           .variance = rows->variance * filled + rows->value * filled * (1 - filled),
                           .coherent = (rows->coherent + rows->value * (1 - filled) / 2) * filled};
    estimate.possible = totals->specials;
    estimate.likely = part->share > 0.5 ? totals->specials : 0;
    if (!coding.summable || cell.lowest > cell.highest)
        return estimate;
    estimate.lowest = is_axis ? unit_value(coding, KDE_MAX(part->part->keys.low, totals->low)) : cell.lowest;
    estimate.highest =
        is_axis ? unit_value(coding, KDE_MIN(part->part->keys.high, totals->high)) : cell.highest;

    Real shift = part->part->means[column] - (is_axis ? cell.centre : part->whole->means[column]);
    Real mean = KDE_CLAMP(cell.centre + (isfinite(shift) ? shift : 0), estimate.lowest, estimate.highest);
    Real width = estimate.highest - estimate.lowest, spread = spread_of(part->share);
    Real deviation = !is_axis && totals_scatter(totals, coding, &scatter)
                         ? sqrtl(fmaxl(scatter, 0) / fmax(totals->values - 1, 1)) / raw_per_unit(coding)
                         : width / 3;
    estimate.centre = mean;
    estimate.deviation.variance = (totals->values + SKEW_ROWS) * spread * deviation * deviation;
    estimate.deviation.coherent =
        totals->values * spread *
        (sqrt(VALUE_CORRELATION) * deviation + (is_axis ? 0 : fabsl(mean - cell.centre) / 2));
    estimate.sum = (Quantity){.value = rows->value * mean,
                              .variance = estimate.deviation.variance + rows->variance * mean * mean,
                              .coherent = hypotl(estimate.deviation.coherent, rows->coherent * mean)};
    bound_sum(&estimate.sum, &estimate, &cell, 0);
    bound_sum(&estimate.deviation, &estimate, &cell, mean);
    return estimate;
}
