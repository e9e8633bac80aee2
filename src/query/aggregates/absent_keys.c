#include "query/aggregates/absent_keys.h"

#include "query/aggregates/add_partial.h"
#include "query/aggregates/finish_call.h"
#include "query/aggregates/group_uncertainty.h"

/* The rows of one tuple of keys, counted as if that were a group. */
typedef struct KeyCount {
    Accumulator rows;
    Removals removals;
    bool present;
} KeyCount;

/* Numbers each partial's tuple, and returns how many there are. */
static size_t number_tuples(const KeyedPartials *partials, int *numbers)
{
    Tuples tuples;

    tuples_init(&tuples, partials->aggregating.analysis->keys);
    for (size_t i = 0; i < partials->count; i++)
        numbers[i] = tuples_intern(&tuples, partials->items[i].keys);
    return tuples.images.count;
}

/* count(*) reads no input, so the partial need not be loaded. */
static const Refusal *count_partial(CallState *call, const KeyedPartial *keyed, KeyCount *count)
{
    note_removals(&count->removals, keyed->partial);
    if (!is_for_call(keyed, call))
        return NULL;
    return add_partial(call, keyed->pass, keyed->partial, &count->rows);
}

static const Refusal *find_presence(const KeyedPartials *partials, CallState *call, KeyCount *count)
{
    Uncertainty uncertainty = uncertainty_of_group(partials, &count->removals, 1);
    Outcome rows;

    RETURN_IF_REFUSED(finish_call(call, &count->rows, &uncertainty, &rows));
    if (call->analysis->plain && may_be_empty(&rows))
        return refuse(REFUSAL_TOO_WIDE, "a key of an outer, semi- or anti-join may have no rows");
    count->present = rows.answer.estimate >= HALF_A_ROW;
    return NULL;
}

const Refusal *drop_absent_keys(KeyedPartials *partials)
{
    CallState *call = &partials->calls[partials->aggregating.analysis->row_count_call];
    int *numbers = palloc(sizeof(int) * partials->count);
    size_t tuples = number_tuples(partials, numbers);
    size_t kept = 0;

    if (tuples > MAX_RESULT_GROUPS)
        return refuse_many_groups();

    KeyCount *counts = palloc(sizeof(KeyCount) * tuples);
    for (size_t t = 0; t < tuples; t++)
        counts[t] = (KeyCount){.rows = empty_accumulator()};
    for (size_t i = 0; i < partials->count; i++)
        RETURN_IF_REFUSED(count_partial(call, &partials->items[i], &counts[numbers[i]]));
    for (size_t t = 0; t < tuples; t++)
        RETURN_IF_REFUSED(find_presence(partials, call, &counts[t]));

    for (size_t i = 0; i < partials->count; i++)
        if (counts[numbers[i]].present)
            partials->items[kept++] = partials->items[i];
    partials->count = kept;
    return NULL;
}
