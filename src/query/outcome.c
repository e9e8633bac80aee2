/* From an accumulator to the aggregate's value, in its own type, with its interval. */
#include "query/accumulator.h"

#include "nodes/nodeFuncs.h"

#include "pg/bridge.h"
#include "pg/keys.h"
#include "query/quantiles.h"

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
    outcome->answer = (Answer){is_null, !is_null, !is_null, false, value, value, value, value, value};
}

static Datum average_of(const Accumulator *accumulator, Oid type)
{
    if (type == NUMERICOID && accumulator->sum.scale != FLOATING_SCALE)
        return DirectFunctionCall2(numeric_div, datum_of_number(type, accumulator->sum),
                                   datum_of_number(type, whole_number((int64)accumulator->count)));
    return datum_of_number(type, floating_number(number_value(accumulator->sum) / accumulator->count));
}

static void finish_exact_totals(const Call *call, const Accumulator *accumulator, Outcome *outcome)
{
    Number total = call->kind == CALL_COUNT ? whole_number((int64)accumulator->count) : accumulator->sum;
    bool is_null = call->kind != CALL_COUNT && accumulator->count == 0;

    set_exact_answer(outcome,
                     number_value(total) / (call->kind == CALL_AVG && !is_null ? accumulator->count : 1),
                     is_null);
    if (!is_null)
        outcome->value.value = call->kind == CALL_AVG ? average_of(accumulator, call->result_type)
                                                      : datum_of_number(call->result_type, total);
}

static void finish_totals(const Lookup *lookup, const BoundCall *bound, const Accumulator *accumulator,
                          Allowance allowance, Outcome *outcome)
{
    const Call *call = bound->call;
    Answer *answer = &outcome->answer;
    bool settled = accumulator->estimates == NULL && lookup->missed == 0 && allowance.removed == 0 &&
                   allowance.added == 0 && accumulator->specials == 0;

    outcome->scale = call->kind == CALL_COUNT ? 0
                     : call->kind == CALL_SUM ? accumulator->sum.scale
                                              : FLOATING_SCALE;
    if (settled && accumulator->magnitude == 0) {
        finish_exact_totals(call, accumulator, outcome);
        return;
    }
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
    estimate_allow_rounding(&estimate, accumulator->magnitude);
    allowance = with_value_limits(lookup, bound, allowance);
    *answer = answer_estimate(&estimate, (Aggregate)call->kind, lookup->z, &allowance);
    outcome->exact = (call->kind == CALL_COUNT || !answer->may_be_empty) &&
                     (answer->is_null || (answer->has_bounds && !(answer->at_least < answer->at_most)));
    outcome->value.isnull = answer->is_null;
    if (!answer->is_null)
        outcome->value.value =
            datum_of_number(call->result_type,
                            number_rounded(answer->estimate,
                                           call->result_type == FLOAT8OID ? FLOATING_SCALE : outcome->scale));
}

static void finish_variance(const Call *call, const Accumulator *accumulator, Outcome *outcome)
{
    double freedom = accumulator->count - call->of_sample;
    Real value = accumulator->specials != 0 ? NAN : Max(accumulator->scatter, 0) / Max(freedom, 1);

    set_exact_answer(outcome, call->square_root ? sqrtl(value) : value, freedom <= 0);
    outcome->value.value = datum_of_number(call->result_type, floating_number(outcome->answer.estimate));
}

static bool beats(CallState *state, Datum value, const Accumulator *accumulator)
{
    return accumulator->best.isnull ||
           ApplySortComparator(value, false, accumulator->best.value, false, &state->order) < 0;
}

/* An extreme is served only where no row in doubt could beat it. */
static bool finish_extreme(CallState *state, const Accumulator *accumulator, Outcome *outcome)
{
    Oid type = state->bound->type;
    ListCell *cell;

    foreach (cell, accumulator->candidates)
        if (beats(state, ((Candidate *)lfirst(cell))->value, accumulator))
            return false;
    for (int end = 0; end < 2 && accumulator->may_be_beaten; end++) {
        Real reach = end ? accumulator->highest : accumulator->lowest;
        if (beats(state, datum_of_number(type, floating_number(reach)), accumulator))
            return false;
    }
    set_exact_answer(outcome, 0, accumulator->best.isnull);
    outcome->value = accumulator->best;
    return true;
}

static int compare_candidates(const void *a, const void *b, void *order)
{
    const Candidate *one = lfirst((const ListCell *)a), *other = lfirst((const ListCell *)b);
    int comparison = ApplySortComparator(one->value, false, other->value, false, order);

    return comparison != 0 ? comparison : other->certain - one->certain;
}

