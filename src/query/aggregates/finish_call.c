#include "query/aggregates/finish_call.h"

#include "query/aggregates/finish_candidates.h"
#include "query/aggregates/finish_quantile.h"
#include "query/aggregates/finish_totals.h"
#include "query/aggregates/finish_variance.h"
#include "query/aggregates/rounding.h"

/*
 * An approx_ call takes any interval, but no sum that may be wrong in its first digits where it seems exact.
 */
#define MOST_WEAR_SHARE 1e-3L

static bool is_lost_in_rounding(const CallState *state, const Accumulator *accumulator)
{
    Real sum = number_value(accumulator->sum) +
               (accumulator->estimated != NULL ? accumulator->estimated->sum.value : 0);

    return state->call->kind != CALL_COUNT && state->analysis->request->exact_cost > 0 &&
           slack_of_wear(accumulator) > MOST_WEAR_SHARE * fabsl(sum);
}

/* The outcome starts zeroed, with a floating scale. */
static const Refusal *finish_by_kind(CallState *state, const Accumulator *accumulator,
                                     const Uncertainty *uncertainty, Outcome *outcome)
{
    switch (state->call->kind) {
    case CALL_COUNT:
    case CALL_SUM:
    case CALL_AVG:
        finish_totals(state, accumulator, uncertainty, outcome);
        if (is_lost_in_rounding(state, accumulator))
            return refuse(REFUSAL_STALE,
                          "a value that has gone was so large that its rounding swamps the sum");
        return NULL;
    case CALL_VARIANCE:
        finish_variance(state, accumulator, outcome);
        return NULL;
    case CALL_QUANTILE:
        return finish_quantile(state, accumulator, uncertainty, outcome);
    case CALL_EXTREME:
        return finish_extreme(state, accumulator, outcome);
    case CALL_MODE:
        return finish_mode(state, accumulator, outcome);
    }
    pg_unreachable();
}

static void withdraw_interval(Outcome *outcome)
{
    outcome->exact = false;
    outcome->answer.has_interval = false;
    outcome->answer.has_bounds = false;
}

/* An error of zero promises the exact value, which one that may be NULL instead cannot do. */
static void replace_by_error(Outcome *outcome)
{
    const Answer *answer = &outcome->answer;
    Real reach = outcome->exact ? 0 : Max(answer->high - answer->estimate, answer->estimate - answer->low);

    outcome->value.value = Float8GetDatum((double)reach);
    outcome->value.isnull = answer->is_null || !answer->has_interval || (reach == 0 && outcome->may_be_null);
    outcome->exact = true;
}

const Refusal *finish_call(CallState *state, const Accumulator *accumulator, const Uncertainty *uncertainty,
                           Outcome *outcome)
{
    const Call *call = state->call;
    bool needs_every_row = call->distinct || !has_estimator(call->kind);
    Accumulator of_distinct;

    if (needs_every_row && !sees_every_row(&uncertainty->unseen))
        return refuse(REFUSAL_TOO_WIDE,
                      "an aggregate needs every row, and some have changed or were not sampled");
    if (call->distinct) {
        of_distinct = *accumulator;
        RETURN_IF_REFUSED(accumulate_distinct(state, &of_distinct));
        accumulator = &of_distinct;
    }

    *outcome = (Outcome){.scale = FLOATING_SCALE};
    RETURN_IF_REFUSED(finish_by_kind(state, accumulator, uncertainty, outcome));

    /* A group that exists has a row, so an aggregate that takes every row has a value. */
    bool surely_has_value = state->analysis->request->grouped && !accumulator->skips_rows;
    outcome->may_be_null = call->kind != CALL_COUNT && outcome->answer.may_be_empty && !surely_has_value;

    if (uncertainty->unseen.unknown)
        withdraw_interval(outcome);
    if (call->gives_error)
        replace_by_error(outcome);
    return NULL;
}
