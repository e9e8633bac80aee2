#include "query/aggregates/result_rows.h"

#include "nodes/nodeFuncs.h"
#include "utils/datum.h"

#include "query/aggregates/add_partial.h"
#include "query/aggregates/finish_call.h"
#include "query/aggregates/group_uncertainty.h"

#define NO_CALL (-1)

typedef struct Key {
    SortSupportData order;
    int16 length;
    bool by_value;
} Key;

typedef struct Grouping {
    const Analysis *analysis;
    KeyedPartials *partials;
    Key *keys;
    int key_count;
    int call_count; /* of the request; the analysis may have one more, to count rows */
    MemoryContext memory;
    ResultRows *result;
    /* Of the group under way: */
    Removals removals;
    Accumulator *accumulators;
    Outcome *outcomes;
} Grouping;

static Key *prepare_keys(const Request *request)
{
    Key *keys = palloc0(sizeof(Key) * list_length(request->keys));
    ListCell *expression, *sort_operator;

    forboth (expression, request->keys, sort_operator, request->sort_operators) {
        int place = foreach_current_index(expression);
        Key *key = &keys[place];

        key->order.ssup_cxt = CurrentMemoryContext;
        key->order.ssup_collation = exprCollation(lfirst(expression));
        key->order.ssup_nulls_first = list_member_int(request->nulls_first, place);
        PrepareSortSupportFromOrderingOp(lfirst_oid(sort_operator), &key->order);
        get_typlenbyval(exprType(lfirst(expression)), &key->length, &key->by_value);
    }
    return keys;
}

static int compare_partials(const void *a, const void *b, void *context)
{
    Grouping *grouping = context;
    const NullableDatum *one = ((const KeyedPartial *)a)->keys;
    const NullableDatum *other = ((const KeyedPartial *)b)->keys;

    CHECK_FOR_INTERRUPTS();
    for (int k = 0; k < grouping->key_count; k++) {
        /* Many partials have the very same datum for a key, which spares a comparison by its collation. */
        if (one[k].value == other[k].value && one[k].isnull == other[k].isnull)
            continue;

        int order = ApplySortComparator(one[k].value, one[k].isnull, other[k].value, other[k].isnull,
                                        &grouping->keys[k].order);
        if (order != 0)
            return order;
    }
    return 0;
}

static const Refusal *add_to_group(Grouping *grouping, const KeyedPartial *keyed)
{
    ListCell *cell;

    note_removals(&grouping->removals, keyed->partial);
    load_partial(grouping->partials, keyed);
    foreach (cell, keyed->pass->calls) {
        int call = ((const BoundCall *)lfirst(cell))->place;

        RETURN_IF_REFUSED(add_partial(&grouping->partials->calls[call], keyed->pass, keyed->partial,
                                      &grouping->accumulators[call]));
    }
    return NULL;
}

static const Refusal *finish_one_call(Grouping *grouping, const Uncertainty *uncertainty, int call)
{
    Outcome *outcome = &grouping->outcomes[call];

    RETURN_IF_REFUSED(
        finish_call(&grouping->partials->calls[call], &grouping->accumulators[call], uncertainty, outcome));
    grouping->result->exact &= outcome->exact;
    return NULL;
}

/* The count comes first, since the other calls need not be possible in a group that is left out. */
static const Refusal *finish_group(Grouping *grouping, bool *exists)
{
    const Analysis *analysis = grouping->analysis;
    int count_call = analysis->request->grouped ? analysis->row_count_call : NO_CALL;
    Uncertainty uncertainty = uncertainty_of_group(grouping->partials, &grouping->removals, 1);

    *exists = true;
    if (count_call != NO_CALL) {
        RETURN_IF_REFUSED(finish_one_call(grouping, &uncertainty, count_call));
        RETURN_IF_REFUSED(find_whether_group_exists(analysis, &grouping->outcomes[count_call], exists));
    }
    if (!*exists)
        return NULL;

    for (int call = 0; call < grouping->call_count; call++)
        if (call != count_call)
            RETURN_IF_REFUSED(finish_one_call(grouping, &uncertainty, call));
    return NULL;
}

