#include "query/reading/read_tree.h"

#include "query/reading/class_sets.h"
#include "query/reading/group_classes.h"
#include "query/reading/read_box.h"
#include "query/reading/sample_limits.h"
#include "query/sources/unavailable.h"

/* For a tree as first choice. Boxes of different groups walk different cells, so they count once. */
#define FEW_BOXES 32
/* In evaluations of an expression. The first only foresees a cost, since a walk counts its own work. */
#define EFFORT_A_BOX 300
#define EFFORT_A_CLASS_RANGE 70

/* The boxes of a pass, before any is read. */
typedef struct BoxPlan {
    const Tree *tree;
    AxisSets axes[KDE_MAX_DIMS];
    int axis_count;
    double boxes;  /* for each class of the groups */
    double effort; /* that dividing the axes took */
    int group_class_count;
    uint32_t *groups;    /* those of each class, one class after the other */
    size_t *first_group; /* of each class, and one more for the end */
} BoxPlan;

/* False if that takes more effort than so many boxes are worth. */
static bool divide_axes(const SegmentView *view, const Pass *pass, double most_boxes, BoxPlan *plan)
{
    double allowed = Min(*view->reading->host->effort, most_boxes * EFFORT_A_CLASS_RANGE);
    double effort = allowed;

    plan->boxes = 1;
    plan->axis_count = 0;
    EACH_AXIS (input, pass->axes) {
        AxisSets *axis = &plan->axes[plan->axis_count++];

        if (!find_class_sets(view, plan->tree, input, &effort, axis))
            return false;
        plan->boxes *= list_length(axis->sets);
    }
    plan->effort = allowed - effort;
    return true;
}

/* A counting sort, which leaves out the groups that the filters do. */
static void divide_groups(const SegmentView *view, BoxPlan *plan)
{
    GroupClasses classes = start_group_classes(view, &view->contents->tree_groups);
    size_t count = classes.groups->count;

    /* Only then is it known how many classes there are. */
    for (size_t g = 0; g < count; g++)
        (void)class_of_group(&classes, g);
    int class_total = class_count(view->reading->analysis->dimensions.groups);

    size_t *first = palloc0(sizeof(size_t) * (class_total + 1));
    for (size_t g = 0; g < count; g++)
        if (class_of_group(&classes, g) != FILTERED_OUT)
            first[class_of_group(&classes, g) + 1]++;
    for (int c = 0; c < class_total; c++)
        first[c + 1] += first[c];

    size_t *filled = palloc0(sizeof(size_t) * class_total);
    plan->groups = palloc(sizeof(uint32_t) * count);
    for (size_t g = 0; g < count; g++) {
        int class = class_of_group(&classes, g);

        if (class == FILTERED_OUT)
            continue;
        plan->groups[first[class] + filled[class]] = (uint32_t)g;
        filled[class]++;
    }
    plan->first_group = first;
    plan->group_class_count = class_total;
}

/* A whole tree is exact, so its work is never thrown away; and one axis of all groups is two searches. */
static bool costs_effort(const Tree *tree)
{
    return tree->kind != TREE_WHOLE && tree->joint;
}

static bool is_affordable(const BoxPlan *plan, const Pass *pass, double most_boxes, double effort_left)
{
    int walks_a_box = pass->measure_count + (pass->needs_rows ? 1 : 0);
    double least_effort =
        costs_effort(plan->tree) ? plan->effort + plan->boxes * EFFORT_A_BOX * walks_a_box : 0;

    if (plan->boxes > most_boxes || plan->boxes * plan->group_class_count > MAX_RESULT_GROUPS)
        return false;
    return least_effort <= effort_left;
}

/* The sums of a whole table's tree may be rounded where those of its rows are not. */
static bool rows_sum_better(const SegmentView *view, const Tree *tree, const Pass *pass)
{
    if (tree->kind != TREE_WHOLE)
        return false;
    for (int m = 0; m < pass->measure_count; m++) {
        int input = pass->inputs[m];
        bool sums_integers = (pass->wanted[m] & WANT_SUM) && !view->origin->codings[input].floating;

        if (sums_integers && !tree_sums_exactly(tree, view->places[input]))
            return true;
    }
    return false;
}

/* The box that is being put together, with its class in each dimension. */
typedef struct NextBox {
    Selection selection;
    int classes[1 + KDE_MAX_DIMS];
} NextBox;

/* For every class of each axis from this one on. */
static const Refusal *read_boxes(const SegmentView *view, const BoxPlan *plan, int place, NextBox *next,
                                 PartialTable *table)
{
    ListCell *cell;

    if (place == plan->axis_count)
        return read_box(view, &next->selection, next->classes, table);

    int axis = view->places[plan->axes[place].input];
    next->selection.box.constrained |= 1U << axis;
    foreach (cell, plan->axes[place].sets) {
        const ClassSet *own = lfirst(cell);

        next->classes[1 + place] = own->class;
        next->selection.box.sets[axis] = own->set;
        RETURN_IF_REFUSED(read_boxes(view, plan, place + 1, next, table));
    }
    return NULL;
}

static const Refusal *read_group_class(const SegmentView *view, const BoxPlan *plan, int class,
                                       PartialTable *table)
{
    size_t first = plan->first_group[class];
    size_t count = plan->first_group[class + 1] - first;

    /* The class may have been met only in another segment. */
    if (count == 0)
        return NULL;

    NextBox next = {.selection = {.tree = plan->tree,
                                  .groups = count < plan->tree->group_count ? plan->groups + first : NULL,
                                  .group_count = count,
                                  .cautious = view->reading->analysis->plain},
                    .classes = {class}};
    return read_boxes(view, plan, 0, &next, table);
}

/* Such a row may be counted in the wrong class: it is gone from one, and has come to another. */
static void allow_for_unsure_rows(const BoxPlan *plan, Unseen *unseen)
{
    double rows = 0;

    for (int a = 0; a < plan->axis_count; a++)
        rows += plan->axes[a].unsure_rows;
    unseen->added += rows;
    unseen->removed += rows;
}

const Refusal *read_tree(const SegmentView *view, TreeRole role, PartialTable *table, Unseen *unseen,
                         bool *done)
{
    const Reading *reading = view->reading;
    const Pass *pass = table->pass;
    double most_boxes = role == TREE_AS_FIRST_CHOICE ? FEW_BOXES : MAX_RESULT_GROUPS;
    BoxPlan plan = {.tree = contents_tree(view->contents)};

    *done = false;
    if (plan.tree == NULL)
        return refuse_unreadable(view->contents);
    if (role == TREE_AS_FIRST_CHOICE && rows_sum_better(view, plan.tree, pass))
        return NULL;

    if (!divide_axes(view, pass, most_boxes, &plan))
        return NULL;
    RETURN_IF_REFUSED(read_group_values(view));
    divide_groups(view, &plan);
    if (!is_affordable(&plan, pass, most_boxes, *reading->host->effort))
        return NULL;

    RETURN_IF_REFUSED(allow_for_textbook_sample(view, plan.tree, pass, unseen));
    allow_for_unsure_rows(&plan, unseen);
    if (costs_effort(plan.tree))
        *reading->host->effort -= plan.effort;

    /* A quantile's boxes point into the tree. */
    if (pass->quantile_axis != NO_AXIS && reading->holder != NULL)
        hold_contents(view->contents, reading->holder);
    for (int c = 0; c < plan.group_class_count; c++)
        RETURN_IF_REFUSED(read_group_class(view, &plan, c, table));
    *done = true;
    return NULL;
}
