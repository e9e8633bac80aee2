#include "query/result_rows.h"

#include "nodes/nodeFuncs.h"
#include "utils/datum.h"

#include "query/outcome.h"

#define MOST_CONTRIBUTIONS 8000000

/* A combination, with one of the rows that it is joined with, in one grouping set. */
typedef struct Contribution {
    const Pass *pass;
    const Combination *combination;
    const JoinedRow *joined;
    int tuple; /* of the keys' values */
} Contribution;

/* A result row under way. */
typedef struct ResultGroup {
    int tuple, grouping_set;
    double removed;
    List *changed_tables;
    Accumulator accumulators[FLEXIBLE_ARRAY_MEMBER];
} ResultGroup;

typedef struct Grouping {
    Lookup *lookup;
    Analysis *analysis;
    List **joined_rows; /* of each class of the groups */
    int fan_out;        /* the most rows that one is joined with */
    int key_count, set_count;
    SortSupportData *orders;
    Tuples tuples;
    int *set_of_tuple;
    size_t set_capacity;
    Contribution *contributions;
    size_t count, capacity;
    ResultGroup **groups, **group_of_tuple;
    int group_count;
    CallState *calls;
} Grouping;

static bool join_groups(Grouping *grouping)
{
    Lookup *lookup = grouping->lookup;
    const Dimension *groups = &grouping->analysis->groups;
    Joiner *joiner = lookup->request->joiner;
    bool harmless = lookup->harmless;
    ListCell *cell;

    lookup->harmless = false;
    List *rows = joiner->run(joiner, groups->classes.values, class_count(groups));
    lookup->harmless = harmless;
    grouping->joined_rows = (List **)palloc0(sizeof(List *) * (class_count(groups) + 1));
    foreach (cell, rows) {
        List **own = &grouping->joined_rows[((JoinedRow *)lfirst(cell))->group];
        *own = lappend(*own, lfirst(cell));
        grouping->fan_out = Max(grouping->fan_out, list_length(*own));
    }
    return list_length(rows) <= MOST_JOINED_ROWS;
}

static void load_contribution(const Grouping *grouping, const Contribution *contribution)
{
    Evaluator *evaluator = &grouping->lookup->evaluator;
    const int *classes = contribution->combination->classes;

    CHECK_FOR_INTERRUPTS();
    evaluator_reset(evaluator);
    load_class(evaluator, &grouping->analysis->groups, *classes);
    EACH_AXIS (a, contribution->pass->axes)
        load_class(evaluator, grouping->analysis->axes[a], *++classes);
    for (int i = 0; contribution->joined != NULL && i < grouping->lookup->request->joiner->value_count; i++)
        set_input(evaluator, FIRST_JOINED_INPUT + i, contribution->joined->values[i]);
}

/* A key that is not in the set is NULL. */
static int intern_keys(Grouping *grouping, const NullableDatum *keys, int set)
{
    const List *sets = grouping->lookup->request->grouping_sets;
    NullableDatum *kept = sets != NIL ? palloc(sizeof(NullableDatum) * (grouping->key_count + 1)) : NULL;
    size_t known = grouping->tuples.images.count;

    for (int k = 0; sets != NIL && k < grouping->key_count; k++)
        kept[k] = list_member_int(list_nth(sets, set), k) ? keys[k] : (NullableDatum){.isnull = true};
    int tuple = tuples_intern(&grouping->tuples, sets != NIL ? kept : keys, set);
    if ((size_t)tuple == known) {
        grouping->set_of_tuple = kde_grow(&grouping->lookup->host, grouping->set_of_tuple, known,
                                          &grouping->set_capacity, sizeof(int));
        grouping->set_of_tuple[tuple] = set;
    }
    if (kept != NULL)
        pfree(kept);
    return tuple;
}

static void contribute(Grouping *grouping, Contribution contribution, NullableDatum *keys)
{
    Evaluator *evaluator = &grouping->lookup->evaluator;
    ListCell *cell;

    load_contribution(grouping, &contribution);
    foreach (cell, grouping->analysis->clauses)
        if (!holds(evaluator, lfirst(cell)))
            return;
    foreach (cell, grouping->analysis->keys)
        keys[foreach_current_index(cell)] = evaluate(evaluator, lfirst(cell));
    for (int set = 0; set < grouping->set_count; set++) {
        contribution.tuple = intern_keys(grouping, keys, set);
        grouping->contributions = kde_grow(&grouping->lookup->host, grouping->contributions, grouping->count,
                                           &grouping->capacity, sizeof contribution);
        grouping->contributions[grouping->count++] = contribution;
    }
}

