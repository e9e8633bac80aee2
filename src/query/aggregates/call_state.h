/* One call of a request, ready to take partial aggregates and to be finished. All its groups share this. */
#ifndef KDE_CALL_STATE_H
#define KDE_CALL_STATE_H

#include "query/conditions/analysis.h"

#include "utils/sortsupport.h"

typedef struct CallState {
    const BoundCall *bound;
    const Call *call;
    const Analysis *analysis;
    Evaluator *evaluator;
    double z;        /* the normal deviate of its intervals */
    double *effort;  /* what a quantile's walks of trees may still cost, counted down */
    bool misspelled; /* the argument's values may be written otherwise than the rows' own are */
    /* Of the argument, for a call that has a sort operator: */
    SortSupportData order;
    int16 length;
    bool by_value;
    /* Of the result: */
    int16 result_length;
    bool result_by_value;
} CallState;

/* What the calls of one lookup share. */
typedef struct Aggregating {
    const Analysis *analysis;
    Evaluator *evaluator;
    double z;
    double *effort;
} Aggregating;

/* One for each of the analysis's calls. `unspelled` is as in Partials. */
CallState *start_calls(const Aggregating *aggregating, uint32 unspelled);

/* The type of the column behind a measure. */
static inline Oid type_of_input(const CallState *state, int input)
{
    return state->analysis->inputs.columns[input]->type;
}

/* By the call's sort operator. */
static inline int compare_arguments(CallState *state, Datum one, Datum other)
{
    return ApplySortComparator(one, false, other, false, &state->order);
}

/*
 * The argument of an extreme or a quantile, as the server computes it for a row with this value of the
 * measure.
 */
static inline Datum argument_at(const CallState *state, int input, Datum value)
{
    set_input(state->evaluator, input, (NullableDatum){.value = value});
    return evaluate(state->evaluator, state->bound->value).value;
}

#endif
