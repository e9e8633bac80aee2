#include "query/aggregates/finish_variance.h"

#include "query/aggregates/rounding.h"

/* The server gets a plain zero for one row, and for equal decimals. */
static bool has_no_scatter(const CallState *state, const Accumulator *accumulator)
{
    if (accumulator->count == 1)
        return true;
    return accumulator->lowest == accumulator->highest &&
           gives_back_key(accumulator->largest, Max(accumulator->sum.scale, 0)) &&
           sums_exactly(state, accumulator, accumulator->count);
}

static Real result_of_scatter(const Call *call, Real scatter, double freedom)
{
    Real variance = Max(scatter, 0) / freedom;

    return call->square_root ? sqrtl(variance) : variance;
}

/* The result rises with the scatter, so the ends of the scatter's interval give its own. */
static void set_rounded_answer(const CallState *state, const Accumulator *accumulator, double freedom,
                               Outcome *outcome)
{
    Real slack = slack_of_scatter(state, accumulator);
    Real low = result_of_scatter(state->call, accumulator->scatter - slack, freedom);
    Real high = result_of_scatter(state->call, accumulator->scatter + slack, freedom);

    outcome->answer = (Answer){.has_interval = true,
                               .has_bounds = true,
                               .estimate = result_of_scatter(state->call, accumulator->scatter, freedom),
                               .low = low,
                               .high = high,
                               .at_least = low,
                               .at_most = high,
                               .safe_low = low,
                               .safe_high = high};
}

void finish_variance(const CallState *state, const Accumulator *accumulator, Outcome *outcome)
{
    double freedom = accumulator->count - (state->call->of_sample ? 1 : 0);

    if (freedom <= 0) {
        set_null_answer(outcome);
        return;
    }

    if (accumulator->specials != 0)
        set_exact_answer(outcome, NAN);
    else if (has_no_scatter(state, accumulator))
        set_exact_answer(outcome, 0);
    else
        set_rounded_answer(state, accumulator, freedom, outcome);
    outcome->value.value =
        datum_of_number(state->call->result_type, floating_number(outcome->answer.estimate));
}
