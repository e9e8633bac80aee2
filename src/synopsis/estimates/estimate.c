#include "synopsis/estimates/estimate.h"

#include "synopsis/pairs/pairs_raking.h"

#define DOUBLE_ROUNDING 0x1p-52L

static KdeStatus tally_box(const Host *host, const Tree *tree, const Question *question, Tally *tally)
{
    if (host->effort != NULL && *host->effort < 0)
        return KDE_TOO_COSTLY;
    if (tree->kind == TREE_TEXTBOOK)
        return tally_textbook(host, tree, question, tally);
    *tally = tally_cells(host, tree, question, NULL);

    /* Where values share a key, those on the edge of the box may be on either side of it. */
    unsigned rounded = 0;
    EACH_AXIS (a, question->box->constrained)
        rounded |= (unsigned)tree->shape.codings[a].rounded << a;
    for (int outwards = 0; rounded != 0 && outwards < 2; outwards++) {
        Box box = *question->box;
        Question nudged = *question;
        nudged.box = &box;
        EACH_AXIS (a, rounded)
            box.sets[a] = set_nudge(host, box.sets[a], outwards);
        Tally other = tally_cells(host, tree, &nudged, NULL);
        Real edge_rows = fmaxl(fabsl(other.count.value - tally->count.value), 0);
        tally->count.least = fminl(tally->count.least, other.count.least);
        tally->count.most = fmaxl(tally->count.most, other.count.most);
        tally->count.variance += edge_rows * edge_rows / 4;
        tally_reach(tally, other.lowest, other.highest);
        if (edge_rows > 0 && question->sum_axis != NO_AXIS) {
            Real edge_sum = other.sum.value - tally->sum.value;
            tally->sum.least = fminl(tally->sum.least, other.sum.least);
            tally->sum.most = fmaxl(tally->sum.most, other.sum.most);
            quantity_add_bounds(&tally->sum, 0, (double)edge_rows, tally->lowest - question->centre,
                                tally->highest - question->centre);
            tally->sum.variance += edge_sum * edge_sum / 4;
        }
    }
    return kde_poll(host);
}

static KdeStatus tally_within(const Host *host, const Selection *selection, int axis, ValueSet set,
                              int sum_axis, Real centre, Tally *tally)
{
    Box box = selection->box;

    if (axis != NO_AXIS)
        box_restrict(host, &box, axis, set);
    return tally_box(
        host, selection->tree,
        &(Question){&box, selection->groups, selection->group_count, sum_axis, centre, selection->cautious},
        tally);
}

KdeStatus count_within(const Host *host, const Selection *selection, int axis, ValueSet set, Quantity *rows)
{
    Tally tally;

    KDE_TRY(tally_within(host, selection, axis, set, NO_AXIS, 0, &tally));
    *rows = tally.count;
    return KDE_OK;
}

static Quantity scaled(Quantity quantity, Real factor)
{
    Real one = factor == 0 ? 0 : quantity.least * factor, other = factor == 0 ? 0 : quantity.most * factor;

    return (Quantity){quantity.value * factor,  factor < 0 ? other : one,
                      factor < 0 ? one : other, quantity.variance * factor * factor,
                      quantity.bias * factor,   quantity.coherent * fabsl(factor)};
}

static void add_quantity(Quantity *total, Quantity part)
{
    total->value += part.value;
    total->least += part.least;
    total->most += part.most;
    total->variance += part.variance;
    total->bias += part.bias;
    total->coherent += part.coherent;
}

static KdeStatus add_specials(const Host *host, const Selection *selection, int axis, Estimate *estimate)
{
    for (int c = CLASS_MINUS_INFINITY; c < SPECIAL_CLASSES; c++) {
        Quantity rows;
        if (!(selection->tree->extents[axis].specials & CLASS_BIT(c)))
            continue;
        KDE_TRY(count_within(host, selection, axis, (ValueSet){CLASS_BIT(c), 0, NULL}, &rows));
        add_quantity(&estimate->rows, rows);
        estimate->likely |= rows.value >= HALF_A_ROW ? CLASS_BIT(c) : 0;
        estimate->sure |= rows.least > 0 && !estimate->unbounded ? CLASS_BIT(c) : 0;
        estimate->possible |= (estimate->unbounded ? rows.value : rows.most) > 0 ? CLASS_BIT(c) : 0;
    }
    return KDE_OK;
}

