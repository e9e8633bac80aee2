#include "query/aggregates/accumulator.h"

#include "pg/keys.h"
#include "synopsis/common/replicates.h"

Accumulator empty_accumulator(void)
{
    return (Accumulator){
        .lowest = HUGE_VALL, .highest = -HUGE_VALL, .best.isnull = true, .spelling = SPELLING_NO_VALUES};
}

/*
 * Chan's rule. Two sets of m and n rows, whose means are d apart, have a common mean that is d n / (m + n)
 * from the first and d m / (m + n) from the second. Moving both scatters there adds d^2 m n / (m + n).
 */
void accumulate_scatter(Accumulator *accumulator, double rows, Real mean, Real scatter)
{
    Real distance = mean - accumulator->mean;
    Real all = accumulator->count + rows;

    accumulator->scatter += scatter + distance * distance * accumulator->count * rows / all;
    accumulator->mean += distance * rows / all;
}

void accumulate_value(Accumulator *accumulator, Number value, double rows)
{
    Real real = number_value(value);

    if (isfinite(real)) {
        accumulator->sum = number_add(accumulator->sum, number_multiply(value, whole_number((int64)rows)));
        accumulator->largest = Max(accumulator->largest, fabsl(real));
        widen_range(accumulator, real, real);
        accumulate_scatter(accumulator, rows, real, 0);
    } else {
        accumulator->specials |= CLASS_BIT(class_of_double((double)real));
    }
    accumulator->count += rows;
}

static Estimate *empty_estimates(int count)
{
    Estimate *estimates = palloc(sizeof(Estimate) * count);

    for (int i = 0; i < count; i++)
        estimates[i] = no_estimate();
    return estimates;
}

/* Replicates are kept apart, since the differences between them give the variance. */
void accumulate_estimate(Accumulator *accumulator, const Origin *origin, Estimate estimate)
{
    if (accumulator->estimated == NULL)
        accumulator->estimated = empty_estimates(1);
    if (!is_sampled(origin)) {
        estimate_add(accumulator->estimated, estimate);
        return;
    }

    if (accumulator->replicates == NULL)
        accumulator->replicates = empty_estimates(MAX_REPLICATES);
    estimate_weigh(&estimate, origin->weight);
    estimate_add(&accumulator->replicates[origin->replicate], estimate);
}

bool beats_best(CallState *state, const Accumulator *accumulator, Datum value)
{
    return accumulator->best.isnull || compare_arguments(state, value, accumulator->best.value) < 0;
}

static bool is_twin_of_best(CallState *state, const Accumulator *accumulator, Datum value)
{
    Oid type = state->bound->type;
    Datum best = accumulator->best.value;

    if (!type_has_spellings(type) || compare_arguments(state, value, best) != 0)
        return false;
    return spelling_of_datum(type, value) != spelling_of_datum(type, best);
}

static void offer_extreme(CallState *state, Accumulator *accumulator, Datum value)
{
    if (beats_best(state, accumulator, value)) {
        accumulator->best = (NullableDatum){.value = copy_value(value, state->length, state->by_value)};
        accumulator->best_has_twin = false;
    } else if (is_twin_of_best(state, accumulator, value)) {
        accumulator->best_has_twin = true;
    }
}

void accumulate_candidate(CallState *state, Accumulator *accumulator, Candidate candidate)
{
    if (candidate.certain && state->call->kind == CALL_EXTREME) {
        offer_extreme(state, accumulator, candidate.value);
        return;
    }

    Candidate *kept = palloc(sizeof(Candidate));
    *kept = candidate;
    kept->value = copy_value(candidate.value, state->length, state->by_value);
    accumulator->candidates = lappend(accumulator->candidates, kept);
}

Distribution *distribution_of(Accumulator *accumulator)
{
    if (accumulator->distribution == NULL)
        accumulator->distribution = new_distribution(CurrentMemoryContext);
    return accumulator->distribution;
}

void note_quantile_digits(Accumulator *accumulator, int scale, Spelling spelling)
{
    bool floating = scale == FLOATING_SCALE || accumulator->value_scale == FLOATING_SCALE;

    accumulator->value_scale = floating ? FLOATING_SCALE : Max(accumulator->value_scale, scale);
    accumulator->spelling = spelling_merge(accumulator->spelling, spelling);
}

Refusal *refuse_estimate(void)
{
    return refuse(REFUSAL_TOO_WIDE,
                  "an aggregate that needs exact totals falls on cells that the query cuts");
}
