#include "query/aggregates/quantile_outcome.h"

#include <float.h>

#include "nodes/nodeFuncs.h"

#include "pg/keys.h"
#include "query/aggregates/rounding.h"
#include "query/request/fractions.h"

/* Where the compiler may fuse the server's multiplication and addition, we cannot tell how those round. */
#ifdef __FP_FAST_FMA
#define INTERPOLATES_AS_SERVER false
#else
#define INTERPOLATES_AS_SERVER true
#endif

/* The distribution holds an axis's values, which the argument may cast, or else the argument's own. */
static Oid held_type(const Lookup *lookup, const BoundCall *bound)
{
    return bound->form->kind == FORM_MEASURE ? lookup->analysis->columns[bound->form->column]->type
                                             : bound->type;
}

static int held_scale(Oid type, const Accumulator *accumulator)
{
    if (type == NUMERICOID)
        return accumulator->value_scale;
    return is_float_type(type) ? FLOATING_SCALE : 0;
}

/* False for a numeric that has more digits than the distribution keeps. */
static bool argument_of_held(Lookup *lookup, const BoundCall *bound, const Accumulator *accumulator,
                             Real held, Datum *argument)
{
    Oid type = held_type(lookup, bound);
    int scale = held_scale(type, accumulator);

    if (type == NUMERICOID && isfinite(held) && (scale == FLOATING_SCALE || !gives_back_key(held, scale)))
        return false;
    *argument = respelled(type, accumulator->spelling, datum_of_quantile(type, held, scale));
    if (bound->form->kind == FORM_MEASURE)
        *argument = argument_at(lookup, bound, bound->form->column, *argument).value;
    return true;
}

/* Casts keep the order of rows, so they can be applied to the two that the quantile lies between. */
static bool compute_as_server(Lookup *lookup, const BoundCall *bound, const Accumulator *accumulator,
                              Neighbours neighbours, Datum *value)
{
    Datum above;

    if (!argument_of_held(lookup, bound, accumulator, neighbours.below, value))
        return false;
    if (neighbours.share == 0)
        return true;
    if (!argument_of_held(lookup, bound, accumulator, neighbours.above, &above))
        return false;
    double low = DatumGetFloat8(*value), high = DatumGetFloat8(above);
    *value = Float8GetDatum(low + neighbours.share * (high - low));
    return INTERPOLATES_AS_SERVER || low == high;
}

static bool is_certain(const Distribution *distribution, const Answer *answer)
{
    return distribution->box_count == 0 && !answer->may_be_empty &&
           (answer->is_null || (answer->has_interval && !(answer->low < answer->high)));
}

static bool is_misspelled(const BoundCall *bound, const Accumulator *accumulator, Real value)
{
    if (bound->type == NUMERICOID)
        return isfinite(value) && (bound->misspelled || accumulator->spelling == SPELLING_UNKNOWN);
    return bound->misspelled && value == 0;
}

/* An approx_ call reports a bad fraction at once. A plain one leaves that to the exact plan. */
static Fractions fractions_of_call(Lookup *lookup, const BoundCall *bound, bool is_array)
{
    bool harmless = lookup->harmless;

    lookup->harmless = harmless && bound->call->plain;
    Fractions fractions = read_fractions(evaluate(&lookup->evaluator, bound->fractions), is_array);
    lookup->harmless = harmless;
    return fractions;
}

/* One fraction's quantile. The outcome takes its answer, and stays exact only if this one is. */
static bool find_quantile(Lookup *lookup, const BoundCall *bound, const Accumulator *accumulator, Oid type,
                          double fraction, Outcome *outcome, Datum *value)
{
    const Call *call = bound->call;
    Answer *answer = &outcome->answer;
    Neighbours neighbours;

    if (!accept_status(lookup,
                       answer_quantile(&lookup->host, accumulator->distribution, fraction, call->discrete,
                                       call->plain ? lookup->z : 0, answer, &neighbours)))
        return false;
    outcome->exact &= is_certain(accumulator->distribution, answer);
    if (outcome->exact && call->plain && !answer->is_null) {
        if (compute_as_server(lookup, bound, accumulator, neighbours, value)) {
            outcome->exact = !is_misspelled(bound, accumulator, answer->estimate);
            return true;
        }
        /* A discrete quantile is asked for as a value that some row has. */
        if (call->discrete)
            return refuse(lookup, REFUSAL_UNSUPPORTED, "the synopsis holds these numerics rounded");
        Real slack =
            (accumulator->rounding + 2 * DBL_EPSILON) * Max(fabsl(neighbours.below), fabsl(neighbours.above));
        answer->low -= slack;
        answer->high += slack;
        answer->safe_low -= slack;
        answer->safe_high += slack;
        outcome->exact = false;
    }
    *value = datum_of_quantile(type, answer->estimate, outcome->scale);
    return true;
}

bool finish_quantile(Lookup *lookup, const BoundCall *bound, Accumulator *accumulator, Allowance allowance,
                     Outcome *outcome)
{
    const Call *call = bound->call;
    bool is_array = exprType((Node *)call->fractions) == FLOAT8ARRAYOID;
    Oid type = is_array ? get_element_type(call->result_type) : call->result_type;
    Fractions fractions = fractions_of_call(lookup, bound, is_array);
    Datum *values = palloc0(sizeof(Datum) * (fractions.count + 1));

    distribution_of(accumulator)->doubt += allowance.removed + allowance.added;
    outcome->exact = lookup->missed == 0;
    outcome->scale = call->discrete && !is_float_type(type)
                         ? held_scale(held_type(lookup, bound), accumulator)
                         : FLOATING_SCALE;
    /* Even an empty array of fractions gives NULL if there are no rows. */
    for (int i = 0; i < Max(fractions.count, 1); i++) {
        double fraction =
            i < fractions.count && !fractions.nulls[i] ? DatumGetFloat8(fractions.values[i]) : 0;
        if (!find_quantile(lookup, bound, accumulator, type, fraction, outcome, &values[i]))
            return false;
    }
    outcome->value =
        outcome->answer.is_null ? (NullableDatum){.isnull = true} : quantile_result(&fractions, values, type);
    if (outcome->exact || !call->plain || (!is_array && is_number_type(type) && !outcome->value.isnull))
        return true;
    return refuse(lookup, REFUSAL_TOO_WIDE, "percentiles in an array, or of times, must be exact");
}
