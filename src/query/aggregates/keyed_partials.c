#include "query/aggregates/keyed_partials.h"

#include "nodes/nodeFuncs.h"

#define MOST_PARTIALS 8000000

void load_partial(const KeyedPartials *all, const KeyedPartial *keyed)
{
    Evaluator *evaluator = all->aggregating.evaluator;
    const Dimensions *dimensions = &all->aggregating.analysis->dimensions;
    const int *classes = keyed->partial->classes;
    int place = 1;

    CHECK_FOR_INTERRUPTS();
    evaluator_reset(evaluator);
    load_class(evaluator, dimensions->groups, classes[0]);
    EACH_AXIS (input, keyed->pass->axes) {
        load_class(evaluator, dimensions->axes[input], classes[place]);
        place++;
    }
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
static void offer_partial(KeyedPartials *all, const Pass *pass, const Partial *partial, NullableDatum *keys)
{
    const Analysis *analysis = all->aggregating.analysis;
    Evaluator *evaluator = all->aggregating.evaluator;
    KeyedPartial keyed = {.pass = pass, .partial = partial, .keys = keys};
    ListCell *cell;

    load_partial(all, &keyed);
    foreach (cell, analysis->clauses)
        if (!holds(evaluator, lfirst(cell)))
            return;

    foreach (cell, analysis->keys)
        keys[foreach_current_index(cell)] = lasting_value(evaluator, lfirst(cell));
    all->items[all->count++] = keyed;
    if (is_estimated(partial))
        all->rows_known = false;
}

static const Refusal *offer_partials(KeyedPartials *all, const Partials *partials)
{
    size_t width = list_length(all->aggregating.analysis->keys);
    size_t most = 0;

    for (int p = 0; p < partials->table_count; p++)
        most += partial_count(&partials->tables[p]);
    if (most > MOST_PARTIALS)
        return refuse(REFUSAL_UNSUPPORTED,
                      psprintf("the query needs more than %d partial aggregates", MOST_PARTIALS));

    NullableDatum *keys = MemoryContextAllocHuge(CurrentMemoryContext, sizeof(NullableDatum) * width * most);
    all->items = palloc(sizeof(KeyedPartial) * most);
    for (int p = 0; p < partials->table_count; p++) {
        const PartialTable *table = &partials->tables[p];

        for (size_t i = 0; i < partial_count(table); i++)
            if (!table->items[i]->is_empty)
                offer_partial(all, table->pass, table->items[i], keys + width * all->count);
    }
    return NULL;
}

const Refusal *key_partials(const Aggregating *aggregating, const Partials *partials, KeyedPartials **result)
{
    const Analysis *analysis = aggregating->analysis;
    const Unseen *unseen = &partials->unseen;

    if (unseen->added > 0 && analysis->plain && needs_every_group(analysis->request))
        return refuse(REFUSAL_TOO_WIDE, "rows that have changed may form a new group");

    KeyedPartials *all = palloc(sizeof(KeyedPartials));
    *all = (KeyedPartials){.aggregating = *aggregating,
                           .calls = start_calls(aggregating, partials->unspelled),
                           .unseen = *unseen,
                           .has_every_group = unseen->added == 0 && unseen->missed == 0,
                           .rows_known = sees_every_row(unseen)};
    *result = all;
    return offer_partials(all, partials);
}
