#include "query/aggregates/accumulator.h"

#include "pg/keys.h"
#include "query/aggregates/rounding.h"

void call_state_init(CallState *state, const BoundCall *bound)
{
    *state =
        (CallState){.bound = bound,
                    .order = {.ssup_cxt = CurrentMemoryContext, .ssup_collation = bound->call->collation}};
    get_typlenbyval(bound->call->result_type, &state->result_length, &state->result_by_value);
    if (!OidIsValid(bound->call->sort_operator))
        return;
    get_typlenbyval(bound->type, &state->length, &state->by_value);
    PrepareSortSupportFromOrderingOp(bound->call->sort_operator, &state->order);
}

Accumulator empty_accumulator(void)
{
    return (Accumulator){
        .lowest = HUGE_VALL, .highest = -HUGE_VALL, .best.isnull = true, .spelling = SPELLING_NO_VALUES};
}

static void reach(Accumulator *accumulator, Real one, Real other)
{
    accumulator->lowest = Min(accumulator->lowest, Min(one, other));
    accumulator->highest = Max(accumulator->highest, Max(one, other));
}

/* Chan's rule: the scatters add, with a term for the distance between the two means. */
static void add_scatter(Accumulator *accumulator, double rows, Real mean, Real scatter)
{
    Real distance = mean - accumulator->mean, all = accumulator->count + rows;

    accumulator->scatter += scatter + distance * distance * accumulator->count * rows / all;
    accumulator->mean += distance * rows / all;
}

void accumulate_constant(Accumulator *accumulator, Number value, double rows)
{
    Real real = number_value(value);

    if (!isfinite(real)) {
        accumulator->specials |= CLASS_BIT(class_of_double((double)real));
    } else {
        accumulator->sum = number_add(accumulator->sum, number_multiply(value, whole_number((int64)rows)));
        accumulator->largest = Max(accumulator->largest, fabsl(real));
        reach(accumulator, real, real);
        add_scatter(accumulator, rows, real, 0);
    }
    accumulator->count += rows;
}

static void add_estimate(Accumulator *accumulator, const Origin *origin, Estimate estimate)
{
    if (accumulator->estimates == NULL || (origin->replicate >= 0 && !accumulator->has_replicates)) {
        int count = origin->replicate >= 0 ? 1 + MAX_REPLICATES : 1;
        Estimate *estimates = palloc(sizeof(Estimate) * count);
        for (int i = 0; i < count; i++)
            estimates[i] =
                i == 0 && accumulator->estimates != NULL ? accumulator->estimates[0] : no_estimate();
        accumulator->estimates = estimates;
        accumulator->has_replicates = count > 1;
    }
    if (origin->replicate >= 0)
        estimate_weigh(&estimate, origin->weight);
    estimate_add(&accumulator->estimates[1 + origin->replicate], estimate);
}

static void offer_extreme(CallState *state, Accumulator *accumulator, Datum value)
{
    int order = accumulator->best.isnull
                    ? -1
                    : ApplySortComparator(value, false, accumulator->best.value, false, &state->order);
    Oid type = state->bound->type;

    if (order < 0) {
        accumulator->best = (NullableDatum){.value = copy_value(value, state->length, state->by_value)};
        accumulator->best_has_twin = false;
    } else if (order == 0 && type_has_spellings(type)) {
        accumulator->best_has_twin |=
            spelling_of_datum(type, value) != spelling_of_datum(type, accumulator->best.value);
    }
}

Distribution *distribution_of(Accumulator *accumulator)
{
    if (accumulator->distribution == NULL)
        accumulator->distribution = palloc0(sizeof(Distribution));
    return accumulator->distribution;
}

NullableDatum argument_at(Lookup *lookup, const BoundCall *bound, int measure, Datum value)
{
    set_input(&lookup->evaluator, measure, (NullableDatum){.value = value});
    return evaluate(&lookup->evaluator, bound->value);
}

/* One combination, on its way into one accumulator. */
typedef struct Addition {
    Lookup *lookup;
    CallState *state;
    const Pass *pass;
    const Combination *combination;
    Accumulator *accumulator;
} Addition;

static bool refuse_estimate(const Addition *addition)
{
    return refuse(addition->lookup, REFUSAL_TOO_WIDE,
                  "an aggregate that needs exact totals falls on cells that the query cuts");
}

/* The combination's rows, with no sum. */
static Estimate rows_of(const Combination *combination)
{
    Estimate rows = estimate_exactly(combination->rows, 0, 0, 0, 0);

    if (combination->estimates != NULL)
        estimate_add(&rows, combination->estimates[0]);
    return rows;
}