/* Adds each distinct value once. False if one may or may not occur. */
static bool settle_distinct(CallState *state, Accumulator *accumulator)
{
    List *candidates = accumulator->candidates;
    const Candidate *previous = NULL;
    ListCell *cell;

    if (candidates != NIL)
        qsort_arg(candidates->elements, list_length(candidates), sizeof(ListCell), compare_candidates,
                  &state->order);
    foreach (cell, candidates) {
        const Candidate *candidate = lfirst(cell);
        if (previous != NULL &&
            ApplySortComparator(previous->value, false, candidate->value, false, &state->order) == 0)
            continue;
        if (!candidate->certain)
            return false;
        accumulate_constant(accumulator,
                            state->bound->call->kind == CALL_COUNT
                                ? whole_number(0)
                                : number_of_datum(state->bound->type, candidate->value),
                            1);
        previous = candidate;
    }
    return true;
}

/* A discrete quantile of numerics is one of them, so it has no more places than they have. */
static int places_of_quantile(const Lookup *lookup, const BoundCall *bound)
{
    int places = 0;
    ListCell *cell;

    if (bound->type != NUMERICOID || bound->form->kind != FORM_MEASURE)
        return bound->type == NUMERICOID || coding_of_type(bound->type, -1).floating ? FLOATING_SCALE : 0;
    foreach (cell, lookup->origins) {
        Coding coding = ((const Origin *)lfirst(cell))->codings[bound->form->column];
        if (coding.floating)
            return FLOATING_SCALE;
        places = Max(places, coding.scale);
    }
    return places;
}

static bool finish_quantile(Lookup *lookup, const BoundCall *bound, Accumulator *accumulator,
                            Allowance allowance, Outcome *outcome)
{
    const Call *call = bound->call;
    Distribution none = {0},
                 *distribution = accumulator->distribution != NULL ? accumulator->distribution : &none;
    bool is_array = exprType((Node *)call->fractions) == FLOAT8ARRAYOID;
    bool harmless = lookup->harmless;

    /* An approx_ call reports a bad fraction at once. A plain one leaves that to the exact plan. */
    lookup->harmless = harmless && call->plain;
    Fractions fractions = read_fractions(evaluate(&lookup->evaluator, bound->fractions), is_array);
    lookup->harmless = harmless;
    Real *values = palloc0(sizeof(Real) * (fractions.count + 1));
    Oid type = is_array ? get_element_type(call->result_type) : call->result_type;

    distribution->doubt += allowance.removed + allowance.added;
    outcome->exact = lookup->missed == 0;
    outcome->scale = call->discrete ? places_of_quantile(lookup, bound) : FLOATING_SCALE;
    for (int i = 0; i < Max(fractions.count, 1); i++) {
        Answer *answer = &outcome->answer;
        check_status(answer_quantile(
                         &lookup->host, distribution,
                         i < fractions.count && !fractions.nulls[i] ? DatumGetFloat8(fractions.values[i]) : 0,
                         call->discrete, call->plain ? lookup->z : 0, answer),
                     "a synopsis");
        values[i] = answer->estimate;
        outcome->exact &= distribution->box_count == 0 && !answer->may_be_empty &&
                          (answer->is_null || (answer->has_interval && !(answer->low < answer->high)));
    }
    outcome->value = outcome->answer.is_null ? (NullableDatum){.isnull = true}
                                             : quantile_result(&fractions, values, type, outcome->scale);
    return outcome->exact || !call->plain || (!is_array && is_number_type(type) && !outcome->value.isnull);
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
    if (call->kind == CALL_EXTREME ? !finish_extreme(state, accumulator, outcome)
        : call->kind == CALL_QUANTILE
            ? !finish_quantile(lookup, state->bound, accumulator, allowance, outcome)
            : call->distinct && !settle_distinct(state, accumulator))
        return refuse(lookup, REFUSAL_TOO_WIDE,
                      "an aggregate that needs exact totals falls on cells that the query cuts");
    if (call->kind == CALL_VARIANCE)
        finish_variance(call, accumulator, outcome);
    else if (call->kind <= CALL_AVG)
        finish_totals(lookup, state->bound, accumulator, allowance, outcome);
    if (call->gives_error) {
        const Answer *answer = &outcome->answer;
        outcome->value = (NullableDatum){
            .value = Float8GetDatum(outcome->exact ? 0
                                                   : (double)Max(answer->high - answer->estimate,
                                                                 answer->estimate - answer->low)),
            .isnull = answer->is_null || !answer->has_interval};
        outcome->exact = true;
    }
    return true;
}
