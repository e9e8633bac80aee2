#include "query/aggregates/combiner.h"

#include "pg/bridge.h"
#include "query/aggregates/add_partial.h"
#include "query/aggregates/finish_call.h"

Combiner start_combiner(const KeyedPartials *partials, MemoryContext memory)
{
    return (Combiner){.partials = partials, .host = host_in(memory), .exact = true};
}

Combined *new_combined(Combiner *combiner)
{
    Combined *combined = palloc(sizeof(Combined));

    *combined =
        (Combined){.number = combiner->combined_count, .most_repeats = 1, .accumulator = empty_accumulator()};
    combiner->combined_count++;
    return combined;
}

static bool may_be_off(const KeyedPartials *all, const Partial *partial)
{
    return is_estimated(partial) || all->unseen.removed > 0;
}

static const Refusal *count_repeat(Combiner *combiner, size_t partial, Combined *combined)
{
    const Host *host = &combiner->host;
    uint64 pair[] = {combined->number, partial};
    size_t known = combiner->pairs.count;

    if (known >= MAX_LABELS)
        return refuse(REFUSAL_UNSUPPORTED, "the estimates join with too many rows");

    size_t index = labels_intern(host, &combiner->pairs, (Bytes){(const uint8_t *)pair, sizeof pair});
    if (index == known)
        combiner->repeats = kde_grow(host, combiner->repeats, known, &combiner->capacity, sizeof(int));
    combiner->repeats[index]++;
    combined->most_repeats = Max(combined->most_repeats, combiner->repeats[index]);
    return NULL;
}

const Refusal *combine_partial(Combiner *combiner, int call, size_t partial, const NullableDatum *joined,
                               int joined_count, Combined *combined)
{
    const KeyedPartials *all = combiner->partials;
    const KeyedPartial *keyed = &all->items[partial];
    CallState *state = &all->calls[call];

    note_removals(&combined->removals, keyed->partial);
    if (!is_for_call(keyed, state))
        return NULL;
    if (may_be_off(all, keyed->partial))
        RETURN_IF_REFUSED(count_repeat(combiner, partial, combined));

    load_partial(all, keyed);
    for (int i = 0; i < joined_count; i++)
        set_input(state->evaluator, FIRST_JOINED_INPUT + i, joined[i]);
    return add_partial(state, keyed->pass, keyed->partial, &combined->accumulator);
}

void combine_row(const Combiner *combiner, int call, NullableDatum value, Combined *combined)
{
    add_outside_row(&combiner->partials->calls[call], value, &combined->accumulator);
}

bool has_certain_row(const Combiner *combiner, size_t partial)
{
    const Partial *own = combiner->partials->items[partial].partial;

    return own->rows > 0 && !may_be_off(combiner->partials, own);
}

const Refusal *finish_combined(Combiner *combiner, int call, const Combined *combined, Outcome *outcome)
{
    const KeyedPartials *all = combiner->partials;
    Uncertainty uncertainty = uncertainty_of_group(all, &combined->removals, combined->most_repeats);
    const Refusal *refusal = finish_call(&all->calls[call], &combined->accumulator, &uncertainty, outcome);

    if (refusal != NULL || !outcome->exact)
        combiner->exact = false;
    return refusal;
}
