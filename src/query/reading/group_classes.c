#include "query/reading/group_classes.h"

#include "query/sources/unavailable.h"

const Refusal *read_group_values(const SegmentView *view)
{
    EACH_AXIS (column, view->group_mask)
        if (contents_values(view->contents, column) == NULL)
            return refuse_unreadable(view->contents);
    return NULL;
}

GroupClasses start_group_classes(const SegmentView *view, const GroupTable *groups)
{
    GroupClasses classes = {
        .view = view, .groups = groups, .of_group = palloc0(sizeof(int) * (groups->count + 1))};
    double combinations = 1;

    EACH_AXIS (column, view->group_mask)
        combinations *= (double)view->directory->dictionary_sizes[column];

    /* Groups that differ only in columns that the query does not use share one evaluation. */
    if (combinations < (double)groups->count)
        classes.of_values = palloc0(sizeof(int) * ((size_t)combinations + 1));
    return classes;
}

/* Returns the place of the group's values in `of_values`. */
static size_t set_group_inputs(const GroupClasses *classes, size_t group)
{
    const SegmentView *view = classes->view;
    size_t combination = 0;

    EACH_AXIS (g, view->reading->analysis->inputs.group_columns) {
        int input = FIRST_GROUP_INPUT + g;
        int column = view->places[input];
        size_t id = packed_at(&classes->groups->ids[column], group);

        combination = combination * view->directory->dictionary_sizes[column] + id;
        set_input(view->reading->evaluator, input, view->contents->values[column][id]);
    }
    return combination;
}

int classify_group(GroupClasses *classes, size_t group)
{
    const Reading *reading = classes->view->reading;
    size_t combination = set_group_inputs(classes, group);
    int *known = classes->of_values != NULL ? &classes->of_values[combination] : &classes->of_group[group];

    if (*known == 0) {
        CHECK_FOR_INTERRUPTS();
        evaluator_reset(reading->evaluator);
        *known = classify(reading->evaluator, reading->analysis->dimensions.groups) + CLASS_BIAS;
    }
    classes->of_group[group] = *known;
    return *known - CLASS_BIAS;
}
