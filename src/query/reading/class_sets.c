#include "query/reading/class_sets.h"

#include <float.h>

#include "pg/keys.h"
#include "query/conditions/class_ranges.h"
#include "synopsis/estimates/normal.h"
#include "synopsis/tree/tree_textbook.h"

/* A rounded value lies up to a key from its own. With one more, the search sees a key beyond it. */
#define ROUNDING_REACH 2
/* A bound that is this near to a whole number of raw units has missed it only by rounding. */
#define WHOLE_TOLERANCE 1e-6

/* The nearest key that the type can hold. */
static int64_t key_near(Oid type, Coding coding, Real raw)
{
    int64_t least = PG_INT64_MIN;
    int64_t most = PG_INT64_MAX;

    if (coding.floating) {
        Real largest = type == FLOAT4OID ? FLT_MAX : DBL_MAX;

        return key_of_double((double)KDE_CLAMP(raw, -largest, largest));
    }
    if (is_integer_type(type)) {
        most = largest_integer(type);
        least = -most - 1;
    } else if (is_time_type(type)) {
        time_key_limits(type, &least, &most);
    }
    return (int64_t)KDE_CLAMP(raw, (Real)least, (Real)most);
}

/* The keys at which an axis that has finite values can have any mass. */
static KeyRange reach_of_axis(const Tree *tree, int axis, Oid type)
{
    Coding coding = tree->shape.codings[axis];
    KeyRange keys = {tree->extents[axis].low, tree->extents[axis].high};

    if (tree->kind == TREE_TEXTBOOK) {
        /* Whole keys are cut off towards zero, and get one more for that. */
        Real reach = NORMAL_REACH * tree->bandwidth.width[axis] + (coding.floating ? 0 : 1);
        int64_t low = key_near(type, coding, raw_value(coding, keys.low) - reach);
        int64_t high = key_near(type, coding, raw_value(coding, keys.high) + reach);

        return (KeyRange){Min(keys.low, low), Max(keys.high, high)};
    }
    if (coding.rounded)
        return (KeyRange){Max(keys.low - ROUNDING_REACH, -MAX_FLOAT_KEY),
                          Min(keys.high + ROUNDING_REACH, MAX_FLOAT_KEY)};
    return keys;
}

/* The histogram's, or else one for the whole axis, which then points into `room`. */
static Buckets buckets_of_axis(const Tree *tree, int axis, Oid type, KeyRange *room)
{
    const Histogram *histogram = &tree->histograms[axis];

    if (has_histograms(tree) && !tree->shape.codings[axis].rounded)
        return (Buckets){
            .count = histogram->count, .low = histogram->low, .high = histogram->high, .lattice = 1};
    if (tree->extents[axis].low > tree->extents[axis].high)
        return (Buckets){.count = 0, .lattice = 1};
    *room = reach_of_axis(tree, axis, type);
    return (Buckets){.count = 1, .low = &room->low, .high = &room->high, .lattice = 1};
}

static Real raw_bound(const Threshold *threshold, Coding coding)
{
    Real bound = threshold->bound * raw_per_unit(coding);

    return fabsl(bound - rintl(bound)) < WHOLE_TOLERANCE ? rintl(bound) : bound;
}

/*
 * Where a class that begins with this key begins for the textbook estimator. That integrates over real
 * numbers, so x <= 15 ends at 15, and not just short of 16.
 */
static int64_t textbook_edge(const Tree *tree, int axis, const Dimension *dimension, int64_t key)
{
    Coding coding = tree->shape.codings[axis];
    ListCell *cell;

    if (coding.floating)
        return textbook_key(tree, axis, raw_value(coding, key));

    List *thresholds =
        list_concat_copy(dimension->filter_probes.thresholds, dimension->term_probes.thresholds);
    foreach (cell, thresholds) {
        const Threshold *threshold = lfirst(cell);
        Real bound = raw_bound(threshold, coding);
        Real first_key = threshold->above ? floorl(bound) + 1 : ceill(bound);

        if (first_key == (Real)key)
            return textbook_key(tree, axis, bound) + (threshold->above ? 1 : 0);
    }
    return textbook_key(tree, axis, raw_value(coding, key));
}

