#include "query/aggregates/outcome.h"

#include <float.h>

#include "pg/keys.h"
#include "query/aggregates/quantile_outcome.h"
#include "query/aggregates/rounding.h"

/* With the values that a row which has come may have. */
static Allowance with_value_limits(const Lookup *lookup, const BoundCall *bound, Allowance allowance)
{
    const Form *form = bound->form;
    Oid type = form->kind == FORM_MEASURE ? lookup->analysis->columns[form->column]->type : InvalidOid;
    const Const *constant = form->kind == FORM_CONSTANT ? (const Const *)form->formula->expression : NULL;

    allowance.most_value = type == INT2OID   ? PG_INT16_MAX
                           : type == INT4OID ? PG_INT32_MAX
                           : type == INT8OID ? PG_INT64_MAX
                                             : HUGE_VALL;
    allowance.least_value = -allowance.most_value - 1;
    if (constant != NULL && IsA(constant, Const) && !constant->constisnull && is_number_type(form->type))
        allowance.least_value = allowance.most_value = real_of_number(form->type, constant->constvalue);
    return allowance;
}

static void set_exact_answer(Outcome *outcome, Real value, bool is_null)
{
    outcome->exact = true;
    outcome->value.isnull = is_null;
    outcome->answer =
        (Answer){is_null, !is_null, !is_null, false, value, value, value, value, value, value, value};
}

/* The server's value lies within `slack` of ours, or at the least is not sure to be written as ours is. */
static void allow_slack(Outcome *outcome, Real slack)
{
    Answer *answer = &outcome->answer;

    outcome->exact = false;
    if (slack == 0)
        return;
    outcome->scale = FLOATING_SCALE;
    slack = Max(slack, DBL_EPSILON * fabsl(answer->estimate));
    answer->low -= slack;
    answer->at_least -= slack;
    answer->safe_low -= slack;
    answer->safe_high += slack;
    answer->high += slack;
    answer->at_most += slack;
}

/* As the server's final functions divide: floats as floats, and other numbers as numerics. */
static Datum average_of(const BoundCall *bound, const Accumulator *accumulator)
{
    Oid type = bound->call->result_type;

    if (accumulator->sum.scale == FLOATING_SCALE)
        return datum_of_number(type, floating_number(accumulator->sum.real / accumulator->count));
    if (is_float_type(bound->type))
        return Float8GetDatum((double)number_value(accumulator->sum) / accumulator->count);
    Datum average = DirectFunctionCall2(numeric_div, datum_of_number(NUMERICOID, accumulator->sum),
                                        datum_of_number(NUMERICOID, whole_number((int64)accumulator->count)));
    return type == NUMERICOID ? average : DirectFunctionCall1(numeric_float8, average);
}

/* Every row is known, and none has an infinity or NaN. */
static void finish_known_totals(const BoundCall *bound, const Accumulator *accumulator, Outcome *outcome)
{
    const Call *call = bound->call;
    double rows = accumulator->count, divisor = call->kind == CALL_AVG ? rows : 1;

    if (call->kind == CALL_COUNT) {
        set_exact_answer(outcome, rows, false);
        outcome->value.value = datum_of_number(call->result_type, whole_number((int64)rows));
        return;
    }
    if (rows == 0) {
        set_exact_answer(outcome, 0, true);
        return;
    }
    Datum value = call->kind == CALL_AVG ? average_of(bound, accumulator)
                                         : datum_of_number(call->result_type, accumulator->sum);
    Real sum = number_value(accumulator->sum);
    set_exact_answer(outcome, call->result_type == FLOAT8OID ? DatumGetFloat8(value) : sum / divisor, false);
    outcome->value.value = value;
    if (!sums_exactly(bound, accumulator, rows)) {
        Estimate totals = estimate_exactly(rows, sum, accumulator->lowest, accumulator->highest, 0);
        allow_slack(outcome, slack_of_sum(bound, accumulator, &totals, rows) / divisor);
    } else if (may_be_misspelled(bound, outcome)) {
        /* The places of a sum decide where its quotient is rounded. */
        allow_slack(outcome, call->kind == CALL_AVG ? DBL_EPSILON * fabsl(sum / divisor) : 0);
    }
}