static Real real_of_value(Oid type, Datum value, Number number)
{
    int64_t key = 0;

    if (!is_time_type(type))
        return number_value(number);
    ValueClass class = key_of_datum(type, coding_of_type(type, -1), value, &key, NULL);
    return value_of_key(coding_of_type(type, -1), class, key);
}

static void add_candidate(const Addition *addition, Candidate offered)
{
    CallState *state = addition->state;

    if (offered.certain && state->bound->call->kind == CALL_EXTREME) {
        offer_extreme(state, addition->accumulator, offered.value);
        return;
    }
    Candidate *candidate = palloc(sizeof(Candidate));
    *candidate = offered;
    candidate->value = copy_value(offered.value, state->length, state->by_value);
    addition->accumulator->candidates = lappend(addition->accumulator->candidates, candidate);
}

/* The argument where it does not depend on a measure, or where the measure is NULL. */
static Datum argument_without_measures(const Addition *addition)
{
    Evaluator *evaluator = &addition->lookup->evaluator;

    for (int m = 0; m < addition->pass->measure_count; m++)
        set_input(evaluator, addition->pass->columns[m], (NullableDatum){.isnull = true});
    return evaluate(evaluator, addition->state->bound->value).value;
}

static void note_quantile_values(Accumulator *accumulator, int scale, Spelling spelling)
{
    bool floating = scale == FLOATING_SCALE || accumulator->value_scale == FLOATING_SCALE;

    accumulator->value_scale = floating ? FLOATING_SCALE : Max(accumulator->value_scale, scale);
    accumulator->spelling = spelling_merge(accumulator->spelling, spelling);
}

/* Every row of the combination has this value. `datum` is NULL if the value was computed as a number. */
static bool add_constant(const Addition *addition, Number number, const Datum *datum)
{
    const Combination *combination = addition->combination;
    const Call *call = addition->state->bound->call;
    Accumulator *accumulator = addition->accumulator;
    bool exact = combination->estimates == NULL && combination->origin->replicate < 0;
    Estimate rows = exact ? (Estimate){0} : rows_of(combination);
    Oid type = addition->state->bound->type;

    if (combination->rows == 0 && (exact || (rows.rows.most == 0 && !rows.unbounded)))
        return true;
    if (call->distinct || call->kind == CALL_EXTREME || call->kind == CALL_MODE) {
        Candidate candidate = {datum != NULL ? *datum : argument_without_measures(addition), true,
                               combination->rows, combination->rows};
        if (!exact) {
            candidate.fewest_rows = rows.unbounded ? 0 : (double)rows.rows.least;
            candidate.most_rows = rows.unbounded ? HUGE_VAL : (double)rows.rows.most;
            candidate.certain = candidate.fewest_rows > 0;
        }
        add_candidate(addition, candidate);
    } else if (call->kind == CALL_QUANTILE) {
        Distribution *distribution = distribution_of(accumulator);
        if (type == NUMERICOID && isfinite(number_value(number)))
            note_quantile_values(accumulator, number.scale,
                                 number.scale == FLOATING_SCALE ? SPELLING_UNKNOWN
                                                                : spelling_of_scale(number.scale));
        add_point(addition->lookup, distribution,
                  (Point){datum != NULL ? real_of_value(type, *datum, number) : number_value(number),
                          exact ? combination->rows : (double)rows.rows.value * combination->origin->weight});
        distribution->doubt +=
            exact ? 0
            : combination->origin->replicate >= 0
                ? HUGE_VAL
                : addition->lookup->z * (double)(sqrtl(rows.rows.variance) + rows.rows.coherent);
    } else if (exact) {
        accumulate_constant(accumulator, call->kind == CALL_COUNT ? whole_number(0) : number,
                            combination->rows);
    } else if (call->kind == CALL_VARIANCE || !isfinite(number_value(number))) {
        return refuse_estimate(addition);
    } else {
        estimate_transform(&rows, 1, call->kind == CALL_COUNT ? 0 : number_value(number));
        accumulator->largest = Max(accumulator->largest, fabsl(number_value(number)));
        accumulator->sum = number_add(accumulator->sum, number_multiply(number, whole_number(0)));
        add_estimate(accumulator, combination->origin, rows);
    }
    return true;
}

static const Totals *totals_of(const Addition *addition, const LinearTerm *term)
{
    return &addition->combination->totals[measure_place(addition->pass, term->column)];
}

static Coding coding_of(const Addition *addition, const LinearTerm *term)
{
    return addition->combination->origin->codings[term->column];
}

static Spelling spelling_of(const Addition *addition, const LinearTerm *term)
{
    return addition->combination->origin->spellings[term->column];
}

