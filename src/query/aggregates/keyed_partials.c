#include "query/aggregates/keyed_partials.h"

#include "nodes/nodeFuncs.h"

#define MOST_PARTIALS 8000000

void load_partial(const KeyedPartials *partials, const KeyedPartial *partial)
{
    Evaluator *evaluator = &partials->lookup->evaluator;
    const Analysis *analysis = partials->lookup->analysis;
    const int *classes = partial->combination->classes;

    CHECK_FOR_INTERRUPTS();
    evaluator_reset(evaluator);
    load_class(evaluator, &analysis->groups, *classes);
    EACH_AXIS (a, partial->pass->axes)
        load_class(evaluator, analysis->axes[a], *++classes);
}

/* A term's value lasts as long as its dimension does, and a constant's as long as the analysis. */
static NullableDatum lasting_value(Evaluator *evaluator, Formula *formula)
{
    NullableDatum value = evaluate(evaluator, formula);
    int16 length;
    bool by_value;

    if (value.isnull || IsA(formula->expression, Param) || IsA(formula->expression, Const))
        return value;
    get_typlenbyval(exprType((Node *)formula->expression), &length, &by_value);
    value.value = copy_value(value.value, length, by_value);
    return value;
}

/* `keys` is room for their values. */
static void offer_partial(KeyedPartials *partials, KeyedPartial partial, NullableDatum *keys)
{
    Lookup *lookup = partials->lookup;
    ListCell *cell;

    load_partial(partials, &partial);
    foreach (cell, lookup->analysis->clauses)
        if (!holds(&lookup->evaluator, lfirst(cell)))
            return;
    foreach (cell, lookup->analysis->keys)
        keys[foreach_current_index(cell)] = lasting_value(&lookup->evaluator, lfirst(cell));
    partial.keys = keys;
    partials->items[partials->count++] = partial;
    lookup->reply->rows_known &= !is_estimated(&partial);
}

static bool offer_combinations(KeyedPartials *partials)
{
    const Analysis *analysis = partials->lookup->analysis;
    size_t width = list_length(analysis->keys), most = 0;
    ListCell *cell;

    foreach (cell, analysis->passes)
        most += ((const Pass *)lfirst(cell))->keys.count;
    if (most > MOST_PARTIALS)
        return false;
    partials->items = palloc(sizeof(KeyedPartial) * most);
    NullableDatum *keys = MemoryContextAllocHuge(CurrentMemoryContext, sizeof(NullableDatum) * width * most);
    foreach (cell, analysis->passes) {
        const Pass *pass = lfirst(cell);
        for (size_t i = 0; i < pass->keys.count; i++)
            offer_partial(partials, (KeyedPartial){pass, pass->combinations[i], NULL},
                          keys + width * partials->count);
    }
    return true;
}

KeyedPartials *list_partials(Lookup *lookup)
{
    const Request *request = lookup->request;
    KeyedPartials *partials = palloc0(sizeof(KeyedPartials));
    ListCell *cell;

    if (lookup->added > 0 && lookup->plain && needs_every_group(request)) {
        refuse(lookup, REFUSAL_TOO_WIDE, "rows that have changed may form a new group");
        return NULL;
    }
    lookup->reply->exact = lookup->added == 0 && lookup->missed == 0;
    lookup->reply->rows_known = lookup->reply->exact && lookup->removed == 0;
    partials->lookup = lookup;
    partials->calls = palloc(sizeof(CallState) * list_length(lookup->analysis->calls));
    foreach (cell, lookup->analysis->calls)
        call_state_init(&partials->calls[foreach_current_index(cell)], lfirst(cell));
    if (offer_combinations(partials))
        return partials;
    refuse(lookup, REFUSAL_UNSUPPORTED,
           psprintf("the query needs more than %d partial aggregates", MOST_PARTIALS));
    return NULL;
}

void note_removals(Removals *removals, const KeyedPartial *partial)
{
    const Origin *origin = partial->combination->origin;

    if (!OidIsValid(origin->table) || list_member_oid(removals->tables, origin->table))
        return;
    removals->tables = lappend_oid(removals->tables, origin->table);
    removals->rows += origin->removed;
}

Allowance allowance_of(const Lookup *lookup, const Removals *removals, int times)
{
    return (Allowance){.removed = (removals->rows + lookup->removed) * times, .added = lookup->added};
}

/* An approx_ call goes by the estimate. Unchanged SQL keeps a group in doubt, for the statement to check. */
GroupFate fate_of_group(Lookup *lookup, const Outcome *rows)
{
    bool in_doubt = !rows->exact && rows->answer.may_be_empty;

    if (!lookup->plain || !in_doubt)
        return rows->answer.estimate < HALF_A_ROW ? GROUP_LEFT_OUT : GROUP_KEPT;
    if (follows_intervals(lookup->request))
        return GROUP_KEPT;
    refuse(lookup, REFUSAL_TOO_WIDE, GROUP_IN_DOUBT);
    return GROUP_REFUSED;
}
