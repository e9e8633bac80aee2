#include "synopsis/side.h"

static double bin_rows(const Side *side, int bin)
{
    return side->before[bin + 1] - side->before[bin];
}

/* The rows of the whole table in a bin's slices. */
static double bin_mass(const Side *side, const Marginal *marginal, int bin)
{
    return marginal->before[side->end[bin]] - marginal->before[side->first[bin]];
}

static Real marginal_mean(const Side *side, const Marginal *marginal, int bin)
{
    return (marginal->moment[side->end[bin]] - marginal->moment[side->first[bin]]) /
           bin_mass(side, marginal, bin);
}

/* Adds the part of each slot that the cell's rows from `from` to `to` cover, times a weight. */
static void cover_slots(double from, double to, double cell_rows, double weight, double *slots)
{
    double scale = CELL_POINTS / cell_rows;

    from *= scale;
    to *= scale;
    for (int slot = (int)from; slot < CELL_POINTS && slot < to; slot++)
        slots[slot] += weight * (KDE_MIN(to, slot + 1.0) - KDE_MAX(from, (double)slot));
}

static double rows_before_finite(const Side *side)
{
    return side->specials[CLASS_NULL] + side->specials[CLASS_MINUS_INFINITY];
}

/* How far neighbouring bins depart from the marginal's proportions shows how far the inside of one does. */
static float measure_roughness(const Side *side, const Marginal *marginal)
{
    double observed = 0, expected = 0;

    for (int bin = 0, previous = -1; bin < CELL_BINS; bin++) {
        if (side->end[bin] == side->first[bin])
            continue;
        if (previous >= 0) {
            double rows = bin_rows(side, bin) + bin_rows(side, previous);
            double share = bin_mass(side, marginal, bin) /
                           (bin_mass(side, marginal, bin) + bin_mass(side, marginal, previous));
            observed += pow(bin_rows(side, bin) - rows * share, 2);
            expected += rows * share * (1 - share);
        }
        previous = bin;
    }
    return (float)(expected > 0 ? fmax(1, observed / expected) : 1);
}

/* Each bin's mean moves towards its edge, in proportion to the room it has, until the exact sum is met. */
static void tie_means(Side *side, const Marginal *marginal, Coding coding)
{
    Real modelled = 0, room = 0, means[CELL_BINS] = {0}, limits[CELL_BINS] = {0};

    for (int bin = 0; bin < CELL_BINS; bin++)
        if (bin_rows(side, bin) > 0) {
            means[bin] = marginal_mean(side, marginal, bin);
            modelled += bin_rows(side, bin) * means[bin];
        }
    for (int bin = 0; bin < CELL_BINS; bin++)
        if (bin_rows(side, bin) > 0) {
            limits[bin] = raw_value(coding, side->sum > modelled ? marginal->high[side->end[bin] - 1]
                                                                 : marginal->low[side->first[bin]]);
            room += bin_rows(side, bin) * (limits[bin] - means[bin]);
        }
    Real moved = room != 0 ? KDE_CLAMP((side->sum - modelled) / room, 0, 1) : 0;
    for (int bin = 0; bin < CELL_BINS; bin++)
        side->means[bin] = (double)(means[bin] + moved * (limits[bin] - means[bin]));
}