static Estimate estimate_of_accumulator(const Lookup *lookup, const Accumulator *accumulator)
{
    Estimate estimate = estimate_exactly(accumulator->count, number_value(accumulator->sum),
                                         accumulator->lowest, accumulator->highest, accumulator->specials);

    if (accumulator->estimates != NULL)
        estimate_add(&estimate, accumulator->estimates[0]);
    if (lookup->missed > 0) {
        Estimate none[MAX_REPLICATES];
        for (int r = 0; r < MAX_REPLICATES; r++)
            none[r] = no_estimate();
        estimate_add(&estimate,
                     estimate_of_replicates(accumulator->has_replicates ? accumulator->estimates + 1 : none,
                                            lookup->missed, lookup->z));
    }
    return estimate;
}

/* Estimates are added up as floats, which is exact only for small whole numbers. */
static void allow_rounding_of_estimate(const BoundCall *bound, const Accumulator *accumulator,
                                       const Estimate *estimate, Outcome *outcome)
{
    double rows = (double)Max(estimate->rows.value, estimate->unbounded ? 0 : estimate->rows.most);
    bool is_average = bound->call->kind == CALL_AVG;

    if (!is_average && accumulator->sum.scale == 0 && sums_exactly(bound, accumulator, rows) &&
        rows * accumulator->largest < WHOLE_DOUBLE_LIMIT && !may_be_misspelled(bound, outcome))
        return;
    int scale = outcome->scale;
    /* An uncalibrated synopsis knows no range of values, and its interval dwarfs any rounding. */
    Real slack = isfinite(accumulator->largest) ? slack_of_sum(bound, accumulator, estimate, rows) : 0;
    allow_slack(outcome, slack / (is_average ? Max(rows, 1) : 1));
    outcome->scale = sums_exactly(bound, accumulator, rows) ? scale : FLOATING_SCALE;
}

static bool reads_measure(const Form *form)
{
    return form != NULL &&
           (form->kind == FORM_MEASURE || reads_measure(form->left) || reads_measure(form->right));
}

/* A sample whose values are all the same shows nothing of how far from them those that it missed may be. */
static bool is_uniform_sample(const Estimate *estimate, const Answer *answer)
{
    return estimate->unbounded && (estimate->lowest == estimate->highest || answer->low == answer->high);
}

static void finish_totals(const Lookup *lookup, const BoundCall *bound, const Accumulator *accumulator,
                          Allowance allowance, Outcome *outcome)
{
    const Call *call = bound->call;
    Answer *answer = &outcome->answer;

    outcome->scale = call->kind == CALL_COUNT ? 0
                     : call->kind == CALL_SUM ? accumulator->sum.scale
                                              : FLOATING_SCALE;
    if (accumulator->estimates == NULL && lookup->missed == 0 && allowance.removed == 0 &&
        allowance.added == 0 && accumulator->specials == 0) {
        finish_known_totals(bound, accumulator, outcome);
        return;
    }
    Estimate estimate = estimate_of_accumulator(lookup, accumulator);
    allowance = with_value_limits(lookup, bound, allowance);
    *answer = answer_estimate(&estimate, (Aggregate)call->kind, lookup->z, &allowance);
    if (call->kind != CALL_COUNT && is_uniform_sample(&estimate, answer) && reads_measure(bound->form))
        answer->has_interval = false;
    outcome->exact = (call->kind == CALL_COUNT || !answer->may_be_empty) &&
                     (answer->is_null || (answer->has_bounds && !(answer->at_least < answer->at_most)));
    outcome->value.isnull = answer->is_null;
    if (answer->is_null)
        return;
    outcome->value.value = datum_of_number(
        call->result_type,
        number_rounded(answer->estimate, is_float_type(call->result_type) ? FLOATING_SCALE : outcome->scale));
    if (call->kind != CALL_COUNT && isfinite(answer->estimate))
        allow_rounding_of_estimate(bound, accumulator, &estimate, outcome);
}