static bool is_empty_set(const Grouping *grouping, int set)
{
    const List *sets = grouping->lookup->request->grouping_sets;
    return sets != NIL ? list_nth(sets, set) == NIL : grouping->key_count == 0;
}

static bool list_contributions(Grouping *grouping)
{
    NullableDatum *keys = palloc0(sizeof(NullableDatum) * (grouping->key_count + 1));
    ListCell *cell, *joined;

    /* A set with no keys has its one row even if nothing contributes. */
    for (int set = 0; set < grouping->set_count; set++)
        if (is_empty_set(grouping, set))
            (void)intern_keys(grouping, keys, set);
    foreach (cell, grouping->analysis->passes) {
        const Pass *pass = lfirst(cell);
        for (size_t i = 0; i < pass->keys.count; i++) {
            Contribution contribution = {pass, pass->combinations[i], NULL, 0};
            if (grouping->joined_rows == NULL)
                contribute(grouping, contribution, keys);
            foreach (joined, grouping->joined_rows != NULL
                                 ? grouping->joined_rows[contribution.combination->classes[0]]
                                 : NIL) {
                contribution.joined = lfirst(joined);
                contribute(grouping, contribution, keys);
            }
            if (grouping->tuples.images.count > MAX_LABELS || grouping->count > MOST_CONTRIBUTIONS)
                return false;
        }
    }
    return true;
}

static int compare_tuples(const void *a, const void *b, void *context)
{
    Grouping *grouping = context;
    int first = *(const int *)a, second = *(const int *)b,
        order = grouping->set_of_tuple[first] - grouping->set_of_tuple[second];
    const NullableDatum *one = grouping->tuples.values[first], *other = grouping->tuples.values[second];

    CHECK_FOR_INTERRUPTS();
    for (int k = 0; order == 0 && k < grouping->key_count; k++)
        order = ApplySortComparator(one[k].value, one[k].isnull, other[k].value, other[k].isnull,
                                    &grouping->orders[k]);
    return order;
}

/* Tuples that differ in their bytes may be equal by the keys' own operators, as 1.0 and 1.00 are. */
static void form_groups(Grouping *grouping)
{
    int count = (int)grouping->tuples.images.count, calls = list_length(grouping->analysis->calls),
        *sorted = palloc(sizeof(int) * (count + 1));

    for (int t = 0; t < count; t++)
        sorted[t] = t;
    qsort_arg(sorted, count, sizeof(int), compare_tuples, grouping);
    grouping->groups = (ResultGroup **)palloc(sizeof(ResultGroup *) * (count + 1));
    grouping->group_of_tuple = (ResultGroup **)palloc(sizeof(ResultGroup *) * (count + 1));
    for (int i = 0; i < count; i++) {
        if (i == 0 || compare_tuples(&sorted[i - 1], &sorted[i], grouping) != 0) {
            ResultGroup *group = grouping->groups[grouping->group_count++] =
                palloc(offsetof(ResultGroup, accumulators) + sizeof(Accumulator) * calls);
            *group = (ResultGroup){sorted[i], grouping->set_of_tuple[sorted[i]], 0, NIL};
            for (int c = 0; c < calls; c++)
                group->accumulators[c] = empty_accumulator();
        }
        grouping->group_of_tuple[sorted[i]] = grouping->groups[grouping->group_count - 1];
    }
}

