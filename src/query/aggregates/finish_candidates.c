#include "query/aggregates/finish_candidates.h"

#include "pg/keys.h"
#include "query/aggregates/rounding.h"

/* The value need not be a number, so the answer says nothing of it. */
static void set_picked_value(Outcome *outcome, Datum value)
{
    set_exact_answer(outcome, 0);
    outcome->value.value = value;
}

const Refusal *finish_extreme(CallState *state, const Accumulator *accumulator, Outcome *outcome)
{
    ListCell *cell;

    foreach (cell, accumulator->candidates)
        if (beats_best(state, accumulator, ((const Candidate *)lfirst(cell))->value))
            return refuse(REFUSAL_TOO_WIDE,
                          "an extreme may be of a row that the query leaves out, or that has gone");
    if (accumulator->best.isnull) {
        set_null_answer(outcome);
        return NULL;
    }

    /* An equal number that is written otherwise counts as an estimate, whose interval has no width. */
    set_picked_value(outcome, accumulator->best.value);
    if (accumulator->best_has_twin || may_be_misspelled(state, outcome)) {
        set_exact_answer(outcome, real_of_number(state->bound->type, accumulator->best.value));
        outcome->exact = !isfinite(outcome->answer.estimate);
    }
    return NULL;
}

/* Of equal values, a certain one comes first. */
static int compare_candidates(const void *a, const void *b, void *state)
{
    const Candidate *one = lfirst((const ListCell *)a);
    const Candidate *other = lfirst((const ListCell *)b);
    int order = compare_arguments(state, one->value, other->value);

    return order != 0 ? order : other->certain - one->certain;
}

/* The accumulator's candidates in order, with equal ones merged. */
static List *distinct_candidates(CallState *state, const Accumulator *accumulator)
{
    List *sorted = list_copy(accumulator->candidates);
    List *merged = NIL;
    Candidate *last = NULL;
    ListCell *cell;

    if (sorted != NIL)
        qsort_arg(sorted->elements, list_length(sorted), sizeof(ListCell), compare_candidates, state);
    foreach (cell, sorted) {
        const Candidate *candidate = lfirst(cell);

        if (last != NULL && compare_arguments(state, last->value, candidate->value) == 0) {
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

const Refusal *accumulate_distinct(CallState *state, Accumulator *accumulator)
{
    List *candidates = distinct_candidates(state, accumulator);
    ListCell *cell;

    foreach (cell, candidates) {
        const Candidate *candidate = lfirst(cell);
        Number value = whole_number(0);

        if (!candidate->certain)
            return refuse_estimate();
        if (state->call->kind != CALL_COUNT)
            value = number_of_datum(state->bound->type, candidate->value);
        accumulate_value(accumulator, value, 1);
    }
    return NULL;
}

/* The first of those that are sure of the most rows. */
static int place_of_mode(const List *candidates)
{
    int mode = 0;

    for (int place = 1; place < list_length(candidates); place++) {
        const Candidate *candidate = list_nth(candidates, place);

        if (candidate->fewest_rows > ((const Candidate *)list_nth(candidates, mode))->fewest_rows)
            mode = place;
    }
    return mode;
}

/* Of the most frequent values, the server picks the first in order. So an earlier one need only tie. */
static bool has_rival(const List *candidates, int mode)
{
    double sure_rows = ((const Candidate *)list_nth(candidates, mode))->fewest_rows;

    for (int place = 0; place < list_length(candidates); place++) {
        double most_rows = ((const Candidate *)list_nth(candidates, place))->most_rows;

        if ((place < mode && most_rows >= sure_rows) || (place > mode && most_rows > sure_rows))
            return true;
    }
    return false;
}

const Refusal *finish_mode(CallState *state, const Accumulator *accumulator, Outcome *outcome)
{
    List *candidates = distinct_candidates(state, accumulator);

    if (candidates == NIL) {
        set_null_answer(outcome);
        return NULL;
    }

    int place = place_of_mode(candidates);
    const Candidate *mode = list_nth(candidates, place);
    if (!mode->certain || has_rival(candidates, place))
        return refuse_estimate();
    set_picked_value(outcome, mode->value);
    return may_be_misspelled(state, outcome) ? refuse_estimate() : NULL;
}
