#include "synopsis/estimates/answer.h"

#include "synopsis/estimates/normal.h"

double deviate_of(double confidence)
{
    static double last_confidence, last_deviate;

    if (confidence != last_confidence)
        last_deviate = confidence > 0 ? fmax(normal_quantile((1 + confidence) / 2), 1e-12) : 0;
    last_confidence = confidence;
    return last_deviate;
}

static Real variance_of(const Quantity *quantity)
{
    return fmaxl(quantity->variance, 0) + quantity->coherent * quantity->coherent;
}

/*
 * The interval is value - bias +- (z * deviation + grain / 2), kept inside the certain bounds. The grain is
 * the least that the truth can be off by, if it is off at all: a continuity correction.
 */
static Answer describe(const Quantity *quantity, bool certain, double z, Real grain)
{
    Real variance = variance_of(quantity), reach = variance > 0 ? z * sqrtl(variance) + grain / 2 : 0,
         unbiased = quantity->value - quantity->bias;
    Answer answer = {.has_interval = true,
                     .has_bounds = certain,
                     .estimate = quantity->value,
                     .low = fminl(unbiased - reach, quantity->value),
                     .high = fmaxl(unbiased + reach, quantity->value),
                     .at_least = quantity->least,
                     .at_most = fmaxl(quantity->most, quantity->least)};

    if (certain) {
        answer.estimate = KDE_CLAMP(answer.estimate, answer.at_least, answer.at_most);
        answer.low = KDE_CLAMP(answer.low, answer.at_least, answer.estimate);
        answer.high = KDE_CLAMP(answer.high, answer.estimate, answer.at_most);
    }
    return answer;
}

/*
 * The error of a ratio S / N is, to first order, that of the deviations D = S - (S / N) N, over N. Certainly
 * the average is centre + D / N, for some D and N within their bounds.
 */
static Answer describe_average(const Estimate *estimate, double z)
{
    const Quantity *count = &estimate->rows, *deviation = &estimate->deviation;
    Real mean = estimate->sum.value / count->value, fewest = count->least, most = count->most;

    if (estimate->lowest <= estimate->highest)
        mean = KDE_CLAMP(mean, estimate->lowest, estimate->highest);
    Quantity ratio = {.value = mean, .least = mean, .most = mean};
    if (estimate->unbounded || fewest != most || estimate->sum.least != estimate->sum.most) {
        Real unbiased_rows = fmaxl(count->value - count->bias, HALF_A_ROW), move = estimate->centre - mean;
        /* Few rows make the count itself unsure, and the ratio wilder than its first-order error. */
        Real rows = fmaxl(unbiased_rows - sqrtl(variance_of(count)), unbiased_rows / 2);
        ratio.least =
            fewest > 0 ? fmaxl(estimate->centre + deviation->least / (deviation->least < 0 ? fewest : most),
                               estimate->lowest)
                       : estimate->lowest;
        ratio.most = fewest > 0
                         ? fminl(estimate->centre + deviation->most / (deviation->most > 0 ? fewest : most),
                                 estimate->highest)
                         : estimate->highest;
        ratio.variance = variance_of(deviation) / (rows * rows);
        ratio.bias = (deviation->bias - deviation->value - move * unbiased_rows) / unbiased_rows;
    }
    Answer answer = describe(&ratio, !estimate->unbounded, z, 0);
    answer.estimate = mean;
    answer.low = fminl(answer.low, mean);
    answer.high = fmaxl(answer.high, mean);
    return answer;
}

static Real sum_of_specials(unsigned specials)
{
    return (specials & CLASS_BIT(CLASS_MINUS_INFINITY) ? -HUGE_VALL : 0) +
           (specials & CLASS_BIT(CLASS_PLUS_INFINITY) ? HUGE_VALL : 0) +
           (specials & CLASS_BIT(CLASS_NAN) ? NAN : 0);
}

/* NaN and the infinities swallow a sum. If it is unsure whether one is in the box, so is the answer. */
static void apply_specials(const Estimate *estimate, bool changed, Answer *answer)
{
    Real sure = changed ? 0 : sum_of_specials(estimate->sure);

    if (estimate->likely != 0) {
        answer->is_null = false;
        answer->estimate = sum_of_specials(estimate->likely);
    }
    answer->may_be_empty &= sure == 0;
    answer->has_interval = answer->has_bounds = isnan(sure) || sure == sum_of_specials(estimate->possible);
    answer->low = answer->high = answer->at_least = answer->at_most = sure;
}

static Real times(double rows, Real value)
{
    return rows > 0 ? rows * value : 0;
}

/* How far a sum about `centre` falls, or rises, if the worst rows go and the worst come. */
static Real worst_change(const Estimate *estimate, const Allowance *allowance, Real centre, bool upwards)
{
    Real gone = upwards ? centre - estimate->lowest : estimate->highest - centre;
    Real come = upwards ? allowance->most_value - centre : centre - allowance->least_value;

    return times(allowance->removed, fmaxl(gone, 0)) + times(allowance->added, fmaxl(come, 0));
}