/* Rows that are gone from a table widen only the groups that it has rows in. */
static bool add_contribution(Grouping *grouping, const Contribution *contribution)
{
    ResultGroup *group = grouping->group_of_tuple[contribution->tuple];
    const Origin *origin = contribution->combination->origin;
    ListCell *cell;

    if (OidIsValid(origin->table) && !list_member_oid(group->changed_tables, origin->table)) {
        group->changed_tables = lappend_oid(group->changed_tables, origin->table);
        group->removed += origin->removed;
    }
    load_contribution(grouping, contribution);
    foreach (cell, contribution->pass->calls) {
        int place = ((const BoundCall *)lfirst(cell))->place;
        if (!accumulate(grouping->lookup, &grouping->calls[place], contribution->pass,
                        contribution->combination, &group->accumulators[place]))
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

/* A group that is estimated to be empty is left out, unless the statement must be checked with it. */
static bool finish_group(Grouping *grouping, ResultGroup *group, ResultRow *row, bool *kept)
{
    Lookup *lookup = grouping->lookup;
    int calls = list_length(lookup->request->calls);
    Allowance allowance = {.removed = (group->removed + lookup->removed) * grouping->fan_out,
                           .added = lookup->added};
    Outcome rows;

    *kept = false;
    row->grouping_set = group->grouping_set;
    row->doubtful = row->absent = false;
    if (!is_empty_set(grouping, group->grouping_set)) {
        if (!find_outcome(lookup, &grouping->calls[calls], &group->accumulators[calls], allowance, &rows))
            return false;
        row->absent = rows.answer.estimate < HALF_A_ROW;
        row->doubtful = !rows.exact && rows.answer.low < HALF_A_ROW;
        lookup->reply->exact &= !row->doubtful;
        if (row->absent && !(row->doubtful && lookup->plain))
            return true;
    }
    for (int k = 0; k < grouping->key_count; k++)
        row->keys[k] = keep_value(lookup, grouping->tuples.values[group->tuple][k],
                                  grouping->tuples.lengths[k], grouping->tuples.by_value[k]);
    for (int c = 0; c < calls; c++) {
        Outcome *outcome = &row->outcomes[c];
        if (!find_outcome(lookup, &grouping->calls[c], &group->accumulators[c], allowance, outcome))
            return false;
        outcome->value = keep_value(lookup, outcome->value, grouping->calls[c].result_length,
                                    grouping->calls[c].result_by_value);
        lookup->reply->exact &= outcome->exact;
    }
    return *kept = true;
}

static bool finish_groups(Grouping *grouping)
{
    Lookup *lookup = grouping->lookup;
    Reply *reply = lookup->reply;
    size_t calls = list_length(lookup->request->calls), count = grouping->group_count + 1;
    NullableDatum *keys =
        MemoryContextAllocHuge(lookup->caller, sizeof(NullableDatum) * grouping->key_count * count);
    Outcome *outcomes = MemoryContextAllocHuge(lookup->caller, sizeof(Outcome) * calls * count);

    reply->rows = MemoryContextAlloc(lookup->caller, sizeof(ResultRow) * count);
    reply->row_count = 0;
    reply->exact = lookup->added == 0 && lookup->missed == 0;
    for (int g = 0; g < grouping->group_count; g++) {
        ResultRow *row = &reply->rows[reply->row_count];
        bool kept;
        row->keys = keys + (size_t)grouping->key_count * reply->row_count;
        row->outcomes = outcomes + calls * reply->row_count;
        CHECK_FOR_INTERRUPTS();
        if (!finish_group(grouping, grouping->groups[g], row, &kept))
            return false;
        reply->row_count += kept;
    }
    return true;
}

static void prepare_grouping(Grouping *grouping)
{
    const Request *request = grouping->lookup->request;
    ListCell *cell, *operator;

    tuples_init(&grouping->tuples, grouping->analysis->keys);
    grouping->orders = palloc0(sizeof(SortSupportData) * (grouping->key_count + 1));
    forboth (cell, request->keys, operator, request->sort_operators) {
        SortSupport order = &grouping->orders[foreach_current_index(cell)];
        order->ssup_cxt = CurrentMemoryContext;
        order->ssup_collation = exprCollation(lfirst(cell));
        PrepareSortSupportFromOrderingOp(lfirst_oid(operator), order);
    }
    grouping->calls = palloc(sizeof(CallState) * (list_length(grouping->analysis->calls) + 1));
    foreach (cell, grouping->analysis->calls)
        call_state_init(&grouping->calls[foreach_current_index(cell)], lfirst(cell));
}

bool make_result_rows(Lookup *lookup)
{
    const Request *request = lookup->request;
    Grouping grouping = {.lookup = lookup,
                         .analysis = lookup->analysis,
                         .fan_out = 1,
                         .key_count = list_length(request->keys),
                         .set_count = Max(list_length(request->grouping_sets), 1)};

    if (lookup->added > 0 && lookup->plain && (request->keys != NIL || request->joiner != NULL))
        return refuse(lookup, REFUSAL_TOO_WIDE, "rows that have changed may form a new group");
    if (request->joiner != NULL && !join_groups(&grouping))
        return refuse(lookup, REFUSAL_UNSUPPORTED, "the groups join with too many rows");
    prepare_grouping(&grouping);
    bool fits = list_contributions(&grouping);
    if (fits)
        form_groups(&grouping);
    if (!fits || grouping.group_count > MAX_RESULT_GROUPS)
        return refuse(lookup, REFUSAL_UNSUPPORTED,
                      psprintf("the query has more than %d groups", MAX_RESULT_GROUPS));
    for (size_t i = 0; i < grouping.count; i++)
        if (!add_contribution(&grouping, &grouping.contributions[i]))
            return false;
    return finish_groups(&grouping);
}
