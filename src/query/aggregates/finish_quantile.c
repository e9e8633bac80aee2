#include "query/aggregates/finish_quantile.h"

#include <float.h>

#include "nodes/nodeFuncs.h"

#include "pg/bridge.h"
#include "pg/keys.h"
#include "query/aggregates/rounding.h"
#include "query/request/fractions.h"

/* Where the compiler may fuse the server's multiplication and addition, we cannot tell how those round. */
#ifdef __FP_FAST_FMA
#define INTERPOLATES_AS_SERVER false
#else
#define INTERPOLATES_AS_SERVER true
#endif

/* What the fractions of one call in one group share. */
typedef struct Quantiles {
    const CallState *state;
    const Accumulator *accumulator;
    Distribution distribution;
    Host host;
    double z;
    Oid type; /* of one quantile */
} Quantiles;

/* The distribution holds an axis's values, which the argument may cast, or else the argument's own. */
static Oid held_type(const CallState *state)
{
    const Form *form = state->bound->form;

    return form->kind == FORM_MEASURE ? type_of_input(state, form->input) : state->bound->type;
}

static int held_scale(const Quantiles *quantiles)
{
    Oid type = held_type(quantiles->state);

    if (type == NUMERICOID)
        return quantiles->accumulator->value_scale;
    return is_float_type(type) ? FLOATING_SCALE : 0;
}

/* False for a numeric that has more digits than the distribution keeps. */
static bool argument_of_held(const Quantiles *quantiles, Real held, Datum *argument)
{
    const Form *form = quantiles->state->bound->form;
    Oid type = held_type(quantiles->state);
    int scale = held_scale(quantiles);

    if (type == NUMERICOID && isfinite(held) && (scale == FLOATING_SCALE || !gives_back_key(held, scale)))
        return false;

    Datum value = respelled(type, quantiles->accumulator->spelling, datum_of_quantile(type, held, scale));
    *argument = form->kind == FORM_MEASURE ? argument_at(quantiles->state, form->input, value) : value;
    return true;
}

/*
 * Casts keep the order of rows, so they can be applied to the two that the quantile lies between. False if
 * the result may differ from the server's all the same.
 */
static bool compute_as_server(const Quantiles *quantiles, Neighbours neighbours, Datum *value)
{
    Datum above;

    if (!argument_of_held(quantiles, neighbours.below, value))
        return false;
    if (neighbours.share == 0)
        return true;
    if (!argument_of_held(quantiles, neighbours.above, &above))
        return false;

    double low = DatumGetFloat8(*value);
    double high = DatumGetFloat8(above);
    *value = Float8GetDatum(low + neighbours.share * (high - low));
    return INTERPOLATES_AS_SERVER || low == high;
}

static bool is_certain(const Distribution *distribution, const Answer *answer)
{
    if (distribution->box_count > 0 || answer->may_be_empty)
        return false;
    return answer->is_null || (answer->has_interval && !(answer->low < answer->high));
}

static bool is_misspelled(const Quantiles *quantiles, Real value)
{
    const CallState *state = quantiles->state;

    if (state->bound->type == NUMERICOID)
        return isfinite(value) && (state->misspelled || quantiles->accumulator->spelling == SPELLING_UNKNOWN);
    return state->misspelled && value == 0;
}

/* Beside the argument's own rounding, the server rounds each neighbour to a double, and then interpolates. */
static void allow_for_interpolation(const Quantiles *quantiles, Neighbours neighbours, Outcome *outcome)
{
    Real largest = Max(fabsl(neighbours.below), fabsl(neighbours.above));
    Real slack = (quantiles->accumulator->rounding + 2 * DBL_EPSILON) * largest;

    outcome->exact = false;
    outcome->answer.low -= slack;
    outcome->answer.high += slack;
    outcome->answer.safe_low -= slack;
    outcome->answer.safe_high += slack;
}

