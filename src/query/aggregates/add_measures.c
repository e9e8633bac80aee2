#include "query/aggregates/add_measures.h"

#include "query/aggregates/add_constant.h"
#include "query/aggregates/add_extremes.h"

/* Of the term over the known values, without the offset. */
static Number sum_of_term(const Measure *measure)
{
    const Totals *totals = measure->totals;
    Number sum = measure->coding.floating
                     ? floating_number(totals->real_sum)
                     : (Number){.scale = measure->coding.scale, .digits = (Int128)totals->sum};

    return number_multiply(number_respelled(sum, measure->spelling), measure->term->factor);
}

/* Of an argument whose only measure has this key. */
static Number argument_at_key(const Measure *measure, const Linear *linear, int64_t key)
{
    Number value = number_respelled(number_of_key(measure->coding, key), measure->spelling);

    return number_add(number_multiply(value, measure->term->factor), linear->offset);
}

/* The largest that a term can be, where its measure lies between these. */
static Real size_between(const LinearTerm *term, Real lowest, Real highest)
{
    return lowest <= highest ? fabsl(number_value(term->factor)) * Max(fabsl(lowest), fabsl(highest)) : 0;
}

static Real size_of_known_term(const Measure *measure)
{
    const Totals *totals = measure->totals;

    if (totals->low > totals->high)
        return 0;
    return size_between(measure->term, unit_value(measure->coding, totals->low),
                        unit_value(measure->coding, totals->high));
}

void note_size(Accumulator *accumulator, const Linear *linear, Real terms_size)
{
    if (isfinite(linear->offset_size))
        accumulator->largest = Max(accumulator->largest, terms_size + linear->offset_size);
}

/* `sum` is the argument's, over the measure's known values. */
static const Refusal *add_known_scatter(const Measure *measure, const Linear *linear, Number sum,
                                        Accumulator *accumulator)
{
    const Totals *totals = measure->totals;
    Real factor = number_value(measure->term->factor) / raw_per_unit(measure->coding);
    Real scatter;

    if (!totals_scatter(totals, measure->coding, &scatter))
        return refuse(REFUSAL_TOO_WIDE, "the variance is lost in the rounding of the squares");

    /* Equal values have that very value as their mean, which a division might miss. */
    Real mean = totals->low == totals->high ? number_value(argument_at_key(measure, linear, totals->low))
                                            : number_value(sum) / totals->values;
    accumulate_scatter(accumulator, totals->values, mean, scatter * factor * factor);
    return NULL;
}

static const Refusal *add_known_sum(const CallState *state, const Measure *measure, const Linear *linear,
                                    Accumulator *accumulator)
{
    const Totals *totals = measure->totals;
    Number offsets = number_multiply(linear->offset, whole_number((int64)totals->values));
    Number sum = number_add(sum_of_term(measure), offsets);

    note_size(accumulator, linear, size_of_known_term(measure));
    accumulator->sum = number_add(accumulator->sum, sum);
    accumulator->specials |= transform_specials(totals->specials, number_value(measure->term->factor));
    if (totals->low <= totals->high)
        widen_range(accumulator, number_value(argument_at_key(measure, linear, totals->low)),
                    number_value(argument_at_key(measure, linear, totals->high)));

    /* With an infinity or NaN, the variance is NaN whatever the rest. */
    if (state->call->kind == CALL_VARIANCE && totals->specials == 0)
        return add_known_scatter(measure, linear, sum, accumulator);
    return NULL;
}

/* The known rows at which the one measure is not NULL. */
static const Refusal *add_known_values(CallState *state, const Measure *measure, const Linear *linear,
                                       Accumulator *accumulator)
{
    if (measure->totals->values == 0)
        return NULL;
    if (state->call->kind == CALL_EXTREME)
        return add_known_extremes(state, measure, accumulator);

    if (state->call->kind != CALL_COUNT)
        RETURN_IF_REFUSED(add_known_sum(state, measure, linear, accumulator));
    accumulator->count += measure->totals->values;
    return NULL;
}

/* A block sample's totals are estimates, and so are those that may have lost their infinities or NaN. */
static bool knows_totals(const CallState *state, const Origin *origin, const Measure *measure)
{
    return !is_sampled(origin) && (!measure->totals->doubts_specials || state->call->kind == CALL_COUNT);
}

/* The further rows at which it is not NULL, and any whose totals are not known. */
static const Refusal *add_estimated_values(CallState *state, const Origin *origin, const Measure *measure,
                                           const Linear *linear, Accumulator *accumulator)
{
    Estimate estimate = knows_totals(state, origin, measure)
                            ? no_estimate()
                            : estimate_of_totals(measure->totals, measure->coding);

    if (measure->estimate != NULL)
        estimate_add(&estimate, *measure->estimate);
    if (estimate.rows.most == 0 && estimate.rows.value == 0 && !estimate.unbounded)
        return NULL;
    if (state->call->kind == CALL_EXTREME)
        return add_possible_extremes(state, measure, &estimate, accumulator);
    if (!needs_only_totals(state->call->kind))
        return refuse_estimate();

    note_size(accumulator, linear, size_between(measure->term, estimate.lowest, estimate.highest));
    estimate_transform(&estimate, number_value(measure->term->factor), number_value(linear->offset));
    widen_scale(accumulator, argument_at_key(measure, linear, 0));
    accumulate_estimate(accumulator, origin, estimate);
    return NULL;
}