static Number term_sum(const Addition *addition, const LinearTerm *term)
{
    const Totals *totals = totals_of(addition, term);
    Coding coding = coding_of(addition, term);
    Number sum = coding.floating ? floating_number(totals->real_sum)
                                 : (Number){.scale = coding.scale, .digits = (Int128)totals->sum};

    return number_multiply(number_respelled(sum, spelling_of(addition, term)), term->factor);
}

static Number term_at(const Addition *addition, const Linear *linear, int64_t key)
{
    const LinearTerm *term = &linear->terms[0];
    Number measure =
        number_respelled(number_of_key(coding_of(addition, term), key), spelling_of(addition, term));

    return number_add(number_multiply(measure, term->factor), linear->offset);
}

/* The largest that a term can be, where its measure lies between these. */
static Real term_size(const LinearTerm *term, Real lowest, Real highest)
{
    return lowest <= highest ? fabsl(number_value(term->factor)) * Max(fabsl(lowest), fabsl(highest)) : 0;
}

static Real exact_term_size(const Addition *addition, const LinearTerm *term)
{
    const Totals *totals = totals_of(addition, term);
    Coding coding = coding_of(addition, term);

    if (totals->low > totals->high)
        return 0;
    return term_size(term, unit_value(coding, totals->low), unit_value(coding, totals->high));
}

static void note_size(Accumulator *accumulator, const Linear *linear, Real terms_size)
{
    if (isfinite(linear->offset_size))
        accumulator->largest = Max(accumulator->largest, terms_size + linear->offset_size);
}

/*
 * An argument with one measure never falls, or never rises, as the measure does, whatever it rounds. So its
 * extremes are its values at the measure's, and the server computes those itself.
 */
static bool add_ends(const Addition *addition, const LinearTerm *term, KeyRange keys, bool certain)
{
    Oid type = addition->lookup->analysis->columns[term->column]->type;
    Coding coding = coding_of(addition, term);
    const int64_t ends[] = {keys.low, keys.high};

    if (coding.rounded)
        return refuse(addition->lookup, REFUSAL_UNSUPPORTED, "the synopsis holds these numerics rounded");
    for (size_t end = 0; end < lengthof(ends) && keys.low <= keys.high; end++) {
        Datum measure = respelled(type, spelling_of(addition, term), datum_of_key(type, coding, ends[end]));
        Datum value = argument_at(addition->lookup, addition->state->bound, term->column, measure).value;
        add_candidate(addition, (Candidate){.value = value, .certain = certain});
    }
    return true;
}

static bool add_extremes(const Addition *addition, const LinearTerm *term)
{
    const Totals *totals = totals_of(addition, term);
    Oid type = addition->lookup->analysis->columns[term->column]->type;
    Datum special;

    for (int c = CLASS_MINUS_INFINITY; totals->specials != 0 && c < SPECIAL_CLASSES; c++) {
        if (!(totals->specials & CLASS_BIT(c)) || !datum_of_special(type, c, &special))
            continue;
        Datum value = argument_at(addition->lookup, addition->state->bound, term->column, special).value;
        add_candidate(addition, (Candidate){.value = value, .certain = true});
    }
    return add_ends(addition, term, (KeyRange){totals->low, totals->high}, true);
}

/* Rows that may not be there reach the ends of the estimate's range. */
static bool add_possible_extremes(const Addition *addition, const LinearTerm *term, const Estimate *estimate)
{
    Coding coding = coding_of(addition, term);
    Real unit = raw_per_unit(coding);

    if (estimate->possible != 0 || estimate->lowest > estimate->highest)
        return refuse_estimate(addition);
    if (coding.floating)
        return add_ends(
            addition, term,
            (KeyRange){key_of_double((double)estimate->lowest), key_of_double((double)estimate->highest)},
            false);
    if (!gives_back_key(estimate->lowest, coding.scale) || !gives_back_key(estimate->highest, coding.scale))
        return refuse_estimate(addition);
    return add_ends(addition, term,
                    (KeyRange){llroundl(estimate->lowest * unit), llroundl(estimate->highest * unit)}, false);
}