/* The server gets a plain zero for one row, and for equal decimals. */
static bool has_no_scatter(const BoundCall *bound, const Accumulator *accumulator)
{
    return accumulator->count == 1 || (accumulator->lowest == accumulator->highest &&
                                       gives_back_key(accumulator->largest, Max(accumulator->sum.scale, 0)) &&
                                       sums_exactly(bound, accumulator, accumulator->count));
}

static Real variance_of_scatter(const Call *call, Real scatter, double freedom)
{
    Real variance = Max(scatter, 0) / freedom;

    return call->square_root ? sqrtl(variance) : variance;
}

static void finish_variance(const BoundCall *bound, const Accumulator *accumulator, Outcome *outcome)
{
    const Call *call = bound->call;
    double freedom = accumulator->count - call->of_sample;
    Answer *answer = &outcome->answer;

    if (freedom <= 0 || accumulator->specials != 0 || has_no_scatter(bound, accumulator)) {
        set_exact_answer(outcome, accumulator->specials != 0 ? NAN : 0, freedom <= 0);
    } else {
        Real slack = slack_of_scatter(bound, accumulator);
        set_exact_answer(outcome, variance_of_scatter(call, accumulator->scatter, freedom), false);
        outcome->exact = false;
        answer->low = answer->at_least = variance_of_scatter(call, accumulator->scatter - slack, freedom);
        answer->high = answer->at_most = variance_of_scatter(call, accumulator->scatter + slack, freedom);
        answer->safe_low = answer->low;
        answer->safe_high = answer->high;
    }
    outcome->value.value = datum_of_number(call->result_type, floating_number(answer->estimate));
}

static bool beats(CallState *state, Datum value, const Accumulator *accumulator)
{
    return accumulator->best.isnull ||
           ApplySortComparator(value, false, accumulator->best.value, false, &state->order) < 0;
}

/* An extreme is served only where no row in doubt could beat it. */
static bool finish_extreme(CallState *state, const Accumulator *accumulator, Outcome *outcome)
{
    ListCell *cell;

    foreach (cell, accumulator->candidates)
        if (beats(state, ((Candidate *)lfirst(cell))->value, accumulator))
            return false;
    set_exact_answer(outcome, 0, accumulator->best.isnull);
    outcome->value = accumulator->best;
    if (!outcome->value.isnull && (accumulator->best_has_twin || may_be_misspelled(state->bound, outcome))) {
        set_exact_answer(outcome, real_of_number(state->bound->type, outcome->value.value), false);
        outcome->exact = !isfinite(outcome->answer.estimate);
    }
    return true;
}

static int compare_candidates(const void *a, const void *b, void *order)
{
    const Candidate *one = lfirst((const ListCell *)a), *other = lfirst((const ListCell *)b);
    int comparison = ApplySortComparator(one->value, false, other->value, false, order);

    return comparison != 0 ? comparison : other->certain - one->certain;
}

/* The accumulator's candidates in order, with equal ones merged. */
static List *distinct_candidates(CallState *state, const Accumulator *accumulator)
{
    List *sorted = list_copy(accumulator->candidates), *merged = NIL;
    Candidate *last = NULL;
    ListCell *cell;

    if (sorted != NIL)
        qsort_arg(sorted->elements, list_length(sorted), sizeof(ListCell), compare_candidates, &state->order);
    foreach (cell, sorted) {
        const Candidate *candidate = lfirst(cell);
        if (last != NULL &&
            ApplySortComparator(last->value, false, candidate->value, false, &state->order) == 0) {
            last->fewest_rows += candidate->fewest_rows;
            last->most_rows += candidate->most_rows;
            continue;
        }
        last = palloc(sizeof(Candidate));
        *last = *candidate;
        merged = lappend(merged, last);
    }
    return merged;
}

