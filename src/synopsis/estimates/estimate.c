#include "synopsis/estimates/estimate.h"

#include "synopsis/common/replicates.h"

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

    quantity_add(&estimate->deviation, quantity_scaled(estimate->rows, move));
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
    quantity_add(&total->rows, part.rows);
    quantity_add(&total->sum, part.sum);
    quantity_add(&total->deviation, part.deviation);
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
    Quantity shift = quantity_scaled(estimate->rows, offset);
    Real one = factor * estimate->lowest + offset, other = factor * estimate->highest + offset;

    estimate->sum = quantity_scaled(estimate->sum, factor);
    /* The sum's covariance with the rows is not kept, so their deviations are added as if it were full. */
    shift.variance += 2 * sqrtl(shift.variance * estimate->sum.variance);
    quantity_add(&estimate->sum, shift);
    estimate->deviation = quantity_scaled(estimate->deviation, factor);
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
    estimate->rows = quantity_scaled(estimate->rows, weight);
    estimate->sum = quantity_scaled(estimate->sum, weight);
    estimate->deviation = quantity_scaled(estimate->deviation, weight);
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