/* One fraction's quantile. The outcome takes its answer, and stays exact only if this one is. */
static const Refusal *find_quantile(Quantiles *quantiles, double fraction, Outcome *outcome, Datum *value)
{
    const Call *call = quantiles->state->call;
    Answer *answer = &outcome->answer;
    Neighbours neighbours;
    KdeStatus status = answer_quantile(&quantiles->host, &quantiles->distribution, fraction, call->discrete,
                                       quantiles->z, answer, &neighbours);

    RETURN_IF_REFUSED(refusal_of_status(status));
    outcome->exact &= is_certain(&quantiles->distribution, answer);

    /* Unchanged SQL that is called exact must have the server's very digits. */
    if (outcome->exact && call->plain && !answer->is_null) {
        if (compute_as_server(quantiles, neighbours, value)) {
            outcome->exact = !is_misspelled(quantiles, answer->estimate);
            return NULL;
        }
        if (call->discrete)
            return refuse_rounded_numerics();
        allow_for_interpolation(quantiles, neighbours, outcome);
    }
    *value = datum_of_quantile(quantiles->type, answer->estimate, outcome->scale);
    return NULL;
}

/* An approx_ call reports a bad fraction at once. A plain one leaves that to the exact plan. */
static Fractions fractions_of_call(const CallState *state, bool is_array)
{
    Evaluator *evaluator = state->evaluator;
    bool harmless = evaluator->harmless;

    evaluator->harmless = harmless && state->call->plain;
    Fractions fractions = read_fractions(evaluate(evaluator, state->bound->fractions), is_array);
    evaluator->harmless = harmless;
    return fractions;
}

/*
 * Even an empty array, or a NULL fraction, must find out whether there are rows. Any fraction does for that.
 */
static double fraction_at(const Fractions *fractions, int place)
{
    if (place >= fractions->count || fractions->nulls[place])
        return 0;
    return DatumGetFloat8(fractions->values[place]);
}

static Quantiles start_quantiles(const CallState *state, const Accumulator *accumulator,
                                 const Uncertainty *uncertainty, Oid type)
{
    Quantiles quantiles = {.state = state,
                           .accumulator = accumulator,
                           .host = host_in(CurrentMemoryContext),
                           .z = state->call->plain ? uncertainty->z : 0,
                           .type = type};

    if (accumulator->distribution != NULL)
        quantiles.distribution = *accumulator->distribution;
    quantiles.distribution.doubt += uncertainty->unseen.removed + uncertainty->unseen.added;
    quantiles.host.effort = state->effort;
    return quantiles;
}

const Refusal *finish_quantile(const CallState *state, const Accumulator *accumulator,
                               const Uncertainty *uncertainty, Outcome *outcome)
{
    const Call *call = state->call;
    bool is_array = exprType((Node *)call->fractions) == FLOAT8ARRAYOID;
    Oid type = is_array ? get_element_type(call->result_type) : call->result_type;
    Quantiles quantiles = start_quantiles(state, accumulator, uncertainty, type);
    Fractions fractions = fractions_of_call(state, is_array);
    int count = Max(fractions.count, 1);
    Datum *values = palloc0(sizeof(Datum) * count);

    outcome->exact = uncertainty->unseen.missed == 0;
    if (call->discrete && !is_float_type(type))
        outcome->scale = held_scale(&quantiles);
    for (int i = 0; i < count; i++)
        RETURN_IF_REFUSED(find_quantile(&quantiles, fraction_at(&fractions, i), outcome, &values[i]));
    outcome->value =
        outcome->answer.is_null ? (NullableDatum){.isnull = true} : quantile_result(&fractions, values, type);

    /* A statement can follow the interval only of a single number. */
    bool is_one_number = !is_array && is_number_type(type) && !outcome->value.isnull;
    if (call->plain && !outcome->exact && !is_one_number)
        return refuse(REFUSAL_TOO_WIDE, "percentiles in an array, or of times, must be exact");
    return NULL;
}
