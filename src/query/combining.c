#include "query/combining.h"

#include "pg/bridge.h"

/* The rows of each tuple of keys, counted as if that were a group. */
static bool count_tuples(Partials *partials, Accumulator *counts, Removals *removals)
{
    Lookup *lookup = partials->lookup;
    CallState *count = &partials->calls[lookup->analysis->row_count_call];

    for (const Partial *partial = partials->items; partial < partials->items + partials->count; partial++) {
        note_removals(&removals[partial->tuple], partial);
        if (list_member_ptr(partial->pass->calls, count->bound) &&
            !accumulate(lookup, count, partial->pass, partial->combination, &counts[partial->tuple]))
            return false;
    }
    return true;
}

/*
 * An outer, semi- or anti-join asks whether a key has any rows, and no interval can follow the answer. So a
 * key must be sure to have some, or have no partials.
 */
static bool settle_presence(Partials *partials)
{
    Lookup *lookup = partials->lookup;
    size_t tuples = partials->keys.images.count, kept = 0;
    Accumulator *counts = palloc(sizeof(Accumulator) * tuples);
    Removals *removals = palloc0(sizeof(Removals) * tuples);
    bool *present = palloc(tuples);

    for (size_t t = 0; t < tuples; t++)
        counts[t] = empty_accumulator();
    if (!count_tuples(partials, counts, removals))
        return false;
    for (size_t t = 0; t < tuples; t++) {
        Outcome rows;
        if (!find_outcome(lookup, &partials->calls[lookup->analysis->row_count_call], &counts[t],
                          allowance_of(lookup, &removals[t], 1), &rows))
            return false;
        if (lookup->plain && !rows.exact && rows.answer.may_be_empty)
            return refuse(lookup, REFUSAL_TOO_WIDE, "a key of an outer, semi- or anti-join may have no rows");
        present[t] = rows.answer.estimate >= HALF_A_ROW;
    }
    for (size_t i = 0; i < partials->count; i++)
        if (present[partials->items[i].tuple])
            partials->items[kept++] = partials->items[i];
    partials->count = kept;
    return true;
}

bool keep_partials(Lookup *lookup)
{
    Partials *partials = list_partials(lookup);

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
    Partials *partials = combiner->partials;
    Lookup *lookup = partials->lookup;
    const Partial *own = &partials->items[partial];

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

bool combine_row(Combiner *combiner, int call, NullableDatum value, Combined *combined)
{
    Partials *partials = combiner->partials;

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
