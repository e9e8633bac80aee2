#include "query/aggregates/combiner.h"

#include "pg/bridge.h"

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

    tuples_init(&tuples, partials->lookup->analysis->keys);
    for (size_t i = 0; i < partials->count; i++)
        numbers[i] = tuples_intern(&tuples, partials->items[i].keys);
    return tuples.images.count;
}

static bool find_presence(Lookup *lookup, CallState *call, KeyCount *count)
{
    Outcome rows;

    if (!find_outcome(lookup, call, &count->rows, allowance_of(lookup, &count->removals, 1), &rows))
        return false;
    if (lookup->plain && !rows.exact && rows.answer.may_be_empty)
        return refuse(lookup, REFUSAL_TOO_WIDE, "a key of an outer, semi- or anti-join may have no rows");
    count->present = rows.answer.estimate >= HALF_A_ROW;
    return true;
}

/*
 * An outer, semi- or anti-join asks whether a key has any rows, and no interval can follow the answer. So a
 * key must be sure to have some, or have no partials.
 */
static bool settle_presence(KeyedPartials *partials)
{
    Lookup *lookup = partials->lookup;
    CallState *call = &partials->calls[lookup->analysis->row_count_call];
    int *numbers = palloc(sizeof(int) * partials->count);
    size_t tuples = number_tuples(partials, numbers), kept = 0;

    if (tuples > MAX_RESULT_GROUPS)
        return refuse(lookup, REFUSAL_UNSUPPORTED,
                      psprintf("the query has more than %d groups", MAX_RESULT_GROUPS));
    KeyCount *counts = palloc(sizeof(KeyCount) * tuples);
    for (size_t t = 0; t < tuples; t++)
        counts[t] = (KeyCount){.rows = empty_accumulator()};
    for (size_t i = 0; i < partials->count; i++) {
        const KeyedPartial *partial = &partials->items[i];
        KeyCount *count = &counts[numbers[i]];
        note_removals(&count->removals, partial);
        if (list_member_ptr(partial->pass->calls, call->bound) &&
            !accumulate(lookup, call, partial->pass, partial->combination, &count->rows))
            return false;
    }
    for (size_t t = 0; t < tuples; t++)
        if (!find_presence(lookup, call, &counts[t]))
            return false;
    for (size_t i = 0; i < partials->count; i++)
        if (counts[numbers[i]].present)
            partials->items[kept++] = partials->items[i];
    partials->count = kept;
    return true;
}

bool keep_partials(Lookup *lookup)
{
    KeyedPartials *partials = list_partials(lookup);

    if (partials == NULL || (lookup->request->absence_matters && !settle_presence(partials)))
        return false;
    lookup->reply->combiner = palloc0(sizeof(Combiner));
    lookup->reply->combiner->partials = partials;
    return true;
}

void begin_combining(Combiner *combiner, MemoryContext memory)
{
    *combiner = (Combiner){.partials = combiner->partials, .reply.exact = true, .host = host_in(memory)};
    combiner->partials->lookup->reply = &combiner->reply;
}

Combined *new_combined(Combiner *combiner)
{
    Combined *combined = palloc(sizeof(Combined));

    *combined = (Combined){
        .number = combiner->combined_count++, .most_repeats = 1, .accumulator = empty_accumulator()};
    return combined;
}

static void count_repeat(Combiner *combiner, size_t partial, Combined *combined)
{
    const Host *host = &combiner->host;
    uint64 pair[] = {combined->number, partial};
    size_t known = combiner->pairs.count;
    size_t index = labels_intern(host, &combiner->pairs, (Bytes){(const uint8_t *)pair, sizeof pair});

    if (index == known)
        combiner->repeats = kde_grow(host, combiner->repeats, known, &combiner->capacity, sizeof(int));
    combiner->repeats[index]++;
    combined->most_repeats = Max(combined->most_repeats, combiner->repeats[index]);
}

bool combine_partial(Combiner *combiner, int call, size_t partial, const NullableDatum *joined,
                     int joined_count, Combined *combined)
{
    KeyedPartials *partials = combiner->partials;
    Lookup *lookup = partials->lookup;
    const KeyedPartial *own = &partials->items[partial];

    note_removals(&combined->removals, own);
    /* Each pass has partials of all the rows, and a call reads those of its own. */
    if (!list_member_ptr(own->pass->calls, partials->calls[call].bound))
        return true;
    if (is_estimated(own) || lookup->removed > 0) {
        if (combiner->pairs.count >= MAX_LABELS)
            return refuse(lookup, REFUSAL_UNSUPPORTED, "the estimates join with too many rows");
        count_repeat(combiner, partial, combined);
    }
    lookup->host.arena = CurrentMemoryContext;
    load_partial(partials, own);
    for (int i = 0; i < joined_count; i++)
        set_input(&lookup->evaluator, FIRST_JOINED_INPUT + i, joined[i]);
    return accumulate(lookup, &partials->calls[call], own->pass, own->combination, &combined->accumulator);
}

bool has_certain_row(const Combiner *combiner, size_t partial)
{
    const KeyedPartial *own = &combiner->partials->items[partial];

    return own->combination->rows > 0 && !is_estimated(own) && combiner->partials->lookup->removed == 0;
}

bool combine_row(Combiner *combiner, int call, NullableDatum value, Combined *combined)
{
    KeyedPartials *partials = combiner->partials;

    partials->lookup->host.arena = CurrentMemoryContext;
    if (!value.isnull)
        return accumulate_row(partials->lookup, &partials->calls[call], value.value, &combined->accumulator);
    combined->accumulator.skips_rows = true;
    return true;
}

/*
 * The accumulator adds variances as if its parts erred independently, but a partial that joins m times makes
 * the same error each time. By Cauchy's inequality that multiplies the variance by m at most.
 */
bool finish_combined(Combiner *combiner, int call, const Combined *combined, Outcome *outcome)
{
    Lookup *lookup = combiner->partials->lookup;
    Accumulator accumulator = combined->accumulator;
    Distribution distribution;
    double z = lookup->z;

    if (accumulator.distribution != NULL) {
        distribution = *accumulator.distribution;
        accumulator.distribution = &distribution;
    }
    lookup->host.arena = CurrentMemoryContext;
    lookup->z *= sqrt(combined->most_repeats);
    bool found = find_outcome(lookup, &combiner->partials->calls[call], &accumulator,
                              allowance_of(lookup, &combined->removals, combined->most_repeats), outcome);
    lookup->z = z;
    combiner->reply.exact &= found && outcome->exact;
    return found;
}
