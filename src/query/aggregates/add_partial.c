#include "query/aggregates/add_partial.h"

#include "pg/keys.h"
#include "query/aggregates/add_constant.h"
#include "query/aggregates/add_extremes.h"
#include "query/aggregates/add_measures.h"

/* The argument of a quantile is its axis, perhaps cast, and the partial has gathered the values of that. */
static void add_axis_values(const Partial *partial, int input, Accumulator *accumulator)
{
    const Distribution *own = partial->distribution;
    Coding coding = partial->origin->codings[input];

    /* Its NULLs are not counted, so there may have been some. */
    accumulator->skips_rows = true;
    if (own == NULL)
        return;

    Distribution *all = distribution_of(accumulator);
    note_quantile_digits(accumulator, coding.floating ? FLOATING_SCALE : coding.scale,
                         partial->origin->spellings[input]);
    for (size_t p = 0; p < own->point_count; p++)
        add_point(all, own->points[p]);
    for (size_t b = 0; b < own->box_count; b++)
        add_box(all, own->boxes[b]);
}

static bool may_give_null(const Pass *pass, const Partial *partial, const Linear *linear)
{
    for (int t = 0; t < linear->term_count; t++)
        if (!linear->terms[t].has_fallback && measure_of_term(pass, partial, &linear->terms[t]).has_nulls)
            return true;
    return false;
}

static const Refusal *add_without_measures(CallState *state, const Pass *pass, const Partial *partial,
                                           const Linear *linear, Accumulator *accumulator)
{
    const BoundCall *bound = state->bound;
    Datum datum = linear->constant;

    /* A number that the form has put together has no datum yet, and an extreme needs the server's own. */
    if (picks_values(state->call) && bound->form->kind != FORM_CONSTANT && is_number_type(bound->type) &&
        may_have_rows(partial))
        datum = argument_without_measures(state, pass);
    return add_constant(state, partial, (Constant){linear->offset, &datum}, accumulator);
}

const Refusal *add_partial(CallState *state, const Pass *pass, const Partial *partial,
                           Accumulator *accumulator)
{
    const Call *call = state->call;
    Linear linear;

    if (state->bound->filter != NULL && !holds(state->evaluator, state->bound->filter)) {
        accumulator->skips_rows = true;
        return NULL;
    }

    /* The commonest call needs none of the rest. */
    if (call->kind == CALL_COUNT && call->argument == NULL && has_exact_totals(partial)) {
        accumulator->count += partial->rows;
        return NULL;
    }

    if (!evaluate_form(state->evaluator, state->bound->form, &linear))
        return refuse(REFUSAL_UNSUPPORTED, "an aggregate's argument has a factor that is zero or not finite");
    if (linear.is_null) {
        accumulator->skips_rows = true;
        return NULL;
    }
    accumulator->rounding = Max(accumulator->rounding, linear.rounding);
    note_size(accumulator, &linear, 0);

    if (linear.term_count == 0)
        return add_without_measures(state, pass, partial, &linear, accumulator);
    if (call->kind == CALL_QUANTILE) {
        add_axis_values(partial, linear.terms[0].input, accumulator);
        return NULL;
    }
    accumulator->skips_rows |= may_give_null(pass, partial, &linear);
    return add_measures(state, pass, partial, &linear, accumulator);
}

void add_outside_row(CallState *state, NullableDatum value, Accumulator *accumulator)
{
    Oid type = state->bound->type;

    if (value.isnull) {
        accumulator->skips_rows = true;
        return;
    }

    Number number = is_number_type(type) ? number_of_datum(type, value.value) : whole_number(0);
    add_known_constant(state, 1, (Constant){number, &value.value}, accumulator);
}
