#include "query/reading/read_kept_rows.h"

#include "query/conditions/class_memo.h"
#include "query/reading/group_classes.h"
#include "query/sources/unavailable.h"

static void copy_input(const SegmentView *view, const Row *kept, int input, KnownRow *row)
{
    row->value_classes[input] = row_class(kept, view->places[input]);
    row->keys[input] = kept->keys[view->places[input]];
}

static int class_of_kept_value(const SegmentView *view, int input, ValueClass value_class, int64_t key)
{
    Dimension *dimension = dimension_of_axis(view, input);

    if (value_class != CLASS_FINITE || !key_tells_value(dimension->type, key))
        return class_of_axis_value(view, input, value_class, key);

    int class = remembered_class(dimension, key);
    if (class != CLASS_NOT_KNOWN)
        return class;
    set_axis_input(view->reading->evaluator, dimension, coding_of_axis(view, input), value_class, key);
    return learn_class(view->reading->evaluator, dimension, key);
}

static void add_kept_row(const SegmentView *view, const Row *kept, int group_class, uint64_t times,
                         PartialTable *table)
{
    const Pass *pass = table->pass;
    KnownRow row;

    CHECK_FOR_INTERRUPTS();
    if (group_class == FILTERED_OUT || times == 0)
        return;
    EACH_AXIS (input, pass->axes) {
        int axis = view->places[input];

        row.axis_classes[input] = class_of_kept_value(view, input, row_class(kept, axis), kept->keys[axis]);
        if (row.axis_classes[input] == FILTERED_OUT)
            return;
    }

    row.group_class = group_class;
    row.times = times;
    for (int m = 0; m < pass->measure_count; m++)
        copy_input(view, kept, pass->inputs[m], &row);
    if (pass->quantile_axis != NO_AXIS)
        copy_input(view, kept, pass->quantile_axis, &row);
    add_known_row(table, view->origin, &row);
}

static const Row *row_of_value(Row *room, ValueClass class, int64_t key)
{
    room->specials = 0;
    row_set(room, 0, class, key);
    return room;
}

/* One column with no groups is kept as a histogram, with a bucket for each distinct value. */
static void read_distinct_values(const SegmentView *view, const Histogram *histogram, int group_class,
                                 PartialTable *table)
{
    Row *room = palloc(row_bytes(1));

    for (int special = 0; special < SPECIAL_CLASSES; special++) {
        uint64_t times = (uint64_t)histogram->specials[special];

        add_kept_row(view, row_of_value(room, special, 0), group_class, times, table);
    }
    for (size_t bucket = 0; bucket < histogram->count; bucket++) {
        uint64_t times = (uint64_t)(histogram->before[bucket + 1] - histogram->before[bucket]);

        add_kept_row(view, row_of_value(room, CLASS_FINITE, histogram->low[bucket]), group_class, times,
                     table);
    }
}

const Refusal *read_kept_rows(const SegmentView *view, PartialTable *table)
{
    const Tree *tree = contents_tree(view->contents);

    if (tree == NULL)
        return refuse_unreadable(view->contents);
    RETURN_IF_REFUSED(read_group_values(view));

    GroupClasses groups = start_group_classes(view, &view->contents->tree_groups);
    for (size_t i = 0; i < tree->rows.count; i++) {
        const Row *kept = row_at(&tree->rows, i);

        add_kept_row(view, kept, class_of_group(&groups, kept->group), 1, table);
    }
    if (!tree->joint && tree->group_count > 0)
        read_distinct_values(view, &tree->histograms[0], class_of_group(&groups, 0), table);
    return NULL;
}
