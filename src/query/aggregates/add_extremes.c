#include "query/aggregates/add_extremes.h"

#include "pg/keys.h"
#include "query/aggregates/rounding.h"

/* `candidate` says whether the value is certain. */
static void offer_value(CallState *state, const Measure *measure, Datum value, Candidate candidate,
                        Accumulator *accumulator)
{
    candidate.value = argument_at(state, measure->term->input, value);
    accumulate_candidate(state, accumulator, candidate);
}

/* `certain` says of each end whether some row has it. */
static const Refusal *offer_ends(CallState *state, const Measure *measure, KeyRange keys, const bool *certain,
                                 Accumulator *accumulator)
{
    Oid type = type_of_input(state, measure->term->input);
    const int64_t ends[] = {keys.low, keys.high};

    if (measure->coding.rounded)
        return refuse_rounded_numerics();
    if (keys.low > keys.high)
        return NULL;
    for (size_t end = 0; end < lengthof(ends); end++) {
        Datum value = respelled(type, measure->spelling, datum_of_key(type, measure->coding, ends[end]));

        offer_value(state, measure, value, (Candidate){.certain = certain[end]}, accumulator);
    }
    return NULL;
}

const Refusal *add_known_extremes(CallState *state, const Measure *measure, Accumulator *accumulator)
{
    const Totals *totals = measure->totals;
    Oid type = type_of_input(state, measure->term->input);
    Candidate certain = {.certain = true};

    for (int c = CLASS_MINUS_INFINITY; c < SPECIAL_CLASSES; c++) {
        Datum special;

        if ((totals->specials & CLASS_BIT(c)) && datum_of_special(type, c, &special))
            offer_value(state, measure, special, certain, accumulator);
    }
    return offer_ends(state, measure, (KeyRange){totals->low, totals->high},
                      (bool[]){totals->at_low > 0, totals->at_high > 0}, accumulator);
}

/* False if the value is too long to say which key it came from. */
static bool key_of_value(Coding coding, Real value, int64_t *key)
{
    if (!coding.floating && !gives_back_key(value, coding.scale))
        return false;
    *key = coding.floating ? key_of_double((double)value) : llroundl(value * raw_per_unit(coding));
    return true;
}

const Refusal *add_possible_extremes(CallState *state, const Measure *measure, const Estimate *estimate,
                                     Accumulator *accumulator)
{
    KeyRange keys;

    if (estimate->possible != 0 || estimate->lowest > estimate->highest)
        return refuse_estimate();
    if (!key_of_value(measure->coding, estimate->lowest, &keys.low) ||
        !key_of_value(measure->coding, estimate->highest, &keys.high))
        return refuse_estimate();
    return offer_ends(state, measure, keys, (bool[]){false, false}, accumulator);
}

Datum argument_without_measures(const CallState *state, const Pass *pass)
{
    for (int m = 0; m < pass->measure_count; m++)
        set_input(state->evaluator, pass->inputs[m], (NullableDatum){.isnull = true});
    return evaluate(state->evaluator, state->bound->value).value;
}
