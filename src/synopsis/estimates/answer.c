#include "synopsis/estimates/answer.h"

#include "synopsis/estimates/normal.h"

/* Any confidence above zero gets a deviate above zero. */
#define LEAST_DEVIATE 1e-12
/* A count that is off at all is off by a whole row. */
#define GRAIN_OF_COUNT 1

/* Every aggregate of a query asks for the same one, so the last is remembered. */
double deviate_of(double confidence)
{
    static double last_confidence, last_deviate;

    if (confidence != last_confidence)
        last_deviate = confidence > 0 ? fmax(normal_quantile((1 + confidence) / 2), LEAST_DEVIATE) : 0;
    last_confidence = confidence;
    return last_deviate;
}

/* Moving an estimate's centre adds a covariance of either sign, which can leave a variance below zero. */
static Real variance_of(Quantity quantity)
{
    quantity.variance = fmaxl(quantity.variance, 0);
    return quantity_total_variance(&quantity);
}

/*
 * The interval is  value - bias +- (z * deviation + grain / 2),  stretched to hold the value, and kept inside
 * the bounds if those are certain. The grain is the least that the truth can be off by, if it is off at all:
 * a continuity correction.
 */
static Answer describe(const Quantity *quantity, bool certain, double z, Real grain)
{
    Real variance = variance_of(*quantity);
    Real reach = variance > 0 ? z * sqrtl(variance) + grain / 2 : 0;
    Real unbiased = quantity->value - quantity->bias;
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
 * The normal approximation fails for a handful of rows. Let m rows be estimated beyond the certain ones. As a
 * Poisson count they have the variance m, so none at all is within z deviations if  m^2 <= z^2 m,  that is if
 * m <= z^2.  The same holds for the rows that are estimated to be outside.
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

static Answer describe_rows(const Estimate *estimate, double z, const Allowance *allowance)
{
    Answer rows = describe(&estimate->rows, !estimate->unbounded, z, GRAIN_OF_COUNT);

    /* More rows may have gone than a sample had found. */
    rows.estimate = fmaxl(rows.estimate, 0);
    rows.high = fmaxl(rows.high, 0);
    allow_for_few_rows(&rows, z);

    /* Every row that went, or that came, may have been one of these. */
    rows.low = fmaxl(rows.low - allowance->removed, 0);
    rows.at_least = fmaxl(rows.at_least - allowance->removed, 0);
    rows.high += allowance->added;
    rows.at_most += allowance->added;

    find_safe_interval(&rows);
    /* Columns that exclude each other can empty a cut cell against all odds. Only a sure row rules it out. */
    if (rows.has_bounds && rows.at_least < 1)
        rows.safe_low = 0;
    else
        rows.safe_low = fmaxl(rows.safe_low, 0);
    rows.may_be_empty = rows.safe_low < 1;
    return rows;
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

static bool rounds_to_no_rows(const Answer *rows)
{
    return rows->estimate < HALF_A_ROW;
}

static bool may_have_rows(const Answer *rows)
{
    return rows->has_bounds ? rows->at_most > 0 : rows->high > 0;
}

/*
 * A sum that is off at all is off by one row's value. If each doubtful row has a value of about v, the sum
 * has v^2 times the variance of the count, which gives v. No value is beyond the range.
 */
static Real grain_of_sum(const Estimate *estimate)
{
    Real count_variance = variance_of(estimate->rows);
    Real typical = count_variance > 0 ? sqrtl(variance_of(estimate->sum) / count_variance) : 0;
    Real largest = fmaxl(fabsl(estimate->lowest), fabsl(estimate->highest));

    return fminl(typical, largest);
}

static Answer describe_sum(const Estimate *estimate, const Answer *rows, double z)
{
    bool certain = !estimate->unbounded;
    /* A sample that has met no rows may know nothing of their values. */
    bool knows_values = certain || !rounds_to_no_rows(rows) || estimate->sum.variance > 0;
    Answer answer = describe(&estimate->sum, certain, z, grain_of_sum(estimate));

    answer.has_interval = may_have_rows(rows) && knows_values;
    answer.has_bounds = may_have_rows(rows) && certain;
    return answer;
}

/*
 * The average is  centre + D / N,  with the deviation D and the rows N each within its bounds. The quotient
 * is furthest from zero with the fewest rows, and nearest with the most. If N may be 0, only the range is
 * left.
 */
static void bound_average(const Estimate *estimate, Quantity *average)
{
    const Quantity *deviation = &estimate->deviation;
    Real fewest = estimate->rows.least, most = estimate->rows.most;

    if (fewest > 0) {
        Real least_quotient = deviation->least / (deviation->least < 0 ? fewest : most);
        Real most_quotient = deviation->most / (deviation->most > 0 ? fewest : most);

        average->least = fmaxl(estimate->centre + least_quotient, estimate->lowest);
        average->most = fminl(estimate->centre + most_quotient, estimate->highest);
    } else {
        average->least = estimate->lowest;
        average->most = estimate->highest;
    }
}

/*
 * To first order, the error of a ratio S / N is that of  S - (S / N) N,  over N. The centre follows the mean,
 * so that is the deviation D, and the variance is  V(D) / N^2.  Few rows make N itself unsure, and the ratio
 * wilder than that. So N is lowered by its standard deviation, though by no more than half.
 *
 * Without their biases, D and N would give the average  centre + (D - bias of D) / (N - bias of N).  The bias
 * of the mean is how far it lies above that.
 */
static Quantity inexact_average(const Estimate *estimate, Real mean)
{
    const Quantity *count = &estimate->rows, *deviation = &estimate->deviation;
    Real unbiased_rows = fmaxl(count->value - count->bias, HALF_A_ROW);
    Real rows = fmaxl(unbiased_rows - sqrtl(variance_of(*count)), unbiased_rows / 2);
    Real move = estimate->centre - mean;
    Quantity average = {.value = mean,
                        .variance = variance_of(*deviation) / (rows * rows),
                        .bias = (deviation->bias - deviation->value - move * unbiased_rows) / unbiased_rows};

    bound_average(estimate, &average);
    return average;
}

static bool is_exact(const Estimate *estimate)
{
    return !estimate->unbounded && estimate->rows.least == estimate->rows.most &&
           estimate->sum.least == estimate->sum.most;
}

static Answer describe_average(const Estimate *estimate, double z)
{
    Real mean = estimate->sum.value / estimate->rows.value;

    if (estimate->lowest <= estimate->highest)
        mean = KDE_CLAMP(mean, estimate->lowest, estimate->highest);

    Quantity average = {.value = mean, .least = mean, .most = mean};
    if (!is_exact(estimate))
        average = inexact_average(estimate, mean);

    /* The estimate stays the sum over the rows, even where the bounds would move it. */
    Answer answer = describe(&average, !estimate->unbounded, z, 0);
    answer.estimate = mean;
    answer.low = fminl(answer.low, mean);
    answer.high = fmaxl(answer.high, mean);
    return answer;
}

/* No rows are expected. If there are some after all, their average lies in the range of the values. */
static Answer describe_unlikely_average(const Estimate *estimate, const Answer *rows)
{
    bool bounded = !estimate->unbounded && may_have_rows(rows);

    return (Answer){.has_interval = bounded,
                    .has_bounds = bounded,
                    .low = estimate->lowest,
                    .high = estimate->highest,
                    .at_least = estimate->lowest,
                    .at_most = estimate->highest};
}

/* The value may be infinite, and zero times that would be NaN. */
static Real times(double rows, Real value)
{
    return rows > 0 ? rows * value : 0;
}

/* How far the sum of value - centre can rise: the lowest rows go, and the highest come. */
static Real worst_rise(const Estimate *estimate, const Allowance *allowance, Real centre)
{
    return times(allowance->removed, fmaxl(centre - estimate->lowest, 0)) +
           times(allowance->added, fmaxl(allowance->most_value - centre, 0));
}

static Real worst_fall(const Estimate *estimate, const Allowance *allowance, Real centre)
{
    return times(allowance->removed, fmaxl(estimate->highest - centre, 0)) +
           times(allowance->added, fmaxl(centre - allowance->least_value, 0));
}

static void widen_sum(const Estimate *estimate, const Allowance *allowance, Answer *answer)
{
    Real fall = worst_fall(estimate, allowance, 0);
    Real rise = worst_rise(estimate, allowance, 0);

    answer->low -= fall;
    answer->at_least -= fall;
    answer->high += rise;
    answer->at_most += rise;
}

/*
 * If the average was at most e, the sum of value - e was at most 0. After the changes it is at most the worst
 * rise, so the average of at least `fewest` rows is at most  e + rise / fewest.  Nor does it pass every
 * value.
 */
static Real raised_average(const Estimate *estimate, const Allowance *allowance, Real fewest, Real end)
{
    Real highest = fmaxl(estimate->highest, allowance->added > 0 ? allowance->most_value : -HUGE_VALL);

    if (fewest <= 0)
        return highest;
    return fminl(end + worst_rise(estimate, allowance, end) / fewest, highest);
}

static Real lowered_average(const Estimate *estimate, const Allowance *allowance, Real fewest, Real end)
{
    Real lowest = fminl(estimate->lowest, allowance->added > 0 ? allowance->least_value : HUGE_VALL);

    if (fewest <= 0)
        return lowest;
    return fmaxl(end - worst_fall(estimate, allowance, end) / fewest, lowest);
}

static void widen_average(const Estimate *estimate, const Allowance *allowance, const Answer *rows,
                          Answer *answer)
{
    Real fewest = rows->has_bounds ? rows->at_least : rows->low;

    answer->low = lowered_average(estimate, allowance, fewest, answer->low);
    answer->at_least = lowered_average(estimate, allowance, fewest, answer->at_least);
    answer->high = raised_average(estimate, allowance, fewest, answer->high);
    answer->at_most = raised_average(estimate, allowance, fewest, answer->at_most);
}

static bool has_changes(const Allowance *allowance)
{
    return allowance->removed > 0 || allowance->added > 0;
}

static void allow_for_changes(const Estimate *estimate, const Allowance *allowance, Aggregate aggregate,
                              const Answer *rows, Answer *answer)
{
    if (aggregate == AGGREGATE_SUM)
        widen_sum(estimate, allowance, answer);
    else
        widen_average(estimate, allowance, rows, answer);

    /* Where there were no rows, those that came may give a value. */
    if (allowance->added > 0 && !answer->has_interval) {
        answer->has_interval = true;
        answer->has_bounds = !estimate->unbounded;
    }
}

/* 0 for none, and NaN for both infinities. */
static Real sum_of_specials(unsigned specials)
{
    return (specials & CLASS_BIT(CLASS_MINUS_INFINITY) ? -HUGE_VALL : 0) +
           (specials & CLASS_BIT(CLASS_PLUS_INFINITY) ? HUGE_VALL : 0) +
           (specials & CLASS_BIT(CLASS_NAN) ? NAN : 0);
}

/*
 * NaN and the infinities swallow a sum. It is certain if the sure ones give NaN, or give what all possible
 * ones do; otherwise it has no interval. After unread changes none is sure.
 */
static void apply_specials(const Estimate *estimate, const Allowance *allowance, Answer *answer)
{
    Real sure = has_changes(allowance) ? 0 : sum_of_specials(estimate->sure);
    bool certain = isnan(sure) || sure == sum_of_specials(estimate->possible);

    if (estimate->likely != 0) {
        answer->is_null = false;
        answer->estimate = sum_of_specials(estimate->likely);
    }
    if (sure != 0)
        answer->may_be_empty = false;

    answer->has_interval = certain;
    answer->has_bounds = certain;
    answer->low = sure;
    answer->high = sure;
    answer->at_least = sure;
    answer->at_most = sure;
}

Answer answer_estimate(const Estimate *estimate, Aggregate aggregate, double z, const Allowance *allowance)
{
    Answer rows = describe_rows(estimate, z, allowance);
    Answer answer;

    if (aggregate == AGGREGATE_COUNT)
        return rounded_outward(rows);

    if (aggregate == AGGREGATE_SUM)
        answer = describe_sum(estimate, &rows, z);
    else if (rounds_to_no_rows(&rows))
        answer = describe_unlikely_average(estimate, &rows);
    else
        answer = describe_average(estimate, z);
    answer.is_null = rounds_to_no_rows(&rows);
    answer.may_be_empty = rows.may_be_empty && may_have_rows(&rows);

    if (has_changes(allowance))
        allow_for_changes(estimate, allowance, aggregate, &rows, &answer);
    if (estimate->possible != 0)
        apply_specials(estimate, allowance, &answer);
    find_safe_interval(&answer);
    return answer;
}
