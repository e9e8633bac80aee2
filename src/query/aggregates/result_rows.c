#include "query/aggregates/result_rows.h"

#include "nodes/nodeFuncs.h"
#include "utils/datum.h"

#include "query/aggregates/keyed_partials.h"

typedef struct Key {
    SortSupportData order;
    int16 length;
    bool by_value;
} Key;

typedef struct Grouping {
    Lookup *lookup;
    KeyedPartials *partials;
    int key_count, call_count;
    Key *keys;
    /* Of the group under way: */
    Removals removals;
    Accumulator *accumulators;
    Outcome *outcomes;
} Grouping;

static void prepare_keys(Grouping *grouping)
{
    const Request *request = grouping->lookup->request;
    ListCell *expression, *sort_operator;

    grouping->keys = palloc0(sizeof(Key) * grouping->key_count);
    forboth (expression, request->keys, sort_operator, request->sort_operators) {
        int place = foreach_current_index(expression);
        Key *key = &grouping->keys[place];
        key->order.ssup_cxt = CurrentMemoryContext;
        key->order.ssup_collation = exprCollation(lfirst(expression));
        key->order.ssup_nulls_first = list_member_int(request->nulls_first, place);
        PrepareSortSupportFromOrderingOp(lfirst_oid(sort_operator), &key->order);
        get_typlenbyval(exprType(lfirst(expression)), &key->length, &key->by_value);
    }
}

/* Many partials have the very same datum for a key, which spares a comparison by its collation. */
static int compare_partials(const void *a, const void *b, void *context)
{
    Grouping *grouping = context;
    const NullableDatum *one = ((const KeyedPartial *)a)->keys, *other = ((const KeyedPartial *)b)->keys;

    CHECK_FOR_INTERRUPTS();
    for (int k = 0; k < grouping->key_count; k++) {
        if (one[k].value == other[k].value && one[k].isnull == other[k].isnull)
            continue;
        int order = ApplySortComparator(one[k].value, one[k].isnull, other[k].value, other[k].isnull,
                                        &grouping->keys[k].order);
        if (order != 0)
            return order;
    }
    return 0;
}

static bool add_partial(Grouping *grouping, const KeyedPartial *partial)
{
    ListCell *cell;

    note_removals(&grouping->removals, partial);
    load_partial(grouping->partials, partial);
    foreach (cell, partial->pass->calls) {
        int place = ((const BoundCall *)lfirst(cell))->place;
        if (!accumulate(grouping->lookup, &grouping->partials->calls[place], partial->pass,
                        partial->combination, &grouping->accumulators[place]))
            return false;
    }
    return true;
}

static bool finish_call(Grouping *grouping, int call)
{
    Lookup *lookup = grouping->lookup;

    if (!find_outcome(lookup, &grouping->partials->calls[call], &grouping->accumulators[call],
                      allowance_of(lookup, &grouping->removals, 1), &grouping->outcomes[call]))
        return false;
    lookup->reply->exact &= grouping->outcomes[call].exact;
    return true;
}

/* The count comes first, since the other calls need not be possible in a group that is left out. */
static GroupFate finish_calls(Grouping *grouping)
{
    Lookup *lookup = grouping->lookup;
    int counted = lookup->request->grouped ? lookup->analysis->row_count_call : -1;

    if (counted >= 0) {
        if (!finish_call(grouping, counted))
            return GROUP_REFUSED;
        GroupFate fate = fate_of_group(lookup, &grouping->outcomes[counted]);
        if (fate != GROUP_KEPT)
            return fate;
    }
    for (int c = 0; c < grouping->call_count; c++)
        if (c != counted && !finish_call(grouping, c))
            return GROUP_REFUSED;
    return GROUP_KEPT;
}

static NullableDatum copy_datum(NullableDatum value, int16 length, bool by_value)
{
    if (!value.isnull && !by_value)
        value.value = datumCopy(value.value, by_value, length);
    return value;
}