/* Adds each distinct value once. False if one may or may not occur. */
static bool settle_distinct(CallState *state, Accumulator *accumulator)
{
    List *candidates = distinct_candidates(state, accumulator);
    ListCell *cell;

    foreach (cell, candidates) {
        const Candidate *candidate = lfirst(cell);
        if (!candidate->certain)
            return false;
        accumulate_constant(accumulator,
                            state->bound->call->kind == CALL_COUNT
                                ? whole_number(0)
                                : number_of_datum(state->bound->type, candidate->value),
                            1);
    }
    return true;
}

/* Of the most frequent values, the server picks the first in order. False if another could be that one. */
static bool finish_mode(CallState *state, const Accumulator *accumulator, Outcome *outcome)
{
    List *candidates = distinct_candidates(state, accumulator);
    const Candidate *mode = NULL;
    bool passed_mode = false;
    ListCell *cell;

    foreach (cell, candidates)
        if (mode == NULL || ((const Candidate *)lfirst(cell))->fewest_rows > mode->fewest_rows)
            mode = lfirst(cell);
    set_exact_answer(outcome, 0, mode == NULL);
    if (mode == NULL)
        return true;
    foreach (cell, candidates) {
        const Candidate *rival = lfirst(cell);
        if (rival == mode)
            passed_mode = true;
        else if (passed_mode ? rival->most_rows > mode->fewest_rows : rival->most_rows >= mode->fewest_rows)
            return false;
    }
    outcome->value.value = mode->value;
    return mode->certain && !may_be_misspelled(state->bound, outcome);
}

/* False if the call needs exact totals, and these are not. */
static bool pick_values(CallState *state, Accumulator *accumulator, Outcome *outcome)
{
    const Call *call = state->bound->call;

    if (call->kind == CALL_EXTREME)
        return finish_extreme(state, accumulator, outcome);
    if (call->kind == CALL_MODE)
        return finish_mode(state, accumulator, outcome);
    return !call->distinct || settle_distinct(state, accumulator);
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

bool find_outcome(Lookup *lookup, CallState *state, Accumulator *accumulator, Allowance allowance,
                  Outcome *outcome)
{
    const Call *call = state->bound->call;
    bool needs_every_row = call->distinct || call->kind > CALL_QUANTILE;

    *outcome = (Outcome){.scale = FLOATING_SCALE};
    if (needs_every_row && (allowance.removed > 0 || allowance.added > 0 || lookup->missed > 0))
        return refuse(lookup, REFUSAL_TOO_WIDE,
                      "an aggregate needs every row, and some have changed or were not sampled");
    if (call->kind == CALL_QUANTILE &&
        !finish_quantile(lookup, state->bound, accumulator, allowance, outcome))
        return false;
    if (!pick_values(state, accumulator, outcome))
        return refuse(lookup, REFUSAL_TOO_WIDE,
                      "an aggregate that needs exact totals falls on cells that the query cuts");
    if (call->kind == CALL_VARIANCE)
        finish_variance(state->bound, accumulator, outcome);
    else if (call->kind <= CALL_AVG)
        finish_totals(lookup, state->bound, accumulator, allowance, outcome);
    /* A group that exists has a row, so an aggregate that takes every row has a value. */
    outcome->may_be_null = call->kind != CALL_COUNT && outcome->answer.may_be_empty &&
                           (accumulator->skips_rows || !lookup->request->grouped);
    if (lookup->changes_unknown)
        outcome->exact = outcome->answer.has_interval = outcome->answer.has_bounds = false;
    if (call->gives_error)
        replace_by_error(outcome);
    return true;
}
