#include "query/aggregates/finish_totals.h"

#include <float.h>

#include "pg/keys.h"
#include "query/aggregates/rounding.h"
#include "synopsis/common/replicates.h"

/* As the server's final functions divide: floats as floats, and other numbers as numerics. */
static Datum average_of(const CallState *state, const Accumulator *accumulator)
{
    Oid type = state->call->result_type;

    if (accumulator->sum.scale == FLOATING_SCALE)
        return datum_of_number(type, floating_number(accumulator->sum.real / accumulator->count));
    if (is_float_type(state->bound->type))
        return Float8GetDatum((double)number_value(accumulator->sum) / accumulator->count);

    Datum sum = datum_of_number(NUMERICOID, accumulator->sum);
    Datum count = datum_of_number(NUMERICOID, whole_number((int64)accumulator->count));
    Datum average = DirectFunctionCall2(numeric_div, sum, count);
    return type == NUMERICOID ? average : DirectFunctionCall1(numeric_float8, average);
}

/* Of one value or more, which are all known and finite. */
static void finish_known_sum(const CallState *state, const Accumulator *accumulator, Outcome *outcome)
{
    Oid type = state->call->result_type;
    bool is_average = state->call->kind == CALL_AVG;
    double rows = accumulator->count;
    double divisor = is_average ? rows : 1;
    Real sum = number_value(accumulator->sum);
    Datum value = is_average ? average_of(state, accumulator) : datum_of_number(type, accumulator->sum);

    set_exact_answer(outcome, type == FLOAT8OID ? DatumGetFloat8(value) : sum / divisor);
    outcome->value.value = value;

    if (!sums_exactly(state, accumulator, rows)) {
        Estimate totals = estimate_exactly(rows, sum, accumulator->lowest, accumulator->highest, 0);

        allow_slack(outcome, slack_of_sum(state, accumulator, &totals, rows) / divisor);
    } else if (may_be_misspelled(state, outcome)) {
        /* The places of a sum decide where its quotient is rounded. */
        allow_slack(outcome, is_average ? DBL_EPSILON * fabsl(sum / divisor) : 0);
    }
}

static void finish_known_totals(const CallState *state, const Accumulator *accumulator, Outcome *outcome)
{
    if (state->call->kind == CALL_COUNT) {
        set_exact_answer(outcome, accumulator->count);
        outcome->value.value =
            datum_of_number(state->call->result_type, whole_number((int64)accumulator->count));
    } else if (accumulator->count == 0) {
        set_null_answer(outcome);
    } else {
        finish_known_sum(state, accumulator, outcome);
    }
}

/* A group that no replicate has met may still have rows that they missed. */
static Estimate estimate_of_samples(const Accumulator *accumulator, const Uncertainty *uncertainty)
{
    Estimate replicates[MAX_REPLICATES];

    for (int r = 0; r < MAX_REPLICATES; r++)
        replicates[r] = accumulator->replicates != NULL ? accumulator->replicates[r] : no_estimate();
    return estimate_of_replicates(replicates, uncertainty->unseen.missed, uncertainty->z);
}

static Estimate estimate_of_group(const Accumulator *accumulator, const Uncertainty *uncertainty)
{
    Estimate estimate = estimate_exactly(accumulator->count, number_value(accumulator->sum),
                                         accumulator->lowest, accumulator->highest, accumulator->specials);

    if (accumulator->estimated != NULL)
        estimate_add(&estimate, *accumulator->estimated);
    if (uncertainty->unseen.missed > 0)
        estimate_add(&estimate, estimate_of_samples(accumulator, uncertainty));
    return estimate;
}

static Real upper_limit_of_type(Oid type)
{
    return is_integer_type(type) ? largest_integer(type) : HUGE_VALL;
}