/* Into the caller's memory. `keys` may be NULL if there are none. */
static void keep_row(const Grouping *grouping, const NullableDatum *keys)
{
    Reply *reply = grouping->lookup->reply;
    ResultRow *row = &reply->rows[reply->row_count];
    MemoryContext scratch = MemoryContextSwitchTo(grouping->lookup->caller);
    bool keeps_outcomes = reply->row_count == 0;

    row->keys = palloc(sizeof(NullableDatum) * (grouping->key_count + grouping->call_count));
    row->values = row->keys + grouping->key_count;
    for (int k = 0; keys != NULL && k < grouping->key_count; k++)
        row->keys[k] = copy_datum(keys[k], grouping->keys[k].length, grouping->keys[k].by_value);
    for (int c = 0; c < grouping->call_count; c++) {
        const CallState *call = &grouping->partials->calls[c];
        Outcome *outcome = &grouping->outcomes[c];
        outcome->value = copy_datum(outcome->value, call->result_length, call->result_by_value);
        row->values[c] = outcome->value;
        keeps_outcomes |= !outcome->exact;
    }
    size_t bytes = sizeof(Outcome) * grouping->call_count;
    row->outcomes = keeps_outcomes ? memcpy(palloc(bytes), grouping->outcomes, bytes) : NULL;
    MemoryContextSwitchTo(scratch);
    reply->row_count++;
}

static bool make_row(Grouping *grouping, const KeyedPartial *partials, size_t count)
{
    Lookup *lookup = grouping->lookup;

    grouping->removals = (Removals){0};
    for (int c = 0; c < list_length(lookup->analysis->calls); c++)
        grouping->accumulators[c] = empty_accumulator();
    for (size_t i = 0; i < count; i++)
        if (!add_partial(grouping, &partials[i]))
            return false;
    GroupFate fate = finish_calls(grouping);
    if (fate != GROUP_KEPT)
        return fate != GROUP_REFUSED;
    if (lookup->reply->row_count == MAX_RESULT_GROUPS)
        return refuse(lookup, REFUSAL_UNSUPPORTED,
                      psprintf("the query has more than %d groups", MAX_RESULT_GROUPS));
    keep_row(grouping, count > 0 ? partials->keys : NULL);
    return true;
}

/* Keys that differ in their bytes may be equal by their own operators, as 1.0 and 1.00 are. */
static bool make_rows(Grouping *grouping)
{
    KeyedPartial *partials = grouping->partials->items;
    size_t count = grouping->partials->count, first = 0;

    /* Without GROUP BY there is one row, even of no rows. */
    if (!grouping->lookup->request->grouped)
        return make_row(grouping, partials, count);
    qsort_arg(partials, count, sizeof(KeyedPartial), compare_partials, grouping);
    for (size_t end = 1; end <= count; end++) {
        if (end < count && compare_partials(&partials[first], &partials[end], grouping) == 0)
            continue;
        if (!make_row(grouping, &partials[first], end - first))
            return false;
        first = end;
    }
    return true;
}

bool make_result_rows(Lookup *lookup)
{
    int all_calls = list_length(lookup->analysis->calls);
    Grouping grouping = {.lookup = lookup,
                         .partials = list_partials(lookup),
                         .key_count = list_length(lookup->request->keys),
                         .call_count = list_length(lookup->request->calls),
                         .accumulators = palloc(sizeof(Accumulator) * all_calls),
                         .outcomes = palloc(sizeof(Outcome) * all_calls)};

    if (grouping.partials == NULL)
        return false;
    prepare_keys(&grouping);
    size_t most_rows = Min(grouping.partials->count + 1, MAX_RESULT_GROUPS);
    lookup->reply->rows = MemoryContextAlloc(lookup->caller, sizeof(ResultRow) * most_rows);
    lookup->reply->row_count = 0;
    return make_rows(&grouping);
}