/* Widens the sum by what rounding may have lost, given the sum of its terms' sizes. */
static void allow_rounding(Estimate *estimate, Real magnitude)
{
    Real slack = magnitude * DOUBLE_ROUNDING;
    Quantity rounding = {.least = -slack, .most = slack, .variance = slack * slack};

    add_quantity(&estimate->sum, rounding);
    add_quantity(&estimate->deviation, rounding);
}

KdeStatus estimate_selection(const Host *host, const Selection *selection, int axis, unsigned wanted,
                             Estimate *estimate)
{
    const Tree *tree = selection->tree;
    bool summing = axis != NO_AXIS && (wanted & WANT_SUM);
    Tally tally;

    *estimate = no_estimate();
    estimate->unbounded = tree->kind == TREE_TEXTBOOK;
    KDE_TRY(tally_within(host, selection, axis, finite_values, summing ? axis : NO_AXIS, 0, &tally));
    if (tree->pairs != NULL && (selection->groups == NULL || selection->group_count == tree->group_count)) {
        Box box = selection->box;
        if (axis != NO_AXIS)
            box_restrict(host, &box, axis, finite_values);
        refine_with_pairs(host, tree, &box, selection->cautious, &tally);
    }
    estimate->rows = tally.count;
    if (summing && (tally.count.most > 0 || tally.count.value > 0 || estimate->unbounded)) {
        Coding coding = tree->shape.codings[axis];
        Real unit = raw_per_unit(coding), centre = 0,
             largest = fmaxl(fabsl(tally.lowest), fabsl(tally.highest));
        estimate->sum = estimate->deviation = scaled(tally.sum, 1 / unit);
        estimate->lowest = tally.lowest / unit;
        estimate->highest = tally.highest / unit;
        if ((wanted & WANT_SQUARES) && tally.count.value > 0) {
            centre = KDE_CLAMP(tally.sum.value / tally.count.value, tally.lowest, tally.highest);
            if (estimate->unbounded || tally.sum.least != tally.sum.most ||
                tally.count.least != tally.count.most)
                KDE_TRY(tally_within(host, selection, axis, finite_values, axis, centre, &tally));
            else
                tally.sum = (Quantity){0};
            estimate->deviation = scaled(tally.sum, 1 / unit);
        }
        estimate->centre = centre / unit;
        /* Cells' sums are stored to 63 bits, and small integers exactly. */
        if (!estimate->unbounded && (coding.floating || tally.count.most * largest > 0x1p50L))
            allow_rounding(estimate, tally.count.most * largest / unit / (coding.rounded ? 1 : 256));
    }
    return axis != NO_AXIS ? add_specials(host, selection, axis, estimate) : KDE_OK;
}

Estimate estimate_exactly(double rows, Real sum, Real lowest, Real highest, unsigned specials)
{
    Estimate estimate = {.centre = rows > 0 ? sum / rows : 0,
                         .lowest = lowest,
                         .highest = highest,
                         .likely = specials,
                         .sure = specials,
                         .possible = specials};

    quantity_add_exact(&estimate.rows, rows);
    quantity_add_exact(&estimate.sum, sum);
    return estimate;
}

Estimate estimate_of_totals(const Totals *totals, Coding coding)
{
    bool finite = totals->low <= totals->high;

    return estimate_exactly(totals->values, totals_sum(totals, coding) / raw_per_unit(coding),
                            finite ? unit_value(coding, totals->low) : HUGE_VALL,
                            finite ? unit_value(coding, totals->high) : -HUGE_VALL, totals->specials);
}

/*
 * With d the move and N the rows, the deviation D becomes D + d N, of variance V(D) + 2 d C(D, N) + d^2 V(N).
 */
static void recentre(Estimate *estimate, Real centre)
{
    Real move = estimate->centre - centre;

    add_quantity(&estimate->deviation, scaled(estimate->rows, move));
    estimate->deviation.variance += 2 * move * estimate->covariance;
    estimate->covariance += move * estimate->rows.variance;
    estimate->centre = centre;
}