void side_derive(Side *side, const Marginal *marginal, Coding coding)
{
    double finite = side->before[CELL_BINS], offset = rows_before_finite(side), squares = 0, inside = 0,
           slots[CELL_POINTS] = {0};

    side->roughness = measure_roughness(side, marginal);
    if (!coding.summable || finite == 0)
        return;
    tie_means(side, marginal, coding);
    Real width =
        raw_distance(coding, marginal->low[side->first[0]], marginal->high[side->end[CELL_BINS - 1] - 1]);
    double rows = offset + finite + side->specials[CLASS_PLUS_INFINITY] + side->specials[CLASS_NAN];
    for (int bin = 0; width > 0 && bin < CELL_BINS; bin++) {
        if (bin_rows(side, bin) == 0)
            continue;
        double stray = (double)KDE_CLAMP((side->means[bin] - side->sum / finite) / width, -1, 1);
        double span = (double)(raw_distance(coding, marginal->low[side->first[bin]],
                                            marginal->high[side->end[bin] - 1]) /
                               width);
        cover_slots(offset + side->before[bin], offset + side->before[bin + 1], rows, stray, slots);
        squares += bin_rows(side, bin) * stray * stray;
        inside += bin_rows(side, bin) * span * span / 12;
    }
    for (int slot = 0; slot < CELL_POINTS; slot++)
        side->slot_offsets[slot] = (float)slots[slot];
    side->spread = (float)sqrt((squares + inside) / finite);
    side->bin_spread = (float)sqrt(inside / finite);
}

/* The cell's finite rows below a cut. `part` is the sum of those in the cut's own bin. */
typedef struct Below {
    int bin;
    double rows, least, most, variance;
    Real part;
} Below;

static inline Below rows_below(const Side *side, const Marginal *marginal, const Cut *cut, bool with_sum)
{
    int bin = 0;

#pragma GCC unroll 8
    for (int b = 0; b < CELL_BINS; b++)
        bin += cut->slice >= side->end[b];
    Below below = {bin, side->before[bin], side->before[bin], side->before[bin], 0, 0};
    if (bin == CELL_BINS || cut->slice < side->first[bin] + cut->clean || side->first[bin] == side->end[bin])
        return below;

    double rows = bin_rows(side, bin), mass = bin_mass(side, marginal, bin);
    double passed = cut->rows - marginal->before[side->first[bin]], share = passed / mass, own = rows / mass;
    below.rows += rows * share;
    below.most += rows;
    below.variance =
        rows * share * (1 - share) * (1 - own) * KDE_MIN(side->roughness, rows) + own * cut->variance;
    if (with_sum) {
        Real sum = marginal->moment[cut->slice] - marginal->moment[side->first[bin]] + cut->part;
        below.part =
            own * sum + rows * share * share * (side->means[bin] - marginal_mean(side, marginal, bin));
    }
    return below;
}

SideShare side_share(const Side *side, double cell_rows, const AxisQuestion *axis, const Extent *extent,
                     bool with_sum, double *slots)
{
    const ValueSet *set = axis->set;
    SideShare share = {0};
    double start = 0, reached = 0;

    for (int c = 0; (set->specials & extent->specials) != 0 && c < SPECIAL_CLASSES; c++) {
        start += c == CLASS_PLUS_INFINITY ? side->before[CELL_BINS] : 0;
        if (set->specials & CLASS_BIT(c)) {
            share.least = share.most = share.rows += side->specials[c];
            if (slots != NULL)
                cover_slots(start, start + side->specials[c], cell_rows, 1, slots);
        }
        start += side->specials[c];
    }
    start = extent->specials != 0 ? rows_before_finite(side) : 0;
    for (size_t r = set_seek(set, extent->low); r < set->count && set->ranges[r].low <= extent->high; r++) {
        Below from = rows_below(side, axis->marginal, &axis->cuts[2 * r], with_sum);
        Below to = rows_below(side, axis->marginal, &axis->cuts[2 * r + 1], with_sum);
        share.rows += to.rows - from.rows;
        share.least += KDE_MAX(to.least - from.most, 0);
        share.most += to.most - KDE_MAX(from.least, reached);
        share.variance += to.variance + from.variance;
        reached = to.most;
        if (slots != NULL)
            cover_slots(start + from.rows, start + to.rows, cell_rows, 1, slots);
        for (int bin = from.bin; with_sum && bin < to.bin; bin++)
            share.sum += (Real)bin_rows(side, bin) * side->means[bin];
        share.sum += to.part - from.part;
    }
    return share;
}
