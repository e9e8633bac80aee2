#include "query/result_rows.h"

#include "nodes/nodeFuncs.h"
#include "utils/datum.h"

#include "query/partials.h"

/* A result row under way. */
typedef struct ResultGroup {
    int tuple;
    Removals removals;
    Accumulator accumulators[FLEXIBLE_ARRAY_MEMBER];
} ResultGroup;

typedef struct Grouping {
    Lookup *lookup;
    Partials *partials;
    int key_count;
    SortSupportData *orders;
    ResultGroup **groups, **group_of_tuple;
    int group_count;
} Grouping;

static void prepare_orders(Grouping *grouping)
{
    const Request *request = grouping->lookup->request;
    ListCell *key, *sort_operator;

    grouping->orders = palloc0(sizeof(SortSupportData) * grouping->key_count);
    forboth (key, request->keys, sort_operator, request->sort_operators) {
        SortSupport order = &grouping->orders[foreach_current_index(key)];
        order->ssup_cxt = CurrentMemoryContext;
        order->ssup_collation = exprCollation(lfirst(key));
        PrepareSortSupportFromOrderingOp(lfirst_oid(sort_operator), order);
    }
}

static int compare_tuples(const void *a, const void *b, void *context)
{
    Grouping *grouping = context;
    const NullableDatum *one = grouping->partials->keys.values[*(const int *)a];
    const NullableDatum *other = grouping->partials->keys.values[*(const int *)b];
    int order = 0;

    CHECK_FOR_INTERRUPTS();
    for (int k = 0; order == 0 && k < grouping->key_count; k++)
        order = ApplySortComparator(one[k].value, one[k].isnull, other[k].value, other[k].isnull,
                                    &grouping->orders[k]);
    return order;
}

static void add_group(Grouping *grouping, int tuple)
{
    int calls = list_length(grouping->lookup->analysis->calls);
    ResultGroup *group = palloc(offsetof(ResultGroup, accumulators) + sizeof(Accumulator) * calls);

    group->tuple = tuple;
    group->removals = (Removals){0};
    for (int c = 0; c < calls; c++)
        group->accumulators[c] = empty_accumulator();
    grouping->groups[grouping->group_count++] = group;
}

/* Tuples that differ in their bytes may be equal by the keys' own operators, as 1.0 and 1.00 are. */
static void form_groups(Grouping *grouping)
{
    int count = (int)grouping->partials->keys.images.count;
    int *sorted = palloc(sizeof(int) * count);

    for (int t = 0; t < count; t++)
        sorted[t] = t;
    qsort_arg(sorted, count, sizeof(int), compare_tuples, grouping);
    grouping->groups = (ResultGroup **)palloc(sizeof(ResultGroup *) * (count + 1));
    grouping->group_of_tuple = (ResultGroup **)palloc(sizeof(ResultGroup *) * count);
    for (int i = 0; i < count; i++) {
        if (i == 0 || compare_tuples(&sorted[i - 1], &sorted[i], grouping) != 0)
            add_group(grouping, sorted[i]);
        grouping->group_of_tuple[sorted[i]] = grouping->groups[grouping->group_count - 1];
    }
    /* Without GROUP BY there is one row, even of no rows. */
    if (count == 0 && !grouping->lookup->request->grouped)
        add_group(grouping, 0);
}

static bool add_partial(Grouping *grouping, const Partial *partial)
{
    ResultGroup *group = grouping->group_of_tuple[partial->tuple];
    ListCell *cell;

    note_removals(&group->removals, partial);
    load_partial(grouping->partials, partial);
    foreach (cell, partial->pass->calls) {
        int place = ((const BoundCall *)lfirst(cell))->place;
        if (!accumulate(grouping->lookup, &grouping->partials->calls[place], partial->pass,
                        partial->combination, &group->accumulators[place]))
            return false;
    }
    return true;
}

static NullableDatum keep_value(const Lookup *lookup, NullableDatum value, int16 length, bool by_value)
{
    if (value.isnull || by_value)
        return value;
    MemoryContext scratch = MemoryContextSwitchTo(lookup->caller);
    value.value = datumCopy(value.value, by_value, length);
    MemoryContextSwitchTo(scratch);
    return value;
}

static bool finish_call(Grouping *grouping, ResultGroup *group, int call, Outcome *outcome)
{
    Lookup *lookup = grouping->lookup;
    CallState *state = &grouping->partials->calls[call];

    if (!find_outcome(lookup, state, &group->accumulators[call], allowance_of(lookup, &group->removals, 1),
                      outcome))
        return false;
    outcome->value = keep_value(lookup, outcome->value, state->result_length, state->result_by_value);
    lookup->reply->exact &= outcome->exact;
    return true;
}

static GroupFate finish_group(Grouping *grouping, ResultGroup *group, ResultRow *row)
{
    Lookup *lookup = grouping->lookup;
    const Tuples *keys = &grouping->partials->keys;
    int counted = lookup->request->grouped ? lookup->analysis->row_count_call : -1;
    Outcome rows;

    if (counted >= 0) {
        GroupFate fate =
            finish_call(grouping, group, counted, &rows) ? fate_of_group(lookup, &rows) : GROUP_REFUSED;
        if (fate != GROUP_KEPT)
            return fate;
    }
    for (int k = 0; k < grouping->key_count; k++)
        row->keys[k] = keep_value(lookup, keys->values[group->tuple][k], keys->lengths[k], keys->by_value[k]);
    for (int c = 0; c < list_length(lookup->request->calls); c++) {
        if (c == counted)
            row->outcomes[c] = rows;
        else if (!finish_call(grouping, group, c, &row->outcomes[c]))
            return GROUP_REFUSED;
    }
    return GROUP_KEPT;
}

static bool finish_groups(Grouping *grouping)
{
    Lookup *lookup = grouping->lookup;
    Reply *reply = lookup->reply;
    size_t calls = list_length(lookup->request->calls), count = grouping->group_count;
    NullableDatum *keys =
        MemoryContextAllocHuge(lookup->caller, sizeof(NullableDatum) * grouping->key_count * count);
    Outcome *outcomes = MemoryContextAllocHuge(lookup->caller, sizeof(Outcome) * calls * count);

    reply->rows = MemoryContextAlloc(lookup->caller, sizeof(ResultRow) * count);
    reply->row_count = 0;
    for (int g = 0; g < grouping->group_count; g++) {
        ResultRow *row = &reply->rows[reply->row_count];
        row->keys = keys + (size_t)grouping->key_count * reply->row_count;
        row->outcomes = outcomes + calls * reply->row_count;
        CHECK_FOR_INTERRUPTS();
        GroupFate fate = finish_group(grouping, grouping->groups[g], row);
        if (fate == GROUP_REFUSED)
            return false;
        reply->row_count += fate == GROUP_KEPT;
    }
    return true;
}

bool make_result_rows(Lookup *lookup)
{
    Grouping grouping = {
        .lookup = lookup, .partials = list_partials(lookup), .key_count = list_length(lookup->request->keys)};

    if (grouping.partials == NULL)
        return false;
    prepare_orders(&grouping);
    form_groups(&grouping);
    for (size_t i = 0; i < grouping.partials->count; i++)
        if (!add_partial(&grouping, &grouping.partials->items[i]))
            return false;
    return finish_groups(&grouping);
}