/* The centre follows the pooled mean, which keeps the deviation's bounds near their narrowest. */
void estimate_add(Estimate *total, Estimate part)
{
    Real rows = total->rows.value + part.rows.value;

    if (total->rows.most == 0 && total->rows.value == 0 && total->rows.variance == 0) {
        total->centre = part.centre;
    } else if (part.centre != total->centre) {
        Real centre =
            rows > 0 ? total->centre + (part.centre - total->centre) * part.rows.value / rows : total->centre;
        recentre(total, centre);
        recentre(&part, centre);
    }
    add_quantity(&total->rows, part.rows);
    add_quantity(&total->sum, part.sum);
    add_quantity(&total->deviation, part.deviation);
    total->covariance += part.covariance;
    total->lowest = KDE_MIN(total->lowest, part.lowest);
    total->highest = KDE_MAX(total->highest, part.highest);
    total->unbounded |= part.unbounded;
    total->likely |= part.likely;
    total->sure |= part.sure;
    total->possible |= part.possible;
}

unsigned transform_specials(unsigned specials, Real factor)
{
    unsigned minus = CLASS_BIT(CLASS_MINUS_INFINITY), plus = CLASS_BIT(CLASS_PLUS_INFINITY);

    if (factor > 0 || specials == 0)
        return specials;
    if (factor == 0)
        return CLASS_BIT(CLASS_NAN);
    return (specials & ~(minus | plus)) | (specials & minus ? plus : 0) | (specials & plus ? minus : 0);
}

void estimate_transform(Estimate *estimate, Real factor, Real offset)
{
    Quantity shift = scaled(estimate->rows, offset);
    Real one = factor * estimate->lowest + offset, other = factor * estimate->highest + offset;

    estimate->sum = scaled(estimate->sum, factor);
    /* The sum's covariance with the rows is not kept, so their deviations are added as if it were full. */
    shift.variance += 2 * sqrtl(shift.variance * estimate->sum.variance);
    add_quantity(&estimate->sum, shift);
    estimate->deviation = scaled(estimate->deviation, factor);
    estimate->covariance *= factor;
    estimate->centre = factor * estimate->centre + offset;
    if (estimate->lowest <= estimate->highest) {
        estimate->lowest = KDE_MIN(one, other);
        estimate->highest = KDE_MAX(one, other);
    }
    estimate->likely = transform_specials(estimate->likely, factor);
    estimate->sure = transform_specials(estimate->sure, factor);
    estimate->possible = transform_specials(estimate->possible, factor);
}

void estimate_weigh(Estimate *estimate, Real weight)
{
    estimate->rows = scaled(estimate->rows, weight);
    estimate->sum = scaled(estimate->sum, weight);
    estimate->deviation = scaled(estimate->deviation, weight);
    estimate->covariance *= weight * weight;
}

/* The total of R independent replicates x_r has the variance R / (R - 1) * sum (x_r - mean)^2. */
static Real between_replicates(const Real *values)
{
    Real mean = 0, squares = 0;

    for (int r = 0; r < MAX_REPLICATES; r++)
        mean += values[r] / MAX_REPLICATES;
    for (int r = 0; r < MAX_REPLICATES; r++)
        squares += (values[r] - mean) * (values[r] - mean);
    return squares * MAX_REPLICATES / (MAX_REPLICATES - 1);
}

/* Student's t over the normal deviate z, squared: the Cornish-Fisher series. */
static double student_widening(double z, int freedom)
{
    double q = z * z, n = freedom;
    double ratio = 1 + (q + 1) / (4 * n) + ((5 * q + 16) * q + 3) / (96 * n * n) +
                   (((3 * q + 19) * q + 17) * q - 15) / (384 * n * n * n);
    return ratio * ratio;
}

/*
 * Rows of a block are alike, so a block sample's variance is read from its independent replicates, and
 * widened because they are few. They may all have missed a run of matching rows, so one such run is added.
 */
Estimate estimate_of_replicates(const Estimate *replicates, Real missed, double z)
{
    Real rows[MAX_REPLICATES], sums[MAX_REPLICATES], deviations[MAX_REPLICATES];
    Real widening = student_widening(z, MAX_REPLICATES - 1);
    Estimate total = no_estimate();

    for (int r = 0; r < MAX_REPLICATES; r++)
        estimate_add(&total, replicates[r]);
    for (int r = 0; r < MAX_REPLICATES; r++) {
        rows[r] = replicates[r].rows.value;
        sums[r] = replicates[r].sum.value;
        deviations[r] = sums[r] - total.centre * rows[r];
    }
    Real typical = total.rows.value > 0 ? total.sum.value / total.rows.value : 0;
    total.rows.variance += widening * between_replicates(rows) + missed * missed;
    total.sum.variance += widening * between_replicates(sums) + missed * missed * typical * typical;
    total.deviation.variance += widening * between_replicates(deviations);
    total.unbounded = true;
    total.sure = 0;
    return total;
}