/* A row that has come may have any value that the argument can have. */
static Allowance allowance_of_call(const CallState *state, const Unseen *unseen)
{
    const Form *form = state->bound->form;
    Allowance allowance = {.removed = unseen->removed,
                           .added = unseen->added,
                           .least_value = -HUGE_VALL,
                           .most_value = HUGE_VALL};

    if (form->kind == FORM_MEASURE) {
        allowance.most_value = upper_limit_of_type(type_of_input(state, form->input));
        allowance.least_value = -allowance.most_value - 1;
    } else if (form->kind == FORM_CONSTANT && is_number_type(form->type)) {
        const Const *constant = (const Const *)form->formula->expression;

        if (IsA(constant, Const) && !constant->constisnull) {
            allowance.most_value = real_of_number(form->type, constant->constvalue);
            allowance.least_value = allowance.most_value;
        }
    }
    return allowance;
}

/* A sample whose values are all the same shows nothing of how far from them those that it missed may be. */
static bool is_uniform_sample(const Estimate *estimate, const Answer *answer)
{
    return estimate->unbounded && (estimate->lowest == estimate->highest || answer->low == answer->high);
}

/* The bounds can meet though cells were cut. A sum must then also be sure not to be NULL. */
static bool is_pinned_by_bounds(CallKind kind, const Answer *answer)
{
    if (kind != CALL_COUNT && answer->may_be_empty)
        return false;
    return answer->is_null || (answer->has_bounds && !(answer->at_least < answer->at_most));
}

/* Estimates are added up as floats, which is exact only for small whole numbers. */
static void allow_rounding_of_estimate(const CallState *state, const Accumulator *accumulator,
                                       const Estimate *estimate, Outcome *outcome)
{
    double rows = (double)Max(estimate->rows.value, estimate->unbounded ? 0 : estimate->rows.most);
    bool is_average = state->call->kind == CALL_AVG;
    bool server_is_exact = sums_exactly(state, accumulator, rows);
    bool is_small_and_whole = accumulator->sum.scale == 0 && rows * accumulator->largest < WHOLE_DOUBLE_LIMIT;

    if (!is_average && server_is_exact && is_small_and_whole && !may_be_misspelled(state, outcome))
        return;

    /* An uncalibrated synopsis knows no range of values, and its interval dwarfs any rounding. */
    Real slack = isfinite(accumulator->largest) ? slack_of_sum(state, accumulator, estimate, rows) : 0;
    int scale = server_is_exact ? outcome->scale : FLOATING_SCALE;

    allow_slack(outcome, slack / (is_average ? Max(rows, 1) : 1));
    outcome->scale = scale;
}

static void finish_estimated_totals(const CallState *state, const Accumulator *accumulator,
                                    const Uncertainty *uncertainty, Outcome *outcome)
{
    const Call *call = state->call;
    Estimate estimate = estimate_of_group(accumulator, uncertainty);
    Allowance allowance = allowance_of_call(state, &uncertainty->unseen);
    Answer *answer = &outcome->answer;

    *answer = answer_estimate(&estimate, (Aggregate)call->kind, uncertainty->z, &allowance);
    if (call->kind != CALL_COUNT && is_uniform_sample(&estimate, answer) &&
        count_measures(state->bound->form) > 0)
        answer->has_interval = false;
    outcome->exact = is_pinned_by_bounds(call->kind, answer);
    outcome->value.isnull = answer->is_null;
    if (answer->is_null)
        return;

    int places = is_float_type(call->result_type) ? FLOATING_SCALE : outcome->scale;
    outcome->value.value = datum_of_number(call->result_type, number_rounded(answer->estimate, places));
    if (call->kind != CALL_COUNT && isfinite(answer->estimate))
        allow_rounding_of_estimate(state, accumulator, &estimate, outcome);
}

void finish_totals(const CallState *state, const Accumulator *accumulator, const Uncertainty *uncertainty,
                   Outcome *outcome)
{
    if (state->call->kind == CALL_COUNT)
        outcome->scale = 0;
    else if (state->call->kind == CALL_SUM)
        outcome->scale = accumulator->sum.scale;

    /* answer_estimate knows what infinities and NaN do to a sum, so they go its way too. */
    if (accumulator->estimated == NULL && accumulator->specials == 0 && sees_every_row(&uncertainty->unseen))
        finish_known_totals(state, accumulator, outcome);
    else
        finish_estimated_totals(state, accumulator, uncertainty, outcome);
}