/* The sets of one axis, while they are filled. */
typedef struct SetMaker {
    const Host *host;
    ClassSet *by_class;
    List *used;
} SetMaker;

/* For the caller to add to. */
static ClassSet *set_of_class(SetMaker *maker, int class)
{
    ClassSet *own = &maker->by_class[class];

    if (own->set.count == 0 && own->set.specials == 0) {
        own->class = class;
        maker->used = lappend(maker->used, own);
    }
    return own;
}

static void add_keys(SetMaker *maker, int class, KeyRange keys)
{
    if (class == FILTERED_OUT)
        return;

    ClassSet *own = set_of_class(maker, class);
    KeyRange *ranges =
        kde_grow(maker->host, (void *)own->set.ranges, own->set.count, &own->capacity, sizeof(KeyRange));

    ranges[own->set.count++] = keys;
    own->set.ranges = ranges;
}

/* Each range is stretched up to the next, so that the sets cover every key, as the kernels may. */
static void add_ranges(SetMaker *maker, const Tree *tree, int axis, const Dimension *dimension,
                       const ClassRanges *ranges)
{
    int64_t from = INT64_MIN;

    if (ranges->count == 0)
        return;
    for (size_t r = 0; r + 1 < ranges->count; r++) {
        int64_t next = ranges->items[r + 1].keys.low;

        if (tree->kind == TREE_TEXTBOOK)
            next = textbook_edge(tree, axis, dimension, next);
        if (next > from) {
            add_keys(maker, ranges->items[r].class, (KeyRange){from, next - 1});
            from = next;
        }
    }
    add_keys(maker, ranges->items[ranges->count - 1].class, (KeyRange){from, INT64_MAX});
}

static List *sets_of_ranges(const SegmentView *view, const Tree *tree, int input, const ClassRanges *ranges)
{
    const Dimension *dimension = dimension_of_axis(view, input);
    int axis = view->places[input];
    int special_classes[SPECIAL_CLASSES];

    /* These may make new classes, so they come before the classes are counted. */
    for (int special = 0; special < SPECIAL_CLASSES; special++) {
        bool occurs = tree->extents[axis].specials & CLASS_BIT(special);

        special_classes[special] = occurs ? class_of_axis_value(view, input, special, 0) : FILTERED_OUT;
    }

    SetMaker maker = {.host = view->reading->host,
                      .by_class = palloc0(sizeof(ClassSet) * (class_count(dimension) + 1))};
    add_ranges(&maker, tree, axis, dimension, ranges);
    for (int special = 0; special < SPECIAL_CLASSES; special++)
        if (special_classes[special] != FILTERED_OUT)
            set_of_class(&maker, special_classes[special])->set.specials |= CLASS_BIT(special);
    return maker.used;
}

/* Adds the most rows that the KeyRanges can hold. False if the lookup's effort is spent. */
static bool count_unsure_rows(const Host *host, const Tree *tree, int axis, const List *unsure, double *rows)
{
    ListCell *cell;

    foreach (cell, unsure) {
        ValueSet keys = {.count = 1, .ranges = lfirst(cell)};
        Quantity found;

        if (refusal_of_status(count_within(host, &(Selection){.tree = tree}, axis, keys, &found)) != NULL)
            return false;
        *rows += (double)found.most;
    }
    return true;
}

bool find_class_sets(const SegmentView *view, const Tree *tree, int input, double *effort, AxisSets *found)
{
    Dimension *dimension = dimension_of_axis(view, input);
    int axis = view->places[input];
    KeyRange room;
    Buckets buckets = buckets_of_axis(tree, axis, dimension->type, &room);
    AxisSearch search = {.coding = {tree->shape.codings[axis], view->origin->spellings[input]},
                         .buckets = &buckets,
                         .may_cut = true,
                         .effort = effort};
    ClassRanges ranges;

    *found = (AxisSets){.input = input};
    if (!find_class_ranges(view->reading->evaluator, dimension, &search, &ranges))
        return false;
    if (!count_unsure_rows(view->reading->host, tree, axis, ranges.unsure, &found->unsure_rows))
        return false;
    found->sets = sets_of_ranges(view, tree, input, &ranges);
    return true;
}