/* The rows at which a single term's measure is known not to be NULL. */
static bool add_exact_term(const Addition *addition, const Linear *linear)
{
    const LinearTerm *term = &linear->terms[0];
    const Totals *totals = totals_of(addition, term);
    Accumulator *accumulator = addition->accumulator;
    CallKind kind = addition->state->bound->call->kind;
    Real factor = number_value(term->factor), scatter;

    if (totals->values == 0 || kind == CALL_EXTREME)
        return totals->values == 0 || add_extremes(addition, term);
    if (kind != CALL_COUNT) {
        Number sum = term_sum(addition, term);
        note_size(accumulator, linear, exact_term_size(addition, term));
        sum = number_add(sum, number_multiply(linear->offset, whole_number((int64)totals->values)));
        accumulator->sum = number_add(accumulator->sum, sum);
        accumulator->specials |= transform_specials(totals->specials, factor);
        if (totals->low <= totals->high)
            reach(accumulator, number_value(term_at(addition, linear, totals->low)),
                  number_value(term_at(addition, linear, totals->high)));
        if (kind == CALL_VARIANCE && totals->specials == 0) {
            if (!totals_scatter(totals, coding_of(addition, term), &scatter))
                return refuse(addition->lookup, REFUSAL_TOO_WIDE,
                              "the variance is lost in the rounding of the squares");
            factor /= raw_per_unit(coding_of(addition, term));
            add_scatter(accumulator, totals->values,
                        totals->low == totals->high ? number_value(term_at(addition, linear, totals->low))
                                                    : number_value(sum) / totals->values,
                        scatter * factor * factor);
        }
    }
    accumulator->count += totals->values;
    return true;
}

static bool add_estimated_term(const Addition *addition, const Linear *linear)
{
    const Combination *combination = addition->combination;
    const LinearTerm *term = &linear->terms[0];
    Accumulator *accumulator = addition->accumulator;
    CallKind kind = addition->state->bound->call->kind;
    bool sampled = combination->origin->replicate >= 0;
    Estimate estimate =
        sampled ? estimate_of_totals(totals_of(addition, term), coding_of(addition, term)) : no_estimate();

    if (combination->estimates != NULL)
        estimate_add(&estimate, combination->estimates[1 + measure_place(addition->pass, term->column)]);
    if (estimate.rows.most == 0 && estimate.rows.value == 0 && !estimate.unbounded)
        return true;
    if (kind == CALL_VARIANCE)
        return refuse_estimate(addition);
    if (kind == CALL_EXTREME)
        return add_possible_extremes(addition, term, &estimate);
    note_size(accumulator, linear, term_size(term, estimate.lowest, estimate.highest));
    estimate_transform(&estimate, number_value(term->factor), number_value(linear->offset));
    /* So that the sum is shown to the places that its terms have. */
    accumulator->sum =
        number_add(accumulator->sum, number_multiply(term_at(addition, linear, 0), whole_number(0)));
    add_estimate(accumulator, combination->origin, estimate);
    return true;
}

static bool add_single_term(const Addition *addition, const Linear *linear)
{
    const Combination *combination = addition->combination;
    const LinearTerm *term = &linear->terms[0];
    bool sampled = combination->origin->replicate >= 0, exact = !sampled && combination->estimates == NULL;
    Number fallback = number_add(linear->offset, term->fallback);

    if (term->has_fallback && !exact &&
        !(addition->state->bound->call->kind == CALL_SUM && number_value(fallback) == 0))
        return refuse_estimate(addition);
    if ((!sampled && !add_exact_term(addition, linear)) || (!exact && !add_estimated_term(addition, linear)))
        return false;
    if (!term->has_fallback)
        return true;
    /*
     * The rows where the measure is NULL have the fallback. Without any sure row, an estimated sum might be
     * NULL or 0.
     */
    Combination nulls = {.origin = combination->origin,
                         .rows = combination->rows - totals_of(addition, term)->values};
    Addition rest = *addition;
    rest.combination = &nulls;
    if (!exact && addition->accumulator->count == 0 && nulls.rows <= 0 &&
        (addition->accumulator->estimates == NULL || addition->accumulator->estimates[0].rows.least == 0))
        return refuse_estimate(addition);
    return nulls.rows <= 0 || sampled || add_constant(&rest, fallback, NULL);
}