static NullableDatum copy_datum(NullableDatum value, int16 length, bool by_value)
{
    if (!value.isnull && !by_value)
        value.value = datumCopy(value.value, by_value, length);
    return value;
}

/* Outcomes are large, and most rows are exact. */
static bool needs_outcomes(const Grouping *grouping)
{
    for (int call = 0; call < grouping->call_count; call++)
        if (!grouping->outcomes[call].exact)
            return true;
    return grouping->result->count == 0;
}

/* `first` is the group's first partial, which a request with no keys need not have. */
static void keep_row(Grouping *grouping, const KeyedPartial *first)
{
    MemoryContext scratch = MemoryContextSwitchTo(grouping->memory);
    NullableDatum *columns = palloc(sizeof(NullableDatum) * (grouping->key_count + grouping->call_count));
    ResultRow row = {.keys = columns, .values = columns + grouping->key_count};

    for (int k = 0; k < grouping->key_count; k++)
        row.keys[k] = copy_datum(first->keys[k], grouping->keys[k].length, grouping->keys[k].by_value);
    for (int call = 0; call < grouping->call_count; call++) {
        const CallState *state = &grouping->partials->calls[call];
        Outcome *outcome = &grouping->outcomes[call];

        outcome->value = copy_datum(outcome->value, state->result_length, state->result_by_value);
        row.values[call] = outcome->value;
    }
    if (needs_outcomes(grouping)) {
        row.outcomes = palloc(sizeof(Outcome) * grouping->call_count);
        memcpy(row.outcomes, grouping->outcomes, sizeof(Outcome) * grouping->call_count);
    }
    grouping->result->rows[grouping->result->count++] = row;
    MemoryContextSwitchTo(scratch);
}

static const Refusal *make_row(Grouping *grouping, const KeyedPartial *partials, size_t count)
{
    bool exists;

    grouping->removals = (Removals){0};
    for (int call = 0; call < list_length(grouping->analysis->calls); call++)
        grouping->accumulators[call] = empty_accumulator();
    for (size_t i = 0; i < count; i++)
        RETURN_IF_REFUSED(add_to_group(grouping, &partials[i]));

    RETURN_IF_REFUSED(finish_group(grouping, &exists));
    if (!exists)
        return NULL;
    if (grouping->result->count == MAX_RESULT_GROUPS)
        return refuse_many_groups();
    keep_row(grouping, partials);
    return NULL;
}

/*
 * By sorting, since keys that differ in their bytes may be equal by their own operators, as 1.0 and 1.00 are.
 */
static const Refusal *make_grouped_rows(Grouping *grouping)
{
    KeyedPartial *partials = grouping->partials->items;
    size_t count = grouping->partials->count;
    size_t first = 0;

    qsort_arg(partials, count, sizeof(KeyedPartial), compare_partials, grouping);
    while (first < count) {
        size_t end = first + 1;

        while (end < count && compare_partials(&partials[first], &partials[end], grouping) == 0)
            end++;
        RETURN_IF_REFUSED(make_row(grouping, &partials[first], end - first));
        first = end;
    }
    return NULL;
}

const Refusal *make_result_rows(KeyedPartials *partials, MemoryContext memory, ResultRows *result)
{
    const Analysis *analysis = partials->aggregating.analysis;
    const Request *request = analysis->request;
    size_t most_rows = Min(partials->count + 1, MAX_RESULT_GROUPS);
    Grouping grouping = {.analysis = analysis,
                         .partials = partials,
                         .keys = prepare_keys(request),
                         .key_count = list_length(request->keys),
                         .call_count = list_length(request->calls),
                         .memory = memory,
                         .result = result,
                         .accumulators = palloc(sizeof(Accumulator) * list_length(analysis->calls)),
                         .outcomes = palloc(sizeof(Outcome) * list_length(analysis->calls))};

    *result = (ResultRows){.rows = MemoryContextAlloc(memory, sizeof(ResultRow) * most_rows), .exact = true};
    if (request->grouped)
        return make_grouped_rows(&grouping);

    /* Without GROUP BY there is one row, even of no rows. */
    return make_row(&grouping, partials->items, partials->count);
}
