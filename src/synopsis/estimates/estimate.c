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
    bool finite = has_finite_range(totals);
    Real sum = totals_sum(totals, coding) / raw_per_unit(coding);
    Real lowest = finite ? unit_value(coding, totals->low) : HUGE_VALL;
    Real highest = finite ? unit_value(coding, totals->high) : -HUGE_VALL;
    Estimate estimate = estimate_exactly(totals->values, sum, lowest, highest, totals->specials);

    if (totals->doubts_specials) {
        estimate.likely = 0;
        estimate.sure = 0;
    }
    return estimate;
}

/*
 * If the centre falls by d, each of the N rows lies d further above it, so the deviation D becomes D + d N.
 * With V a variance and C a covariance:
 *
 *     V(D + d N) = V(D) + 2 d C(D, N) + d^2 V(N)        C(D + d N, N) = C(D, N) + d V(N)
 */
static void recentre(Estimate *estimate, Real centre)
{
    Real move = estimate->centre - centre;

    quantity_add(&estimate->deviation, quantity_scaled(estimate->rows, move));
    estimate->deviation.variance += 2 * move * estimate->covariance;
    estimate->covariance += move * estimate->rows.variance;
    estimate->centre = centre;
}

static bool has_no_rows(const Estimate *estimate)
{
    return estimate->rows.most == 0 && estimate->rows.value == 0 && estimate->rows.variance == 0;
}

/*
 * Deviations add up only about one centre. That follows the pooled mean, which keeps the deviation's bounds
 * near their narrowest.
 */
static void share_centre(Estimate *total, Estimate *part)
{
    Real rows = total->rows.value + part->rows.value;
    Real centre = total->centre;

    if (rows > 0)
        centre += (part->centre - total->centre) * part->rows.value / rows;
    recentre(total, centre);
    recentre(part, centre);
}

void estimate_add(Estimate *total, Estimate part)
{
    if (has_no_rows(total))
        total->centre = part.centre;
    else if (part.centre != total->centre)
        share_centre(total, &part);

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

/* The range still holds. An infinity or NaN that has gone was probably the only one. */
void estimate_subtract(Estimate *total, Estimate gone)
{
    recentre(&gone, total->centre);
    quantity_add(&total->rows, quantity_scaled(gone.rows, -1));
    quantity_add(&total->sum, quantity_scaled(gone.sum, -1));
    quantity_add(&total->deviation, quantity_scaled(gone.deviation, -1));
    total->covariance += gone.covariance;

    total->lowest = KDE_MIN(total->lowest, gone.lowest);
    total->highest = KDE_MAX(total->highest, gone.highest);
    total->unbounded |= gone.unbounded;
    total->likely &= ~gone.likely;
    total->sure &= ~gone.possible;
}

/* More rows may have gone than were estimated, though not than there were. */
void estimate_settle(Estimate *estimate)
{
    Quantity *rows = &estimate->rows;

    if (rows->most < 1) {
        *estimate = no_estimate();
        return;
    }

    rows->least = fmaxl(rows->least, 0);
    if (rows->value <= 0) {
        rows->value = 0;
        estimate->sum.value = 0;
        estimate->deviation.value = 0;
    } else if (estimate->lowest <= estimate->highest) {
        Real mean = estimate->sum.value / rows->value;

        recentre(estimate, KDE_CLAMP(mean, estimate->lowest, estimate->highest));
    }
}

unsigned transform_specials(unsigned specials, Real factor)
{
    const unsigned minus = CLASS_BIT(CLASS_MINUS_INFINITY), plus = CLASS_BIT(CLASS_PLUS_INFINITY);

    if (factor > 0 || specials == 0)
        return specials;
    if (factor == 0)
        return CLASS_BIT(CLASS_NAN);

    unsigned negated = specials & ~(minus | plus);
    if (specials & minus)
        negated |= plus;
    if (specials & plus)
        negated |= minus;
    return negated;
}

/*
 * The sum S of N rows becomes  a S + b N.  The covariance of S and N is not kept, so it is taken at its
 * greatest: the variance is  V(a S) + V(b N) + 2 sqrt(V(a S) V(b N)).
 */
static Quantity transformed_sum(const Estimate *estimate, Real factor, Real offset)
{
    Quantity sum = quantity_scaled(estimate->sum, factor);
    Quantity shift = quantity_scaled(estimate->rows, offset);

    shift.variance += 2 * sqrtl(shift.variance * sum.variance);
    quantity_add(&sum, shift);
    return sum;
}

void estimate_transform(Estimate *estimate, Real factor, Real offset)
{
    estimate->sum = transformed_sum(estimate, factor, offset);

    /* The centre moves with the values, so the offset leaves the deviation alone. */
    estimate->centre = factor * estimate->centre + offset;
    estimate->deviation = quantity_scaled(estimate->deviation, factor);
    estimate->covariance *= factor;

    if (estimate->lowest <= estimate->highest) {
        Real one = factor * estimate->lowest + offset;
        Real other = factor * estimate->highest + offset;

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

/*
 * Each of R independent replicates x_r has the variance  sum (x_r - mean)^2 / (R - 1),  and their total has R
 * times that.
 */
static Real between_replicates(const Real *values)
{
    Real mean = 0, squares = 0;

    for (int r = 0; r < MAX_REPLICATES; r++)
        mean += values[r] / MAX_REPLICATES;
    for (int r = 0; r < MAX_REPLICATES; r++)
        squares += (values[r] - mean) * (values[r] - mean);
    return squares * MAX_REPLICATES / (MAX_REPLICATES - 1);
}

/*
 * A variance that is itself estimated, with n degrees of freedom, needs Student's t in place of the normal
 * deviate z. Multiplying the variance by (t / z)^2 does the same. By the Cornish-Fisher series, with q = z^2:
 *
 *     t / z = 1 + (q + 1) / 4n + (5q^2 + 16q + 3) / 96n^2 + (3q^3 + 19q^2 + 17q - 15) / 384n^3 + ...
 */
static double student_widening(double z, int freedom)
{
    double q = z * z;
    double n = freedom;
    double ratio = 1 + (q + 1) / (4 * n) + ((5 * q + 16) * q + 3) / (96 * n * n) +
                   (((3 * q + 19) * q + 17) * q - 15) / (384 * n * n * n);

    return ratio * ratio;
}

/*
 * Rows of a block are alike, so a block sample's variance is read from its independent replicates, and
 * widened because they are few. They may all have missed a run of matching rows, so the square of one such
 * run is added. The run is taken to have the mean value, so it adds nothing to the deviation.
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