/* Totals add up across measures only where it is known which rows have them all. */
static bool add_several_terms(const Addition *addition, const Linear *linear)
{
    const Combination *combination = addition->combination;
    Accumulator *accumulator = addition->accumulator;
    Number sum = number_multiply(linear->offset, whole_number((int64)combination->rows));
    Real lowest = number_value(linear->offset), highest = lowest, size = 0;

    if (combination->estimates != NULL || combination->origin->replicate >= 0)
        return refuse_estimate(addition);
    for (const LinearTerm *term = linear->terms; term < linear->terms + linear->term_count; term++)
        if (!term->has_fallback && totals_of(addition, term)->values == 0)
            return true;
    for (const LinearTerm *term = linear->terms; term < linear->terms + linear->term_count; term++) {
        const Totals *totals = totals_of(addition, term);
        double nulls = combination->rows - totals->values;
        Real factor = number_value(term->factor), fallback = number_value(term->fallback);
        if ((nulls > 0 && !term->has_fallback) || totals->specials != 0 || !isfinite(fallback))
            return refuse(addition->lookup, REFUSAL_UNSUPPORTED,
                          "an aggregate adds columns whose NULLs or infinities may be in different rows");
        if (addition->state->bound->call->kind == CALL_COUNT)
            continue;
        Real one =
            totals->values > 0 ? factor * unit_value(coding_of(addition, term), totals->low) : fallback;
        Real other =
            totals->values > 0 ? factor * unit_value(coding_of(addition, term), totals->high) : fallback;
        size += exact_term_size(addition, term);
        /* A part that no row has must not lend the sum its places. */
        if (totals->values > 0)
            sum = number_add(sum, term_sum(addition, term));
        if (nulls > 0)
            sum = number_add(sum, number_multiply(term->fallback, whole_number((int64)nulls)));
        lowest += Min(Min(one, other), nulls > 0 ? fallback : one);
        highest += Max(Max(one, other), nulls > 0 ? fallback : one);
    }
    reach(accumulator, lowest, highest);
    note_size(accumulator, linear, size);
    accumulator->sum = number_add(accumulator->sum, sum);
    accumulator->count += combination->rows;
    return true;
}

static void add_spread(const Addition *addition, const LinearTerm *term)
{
    const Distribution *spread = addition->combination->spread;
    Coding coding = coding_of(addition, term);

    if (spread != NULL)
        note_quantile_values(addition->accumulator, coding.floating ? FLOATING_SCALE : coding.scale,
                             spelling_of(addition, term));
    for (size_t p = 0; spread != NULL && p < spread->point_count; p++)
        add_point(addition->lookup, distribution_of(addition->accumulator), spread->points[p]);
    for (size_t b = 0; spread != NULL && b < spread->box_count; b++)
        add_box(addition->lookup, distribution_of(addition->accumulator), spread->boxes[b]);
}

/* A quantile's values are kept apart from the totals, which so cannot tell. */
static bool may_give_null(const Addition *addition, const Linear *linear)
{
    const Combination *combination = addition->combination;

    for (const LinearTerm *term = linear->terms; term < linear->terms + linear->term_count; term++) {
        if (addition->state->bound->call->kind == CALL_QUANTILE)
            return true;
        int place = measure_place(addition->pass, term->column);
        bool has_nulls =
            combination->totals[place].values < combination->rows || (combination->nullable & (1U << place));
        if (has_nulls && !term->has_fallback)
            return true;
    }
    return false;
}

bool accumulate(Lookup *lookup, CallState *state, const Pass *pass, const Combination *combination,
                Accumulator *accumulator)
{
    const BoundCall *bound = state->bound;
    Addition addition = {lookup, state, pass, combination, accumulator};
    Linear linear;

    if (bound->filter != NULL && !holds(&lookup->evaluator, bound->filter)) {
        accumulator->skips_rows = true;
        return true;
    }
    if (bound->call->kind == CALL_COUNT && bound->call->argument == NULL && combination->estimates == NULL &&
        combination->origin->replicate < 0) {
        accumulator->count += combination->rows;
        return true;
    }
    if (!evaluate_form(&lookup->evaluator, bound->form, &linear))
        return refuse(lookup, REFUSAL_UNSUPPORTED,
                      "an aggregate's argument has a factor that is zero or not finite");
    accumulator->skips_rows |= linear.is_null || may_give_null(&addition, &linear);
    if (linear.is_null)
        return true;
    accumulator->rounding = Max(accumulator->rounding, linear.rounding);
    note_size(accumulator, &linear, 0);
    if (linear.term_count == 0)
        return add_constant(
            &addition, linear.offset,
            bound->form->kind == FORM_CONSTANT || !is_number_type(bound->type) ? &linear.constant : NULL);
    if (bound->call->kind == CALL_QUANTILE) {
        add_spread(&addition, &linear.terms[0]);
        return true;
    }
    return linear.term_count == 1 ? add_single_term(&addition, &linear)
                                  : add_several_terms(&addition, &linear);
}

bool accumulate_row(Lookup *lookup, CallState *state, Datum value, Accumulator *accumulator)
{
    static const Origin unsampled = {.replicate = -1, .weight = 1};
    const Combination row = {.origin = &unsampled, .rows = 1};
    Addition addition = {lookup, state, NULL, &row, accumulator};
    Oid type = state->bound->type;

    return add_constant(&addition, is_number_type(type) ? number_of_datum(type, value) : whole_number(0),
                        &value);
}
