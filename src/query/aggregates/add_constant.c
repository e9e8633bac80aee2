#include "query/aggregates/add_constant.h"

#include "pg/keys.h"

/* As a Point has it. */
static Real real_of_constant(Oid type, Constant value)
{
    if (!is_time_type(type))
        return number_value(value.number);

    Coding coding = coding_of_type(type, -1);
    int64_t key = 0;
    ValueClass class = key_of_datum(type, coding, *value.datum, &key, NULL);

    return value_of_key(coding, class, key);
}

static void add_quantile_point(const CallState *state, Constant value, double rows, Accumulator *accumulator)
{
    Oid type = state->bound->type;
    int scale = value.number.scale;

    if (type == NUMERICOID && isfinite(number_value(value.number)))
        note_quantile_digits(accumulator, scale,
                             scale == FLOATING_SCALE ? SPELLING_UNKNOWN : spelling_of_scale(scale));
    add_point(distribution_of(accumulator), (Point){real_of_constant(type, value), rows});
}

void add_known_constant(CallState *state, double rows, Constant value, Accumulator *accumulator)
{
    if (picks_values(state->call)) {
        Candidate candidate = {
            .value = *value.datum, .certain = true, .fewest_rows = rows, .most_rows = rows};

        accumulate_candidate(state, accumulator, candidate);
    } else if (state->call->kind == CALL_QUANTILE) {
        add_quantile_point(state, value, rows, accumulator);
    } else {
        accumulate_value(accumulator, state->call->kind == CALL_COUNT ? whole_number(0) : value.number, rows);
    }
}

static void add_estimated_candidate(CallState *state, const Estimate *rows, Datum value,
                                    Accumulator *accumulator)
{
    Candidate candidate = {.value = value, .fewest_rows = 0, .most_rows = HUGE_VAL};

    if (!rows->unbounded) {
        candidate.fewest_rows = (double)rows->rows.least;
        candidate.most_rows = (double)rows->rows.most;
    }
    candidate.certain = candidate.fewest_rows > 0;
    accumulate_candidate(state, accumulator, candidate);
}

/* A count that is off by n rows moves any quantile by n ranks at most. One replicate has no variance. */
static void add_estimated_point(const CallState *state, const Origin *origin, const Quantity *rows,
                                Constant value, Accumulator *accumulator)
{
    double reach = state->z * (double)(sqrtl(rows->variance) + rows->coherent);

    add_quantile_point(state, value, (double)rows->value * origin->weight, accumulator);
    accumulator->distribution->doubt += is_sampled(origin) ? HUGE_VAL : reach;
}

static const Refusal *add_estimated_total(const CallState *state, const Origin *origin, Estimate rows,
                                          Number value, Accumulator *accumulator)
{
    Real real = number_value(value);

    if (!needs_only_totals(state->call->kind) || !isfinite(real))
        return refuse_estimate();

    /* The rows so far have the value zero. */
    estimate_transform(&rows, 1, state->call->kind == CALL_COUNT ? 0 : real);
    accumulator->largest = Max(accumulator->largest, fabsl(real));
    widen_scale(accumulator, value);
    accumulate_estimate(accumulator, origin, rows);
    return NULL;
}

static const Refusal *add_estimated_rows(CallState *state, const Partial *partial, Constant value,
                                         Accumulator *accumulator)
{
    Estimate rows = estimate_exactly(partial->rows, 0, 0, 0, 0);

    if (partial->estimates != NULL)
        estimate_add(&rows, partial->estimates[0]);

    if (picks_values(state->call))
        add_estimated_candidate(state, &rows, *value.datum, accumulator);
    else if (state->call->kind == CALL_QUANTILE)
        add_estimated_point(state, partial->origin, &rows.rows, value, accumulator);
    else
        return add_estimated_total(state, partial->origin, rows, value.number, accumulator);
    return NULL;
}

const Refusal *add_constant(CallState *state, const Partial *partial, Constant value,
                            Accumulator *accumulator)
{
    if (!may_have_rows(partial))
        return NULL;
    if (!has_exact_totals(partial))
        return add_estimated_rows(state, partial, value, accumulator);
    add_known_constant(state, partial->rows, value, accumulator);
    return NULL;
}