static void allow_for_changes(const Estimate *estimate, const Allowance *allowance, Aggregate aggregate,
                              Real fewest, Answer *answer)
{
    Real *ends[] = {&answer->low, &answer->at_least, &answer->high, &answer->at_most};
    bool any_value = allowance->added > 0;

    for (int e = 0; e < 4; e++) {
        bool upwards = e >= 2;
        if (aggregate == AGGREGATE_SUM) {
            *ends[e] += (upwards ? 1 : -1) * worst_change(estimate, allowance, 0, upwards);
            continue;
        }
        Real limit = upwards ? fmaxl(estimate->highest, any_value ? allowance->most_value : -HUGE_VALL)
                             : fminl(estimate->lowest, any_value ? allowance->least_value : HUGE_VALL);
        Real move = fewest > 0 ? worst_change(estimate, allowance, *ends[e], upwards) / fewest : HUGE_VALL;
        *ends[e] = fewest <= 0 ? limit
                   : upwards   ? fminl(*ends[e] + move, limit)
                               : fmaxl(*ends[e] - move, limit);
    }
    if (any_value && !answer->has_interval) {
        answer->has_interval = true;
        answer->has_bounds = !estimate->unbounded;
    }
}

/* An interval of no width has no reach to multiply, so there the certain bounds are the safe ones. */
static void find_safe_interval(Answer *answer)
{
    Real reach = SAFETY_FACTOR * fmaxl(answer->high - answer->estimate, answer->estimate - answer->low);

    answer->safe_low = answer->estimate - reach;
    answer->safe_high = answer->estimate + reach;
    if (!answer->has_bounds)
        return;
    answer->safe_low = reach > 0 ? fmaxl(answer->safe_low, answer->at_least) : answer->at_least;
    answer->safe_high = reach > 0 ? fminl(answer->safe_high, answer->at_most) : answer->at_most;
}

/*
 * The normal approximation fails for a handful of rows. By the score test for a Poisson count, m estimated
 * rows may all be absent if (m - 0)^2 <= z^2 m, that is if m <= z^2; and likewise for the rows estimated to
 * be outside.
 */
static void allow_for_few_rows(Answer *rows, double z)
{
    if (!rows->has_bounds)
        return;
    if (rows->estimate - rows->at_least <= z * z)
        rows->low = rows->at_least;
    if (rows->at_most - rows->estimate <= z * z)
        rows->high = rows->at_most;
}

/* The true count is whole, and an interval such as [0.2, 0.9] would hold no count at all. */
static Answer rounded_outward(Answer count)
{
    count.low = floorl(count.low);
    count.high = ceill(count.high);
    count.safe_low = floorl(count.safe_low);
    count.safe_high = ceill(count.safe_high);
    count.at_least = floorl(count.at_least);
    count.at_most = ceill(count.at_most);
    return count;
}

Answer answer_estimate(const Estimate *estimate, Aggregate aggregate, double z, const Allowance *allowance)
{
    bool certain = !estimate->unbounded, changed = allowance->removed > 0 || allowance->added > 0;
    Answer rows = describe(&estimate->rows, certain, z, 1), answer;

    allow_for_few_rows(&rows, z);
    rows.low = fmaxl(rows.low - allowance->removed, 0);
    rows.at_least = fmaxl(rows.at_least - allowance->removed, 0);
    rows.high += allowance->added;
    rows.at_most += allowance->added;
    find_safe_interval(&rows);
    /*
     * Columns that exclude each other can leave a cut cell empty against all odds. Only a sure row disproves
     * it.
     */
    rows.safe_low = rows.has_bounds && rows.at_least < 1 ? 0 : fmaxl(rows.safe_low, 0);
    rows.may_be_empty = rows.safe_low < 1;
    if (aggregate == AGGREGATE_COUNT)
        return rounded_outward(rows);

    bool none = rows.estimate < HALF_A_ROW, possible = certain ? rows.at_most > 0 : rows.high > 0;
    if (aggregate == AGGREGATE_SUM) {
        Real count_variance = variance_of(&estimate->rows);
        Real grain = count_variance > 0 ? sqrtl(variance_of(&estimate->sum) / count_variance) : 0;
        Real largest = fmaxl(fabsl(estimate->lowest), fabsl(estimate->highest));
        answer = describe(&estimate->sum, certain, z, fminl(grain, largest));
        answer.has_interval = possible && (certain || !none || estimate->sum.variance > 0);
        answer.has_bounds &= possible;
    } else if (none) {
        answer = (Answer){.has_interval = certain && possible,
                          .has_bounds = certain && possible,
                          .low = estimate->lowest,
                          .high = estimate->highest,
                          .at_least = estimate->lowest,
                          .at_most = estimate->highest};
    } else {
        answer = describe_average(estimate, z);
    }
    if (changed)
        allow_for_changes(estimate, allowance, aggregate, certain ? rows.at_least : rows.low, &answer);
    answer.is_null = none;
    answer.may_be_empty = rows.may_be_empty && possible;
    if (estimate->possible != 0)
        apply_specials(estimate, changed, &answer);
    find_safe_interval(&answer);
    return answer;
}
