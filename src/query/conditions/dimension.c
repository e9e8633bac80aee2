#include "query/conditions/dimension.h"

#include "pg/keys.h"
#include "query/conditions/probe_choice.h"

Dimension *new_dimension(int axis, Oid type)
{
    Dimension *dimension = palloc(sizeof(Dimension));

    *dimension = (Dimension){.axis = axis, .type = type, .classes = palloc0(sizeof(ClassTable))};
    return dimension;
}

void prepare_probes(Dimension *dimension)
{
    if (dimension->has_probes)
        return;
    dimension->filter_probes = choose_probes(dimension->filters);
    dimension->term_probes = choose_probes(dimension->terms);
    dimension->has_probes = true;
}

bool passes_filters(Evaluator *evaluator, const Dimension *dimension)
{
    ListCell *cell;

    foreach (cell, dimension->filters)
        if (!holds(evaluator, lfirst(cell)))
            return false;
    return true;
}

/* Only now, since an analysis that is made for the planner never classifies a row. */
static void start_class_table(const Evaluator *evaluator, const Dimension *dimension)
{
    MemoryContext caller = MemoryContextSwitchTo(evaluator->context.ecxt_per_query_memory);
    ClassTable *classes = dimension->classes;

    tuples_init(&classes->terms, dimension->terms);
    classes->next = palloc(sizeof(NullableDatum) * list_length(dimension->terms));
    classes->started = true;
    MemoryContextSwitchTo(caller);
}

static NullableDatum value_of_term(Evaluator *evaluator, const Dimension *dimension, Formula *term,
                                   const Signature *known)
{
    Datum value;

    if (known != NULL && value_in_signature(&dimension->term_probes, known, term, &value))
        return (NullableDatum){.value = value};
    return evaluate(evaluator, term);
}

int class_of_terms(Evaluator *evaluator, const Dimension *dimension, const Signature *known)
{
    ClassTable *classes = dimension->classes;
    ListCell *cell;

    /* With no terms there is one class, which the first row has numbered. */
    if (classes->started && dimension->terms == NIL)
        return 0;
    if (!classes->started)
        start_class_table(evaluator, dimension);

    foreach (cell, dimension->terms)
        classes->next[foreach_current_index(cell)] = value_of_term(evaluator, dimension, lfirst(cell), known);
    return tuples_intern(&classes->terms, classes->next);
}

int classify(Evaluator *evaluator, const Dimension *dimension)
{
    if (!passes_filters(evaluator, dimension))
        return FILTERED_OUT;
    return class_of_terms(evaluator, dimension, NULL);
}

static NullableDatum value_of_axis(Oid type, AxisCoding coding, ValueClass class, int64_t key)
{
    NullableDatum value = {.isnull = class == CLASS_NULL};

    if (class == CLASS_FINITE)
        value.value = respelled(type, coding.spelling, datum_of_key(type, coding.coding, key));
    else if (class != CLASS_NULL)
        value.isnull = !datum_of_special(type, class, &value.value);
    return value;
}

void set_axis_input(Evaluator *evaluator, const Dimension *dimension, AxisCoding coding, ValueClass class,
                    int64_t key)
{
    evaluator_reset(evaluator);

    MemoryContext caller = MemoryContextSwitchTo(evaluator->context.ecxt_per_tuple_memory);
    set_input(evaluator, dimension->axis, value_of_axis(dimension->type, coding, class, key));
    MemoryContextSwitchTo(caller);
}

int classify_value(Evaluator *evaluator, const Dimension *dimension, AxisCoding coding, ValueClass class,
                   int64_t key)
{
    set_axis_input(evaluator, dimension, coding, class, key);
    return classify(evaluator, dimension);
}

void load_class(Evaluator *evaluator, const Dimension *dimension, int class)
{
    const NullableDatum *values = dimension->classes->terms.values[class];
    ListCell *cell;

    foreach (cell, dimension->term_inputs)
        set_input(evaluator, lfirst_int(cell), values[foreach_current_index(cell)]);
}

int class_count(const Dimension *dimension)
{
    return (int)dimension->classes->terms.images.count;
}