static bool has_certain_value(const Accumulator *accumulator)
{
    return accumulator->count > 0 ||
           (accumulator->estimated != NULL && accumulator->estimated->rows.least != 0);
}

/* The rows at which the one measure is NULL have the fallback of its coalesce. */
static const Refusal *add_fallback(CallState *state, const Pass *pass, const Partial *partial,
                                   const Measure *measure, Constant fallback, Accumulator *accumulator)
{
    double nulls = partial->rows - measure->totals->values;
    Datum datum;

    /* Estimated NULLs add nothing to the sum. But without any sure row, they decide if that is NULL or 0. */
    if (nulls <= 0)
        return has_exact_totals(partial) || has_certain_value(accumulator) ? NULL : refuse_estimate();
    if (is_sampled(partial->origin))
        return NULL;

    if (picks_values(state->call)) {
        datum = argument_without_measures(state, pass);
        fallback.datum = &datum;
    }
    add_known_constant(state, nulls, fallback, accumulator);
    return NULL;
}

static const Refusal *add_one_measure(CallState *state, const Pass *pass, const Partial *partial,
                                      const Linear *linear, Accumulator *accumulator)
{
    const LinearTerm *term = &linear->terms[0];
    Measure measure = measure_of_term(pass, partial, term);
    Constant fallback = {.number = number_add(linear->offset, term->fallback)};
    bool knows = knows_totals(state, partial->origin, &measure);
    bool exact = has_exact_totals(partial) && knows;

    /* A measure's NULLs have no estimate of their own, so they must not matter. */
    if (term->has_fallback && !exact && (state->call->kind != CALL_SUM || number_value(fallback.number) != 0))
        return refuse_estimate();

    if (!knows && !is_sampled(partial->origin) && state->analysis->request->exact_cost > 0)
        return refuse(REFUSAL_STALE, "an infinity or NaN has gone, and others may be left");

    accumulator->wear += measure.totals->wear;
    if (knows)
        RETURN_IF_REFUSED(add_known_values(state, &measure, linear, accumulator));
    if (!exact)
        RETURN_IF_REFUSED(add_estimated_values(state, partial->origin, &measure, linear, accumulator));
    return term->has_fallback ? add_fallback(state, pass, partial, &measure, fallback, accumulator) : NULL;
}

/* An argument of several terms, over all rows of a partial. */
typedef struct TermTotals {
    Number sum;
    Real lowest, highest; /* as if every term had its extreme in one row */
    Real size;
} TermTotals;

static void add_term(const Measure *measure, double nulls, TermTotals *all)
{
    const Totals *totals = measure->totals;
    Real factor = number_value(measure->term->factor);
    Real fallback = number_value(measure->term->fallback);
    Real lowest = HUGE_VALL;
    Real highest = -HUGE_VALL;

    /* A part that no row has must not lend the sum its places. */
    if (totals->values > 0) {
        Real one = factor * unit_value(measure->coding, totals->low);
        Real other = factor * unit_value(measure->coding, totals->high);

        all->sum = number_add(all->sum, sum_of_term(measure));
        lowest = Min(one, other);
        highest = Max(one, other);
    }
    if (nulls > 0)
        all->sum = number_add(all->sum, number_multiply(measure->term->fallback, whole_number((int64)nulls)));
    if (nulls > 0 || totals->values == 0) {
        lowest = Min(lowest, fallback);
        highest = Max(highest, fallback);
    }
    all->lowest += lowest;
    all->highest += highest;
    all->size += size_of_known_term(measure);
}

static bool is_null_in_every_row(const Pass *pass, const Partial *partial, const Linear *linear)
{
    for (int t = 0; t < linear->term_count; t++) {
        Measure measure = measure_of_term(pass, partial, &linear->terms[t]);

        if (!measure.term->has_fallback && measure.totals->values == 0)
            return true;
    }
    return false;
}

/* Totals add up across measures only where it is known which rows have them all. */
static const Refusal *add_several_measures(const CallState *state, const Pass *pass, const Partial *partial,
                                           const Linear *linear, Accumulator *accumulator)
{
    Real offset = number_value(linear->offset);
    TermTotals all = {.sum = number_multiply(linear->offset, whole_number((int64)partial->rows)),
                      .lowest = offset,
                      .highest = offset};

    if (!has_exact_totals(partial))
        return refuse_estimate();
    if (is_null_in_every_row(pass, partial, linear))
        return NULL;

    for (int t = 0; t < linear->term_count; t++) {
        const LinearTerm *term = &linear->terms[t];
        Measure measure = measure_of_term(pass, partial, term);
        double nulls = partial->rows - measure.totals->values;

        if ((nulls > 0 && !term->has_fallback) || measure.totals->specials != 0 ||
            !isfinite(number_value(term->fallback)))
            return refuse(REFUSAL_UNSUPPORTED,
                          "an aggregate adds columns whose NULLs or infinities may be in different rows");
        if (state->call->kind != CALL_COUNT)
            add_term(&measure, nulls, &all);
        accumulator->wear += measure.totals->wear;
    }
    widen_range(accumulator, all.lowest, all.highest);
    note_size(accumulator, linear, all.size);
    accumulator->sum = number_add(accumulator->sum, all.sum);
    accumulator->count += partial->rows;
    return NULL;
}

const Refusal *add_measures(CallState *state, const Pass *pass, const Partial *partial, const Linear *linear,
                            Accumulator *accumulator)
{
    if (linear->term_count == 1)
        return add_one_measure(state, pass, partial, linear, accumulator);
    return add_several_measures(state, pass, partial, linear, accumulator);
}
