/*
 * A pass over a tree: one box for each combination. A table that is kept whole can also be read row by row.
 */
#include "query/reading/read_segment.h"

#include <float.h>

#include "nodes/nodeFuncs.h"

#include "pg/keys.h"
#include "synopsis/estimates/normal.h"
#include "synopsis/tree/tree_textbook.h"

/*
 * In evaluations of an expression. The first only foresees that a pass is too costly, since a walk counts its
 * own work. Boxes of different groups walk different cells, so they count once.
 */
#define EFFORT_A_BOX 300
#define EFFORT_A_CLASS_RANGE 70

/* The values of one class of an axis. */
typedef struct ClassSet {
    int class;
    ValueSet set;
    size_t capacity;
} ClassSet;

typedef struct TreePass {
    Lookup *lookup;
    Pass *pass;
    const View *view;
    const Tree *tree;
    int axis_count, inputs[KDE_MAX_DIMS];
    List *sets[KDE_MAX_DIMS]; /* ClassSets */
    double doubt;
    int classes[1 + KDE_MAX_DIMS];
    Selection selection;
} TreePass;

static int64_t key_near(Oid type, Coding coding, Real raw)
{
    int64_t least = type == INT2OID   ? PG_INT16_MIN
                    : type == INT4OID ? PG_INT32_MIN
                                      : PG_INT64_MIN,
            most = -(least + 1);
    Real largest = type == FLOAT4OID ? FLT_MAX : DBL_MAX;

    if (coding.floating)
        return key_of_double((double)KDE_CLAMP(raw, -largest, largest));
    if (is_time_type(type))
        time_key_limits(type, &least, &most);
    return (int64_t)KDE_CLAMP(raw, (Real)least, (Real)most);
}

/* Kernels reach beyond the data, and a rounded value lies up to a key from its own. */
static Buckets buckets_of_axis(const Tree *tree, int axis, Oid type)
{
    const Histogram *histogram = &tree->histograms[axis];
    const Extent *extent = &tree->extents[axis];
    Coding coding = tree->shape.codings[axis];
    int64_t *ends = palloc(2 * sizeof(int64_t));

    if (has_histograms(tree) && !coding.rounded)
        return (Buckets){histogram->count, histogram->low, histogram->high, 1};
    ends[0] = extent->low;
    ends[1] = extent->high;
    if (tree->kind == TREE_TEXTBOOK && extent->low <= extent->high) {
        Real reach = NORMAL_REACH * tree->bandwidth.width[axis] + !coding.floating;
        ends[0] = Min(ends[0], key_near(type, coding, raw_value(coding, ends[0]) - reach));
        ends[1] = Max(ends[1], key_near(type, coding, raw_value(coding, ends[1]) + reach));
    } else if (coding.rounded && extent->low <= extent->high) {
        ends[0] = Max(ends[0] - 2, -MAX_FLOAT_KEY);
        ends[1] = Min(ends[1] + 2, MAX_FLOAT_KEY);
    }
    return (Buckets){extent->low <= extent->high, &ends[0], &ends[1], 1};
}

/* The textbook estimator integrates over real numbers, so x <= 15 ends at 15, and not just short of 16. */
static int64_t textbook_edge(const TreePass *run, const Dimension *dimension, int64_t key)
{
    int axis = run->view->places[dimension->axis];
    Coding coding = run->tree->shape.codings[axis];
    List *thresholds =
        list_concat_copy(dimension->filter_probes.thresholds, dimension->term_probes.thresholds);
    ListCell *cell;

    foreach (cell, coding.floating ? NIL : thresholds) {
        const Threshold *threshold = lfirst(cell);
        Real bound = threshold->bound * raw_per_unit(coding);
        bound = fabsl(bound - rintl(bound)) < 1e-6 ? rintl(bound) : bound;
        if ((threshold->above ? floorl(bound) + 1 : ceill(bound)) == (Real)key)
            return textbook_key(run->tree, axis, bound) + threshold->above;
    }
    return textbook_key(run->tree, axis, raw_value(coding, key));
}

static ClassSet *set_of_class(ClassSet *sets, List **used, int class)
{
    if (sets[class].set.count == 0 && sets[class].set.specials == 0)
        *used = lappend(*used, &sets[class]);
    sets[class].class = class;
    return &sets[class];
}

static List *sets_of_class_ranges(TreePass *run, Dimension *dimension, const ClassRanges *class_ranges)
{
    int axis = run->view->places[dimension->axis], specials[SPECIAL_CLASSES];
    int64_t from = INT64_MIN;
    List *used = NIL;

    for (int c = 0; c < SPECIAL_CLASSES; c++)
        specials[c] =
            run->tree->extents[axis].specials & CLASS_BIT(c)
                ? classify_value(&run->lookup->evaluator, dimension, run->tree->shape.codings[axis], c, 0)
                : FILTERED_OUT;
    ClassSet *sets = palloc0(sizeof(ClassSet) * (class_count(dimension) + 1));
    for (size_t s = 0; s < class_ranges->count; s++) {
        bool last = s + 1 == class_ranges->count;
        int64_t next = last ? INT64_MAX : class_ranges->items[s + 1].keys.low;
        next =
            last || run->tree->kind != TREE_TEXTBOOK ? next : Max(textbook_edge(run, dimension, next), from);
        if (class_ranges->items[s].class != FILTERED_OUT && (last || next > from)) {
            ClassSet *own = set_of_class(sets, &used, class_ranges->items[s].class);
            KeyRange *ranges = kde_grow(&run->lookup->host, (void *)own->set.ranges, own->set.count,
                                        &own->capacity, sizeof(KeyRange));
            ranges[own->set.count++] = (KeyRange){from, last ? next : next - 1};
            own->set.ranges = ranges;
        }
        from = next;
    }
    for (int c = 0; c < SPECIAL_CLASSES; c++)
        if (specials[c] != FILTERED_OUT)
            set_of_class(sets, &used, specials[c])->set.specials |= CLASS_BIT(c);
    return used;
}

/* The rows whose rounded values may be of a class that no key has. */
static double rows_in_doubt(const TreePass *run, int axis, const List *ranges)
{
    double rows = 0;

    for (int i = 0; i < list_length(ranges); i++) {
        Quantity found;
        if (!accept_status(run->lookup, count_within(&run->lookup->host, &(Selection){.tree = run->tree},
                                                     axis, (ValueSet){0, 1, list_nth(ranges, i)}, &found)))
            break;
        rows += (double)found.most;
    }
    return rows;
}

static bool is_exact(const Estimate *estimate)
{
    return !estimate->unbounded && estimate->rows.least == estimate->rows.most &&
           estimate->sum.least == estimate->sum.most && estimate->possible == estimate->sure;
}

/* Exact sums go back to being integers, so that they come out as the server's own would. */
static bool add_as_totals(Totals *totals, Coding coding, const Estimate *estimate)
{
    Real unit = raw_per_unit(coding), largest = Max(fabsl(estimate->lowest), fabsl(estimate->highest)) * unit;

    if (!is_exact(estimate) || coding.floating ||
        (estimate->lowest <= estimate->highest && largest * estimate->rows.value > 0x1p50L))
        return false;
    totals->values += (double)estimate->rows.value;
    totals->specials |= estimate->sure;
    totals->sum += (UInt128)(Int128)llroundl(estimate->sum.value * unit);
    if (estimate->lowest <= estimate->highest) {
        totals->low = Min(totals->low, llroundl(estimate->lowest * unit));
        totals->high = Max(totals->high, llroundl(estimate->highest * unit));
    }
    return true;
}

static bool is_refused(const TreePass *run)
{
    return run->lookup->reply->refusal.kind != REFUSAL_NONE;
}

/* Empty if it refuses the lookup. */
static Estimate estimate_box(TreePass *run, int input, unsigned wanted)
{
    int axis = input != NO_AXIS ? run->view->places[input] : NO_AXIS;
    Estimate estimate;

    if (!accept_status(run->lookup,
                       estimate_selection(&run->lookup->host, &run->selection, axis, wanted, &estimate)))
        return no_estimate();
    return estimate;
}

static bool has_average(const Pass *pass)
{
    for (int i = 0; i < list_length(pass->calls); i++)
        if (((const BoundCall *)list_nth(pass->calls, i))->call->kind == CALL_AVG)
            return true;
    return false;
}

static void add_one_box(TreePass *run)
{
    Pass *pass = run->pass;
    Estimate rows = pass->needs_rows ? estimate_box(run, NO_AXIS, 0) : no_estimate();
    unsigned deviations = run->lookup->z > 0 && has_average(pass) ? WANT_SQUARES : 0;

    if (pass->needs_rows && rows.rows.most == 0 && !rows.unbounded)
        return;
    Combination *combination = find_combination(run->lookup, pass, run->view->origin, run->classes);
    if (is_exact(&rows))
        combination->rows += (double)rows.rows.value;
    else
        estimate_add(&combination_estimates(pass, combination)[0], rows);
    for (int m = 0; m < pass->measure_count; m++) {
        Estimate column = estimate_box(run, pass->columns[m], (pass->wanted[m] & WANT_SUM) | deviations);
        if (!add_as_totals(&combination->totals[m], run->view->origin->codings[pass->columns[m]], &column))
            estimate_add(&combination_estimates(pass, combination)[1 + m], column);
        if (run->tree->extents[run->view->places[pass->columns[m]]].specials & CLASS_BIT(CLASS_NULL))
            combination->nullable |= 1U << m;
    }
    if (pass->spread_axis != NO_AXIS) {
        AxisSelection *box = palloc(sizeof(AxisSelection));
        *box = (AxisSelection){run->selection, run->view->places[pass->spread_axis]};
        add_box(run->lookup, combination_spread(combination), box);
    }
}

/* For every class of each axis from this one on. */
static void add_boxes(TreePass *run, int place)
{
    ListCell *cell;

    if (is_refused(run))
        return;
    if (place == run->axis_count) {
        add_one_box(run);
        return;
    }
    int axis = run->view->places[run->inputs[place]];
    run->selection.box.constrained |= 1U << axis;
    foreach (cell, run->sets[place]) {
        run->classes[1 + place] = ((ClassSet *)lfirst(cell))->class;
        run->selection.box.sets[axis] = ((ClassSet *)lfirst(cell))->set;
        add_boxes(run, place + 1);
    }
}

/*
 * The groups of each class, one after the other; `first` has where each class begins, and one more for the
 * end.
 */
static uint32_t *groups_by_class(GroupClasses *classes, size_t **first)
{
    size_t count = classes->groups->count;
    uint32_t *groups = palloc(sizeof(uint32_t) * (count + 1));

    for (size_t g = 0; g < count; g++)
        (void)class_of_group(classes, g);
    int kinds = class_count(&classes->lookup->analysis->groups);
    *first = palloc0(sizeof(size_t) * (kinds + 2));
    for (size_t g = 0; g < count; g++)
        (*first)[class_of_group(classes, g) + 2] += class_of_group(classes, g) != FILTERED_OUT;
    for (int k = 0; k < kinds; k++)
        (*first)[k + 2] += (*first)[k + 1];
    for (size_t g = 0; g < count; g++)
        if (class_of_group(classes, g) != FILTERED_OUT)
            groups[(*first)[class_of_group(classes, g) + 1]++] = (uint32_t)g;
    return groups;
}

/* The tree's sums are rounded where those of the rows themselves are not. */
static bool rows_sum_better(const TreePass *run)
{
    for (int m = 0; run->tree->kind == TREE_WHOLE && m < run->pass->measure_count; m++) {
        const Extent *extent = &run->tree->extents[run->view->places[run->pass->columns[m]]];
        if ((run->pass->wanted[m] & WANT_SUM) &&
            !run->view->origin->codings[run->pass->columns[m]].floating && extent->low <= extent->high &&
            fmax(fabs((double)extent->low), fabs((double)extent->high)) * run->tree->row_count > 0x1p50)
            return true;
    }
    return false;
}

/*
 * A rounded column knows its values only as doubles, so it must see the numerics that it is compared with as
 * such.
 */
static Node *round_bounds(Node *node, void *unused)
{
    OpExpr *comparison = (OpExpr *)expression_tree_mutator(node, round_bounds, NULL);
    ListCell *cell;

    if (node == NULL || !IsA(node, OpExpr) || comparison->opresulttype != BOOLOID ||
        !(IsA(linitial(comparison->args), Param) || IsA(llast(comparison->args), Param)))
        return (Node *)comparison;
    foreach (cell, comparison->args) {
        Const *bound = lfirst(cell);
        if (IsA(bound, Const) && bound->consttype == NUMERICOID && !bound->constisnull)
            bound->constvalue = numeric_of_double(
                DatumGetFloat8(DirectFunctionCall1(numeric_float8_no_overflow, bound->constvalue)));
    }
    return (Node *)comparison;
}

static List *with_rounded_bounds(const List *formulas)
{
    List *rounded = NIL;

    for (int i = 0; i < list_length(formulas); i++)
        rounded = lappend(rounded, formula_of((Expr *)round_bounds(
                                       (Node *)((const Formula *)list_nth(formulas, i))->expression, NULL)));
    return rounded;
}

static bool divide_axis(TreePass *run, Dimension *dimension, double *effort)
{
    int axis = run->view->places[dimension->axis];
    Coding coding = run->tree->shape.codings[axis];
    Buckets buckets = buckets_of_axis(run->tree, axis, dimension->type);
    List *filters = dimension->filters, *terms = dimension->terms;
    ClassRanges class_ranges;

    if (coding.rounded) {
        dimension->filters = with_rounded_bounds(filters);
        dimension->terms = with_rounded_bounds(terms);
        dimension->has_probes = false;
    }
    bool found =
        find_class_ranges(&run->lookup->evaluator, dimension, coding, &buckets, true, effort, &class_ranges);
    dimension->filters = filters;
    dimension->terms = terms;
    dimension->has_probes &= !coding.rounded;
    if (found) {
        run->doubt += rows_in_doubt(run, axis, class_ranges.doubtful);
        run->inputs[run->axis_count] = dimension->axis;
        run->sets[run->axis_count++] = sets_of_class_ranges(run, dimension, &class_ranges);
    }
    return found;
}

/*
 * Of its columns, the textbook estimator knows only the values that it has sampled, and its kernels blur
 * those. That is no ground for the promise of unchanged SQL. False if it refuses.
 */
static bool allow_for_unsampled_values(const TreePass *run)
{
    Lookup *lookup = run->lookup;
    const Pass *pass = run->pass;
    bool reads_values = pass->axes != 0 || pass->measure_count > 0 || pass->spread_axis != NO_AXIS;
    double points = (double)run->tree->rows.count;

    if (run->tree->kind != TREE_TEXTBOOK || !reads_values)
        return true;
    if (lookup->plain)
        return refuse(lookup, REFUSAL_TOO_WIDE, "the synopsis was built with calibrate => false");
    if (pass->axes != 0 && points < run->tree->row_count)
        lookup->missed = Max(lookup->missed, run->tree->row_count / Max(points, 1));
    return true;
}

bool run_tree_pass(Lookup *lookup, Pass *pass, const View *view, double most_boxes, bool *done)
{
    TreePass run = {.lookup = lookup, .pass = pass, .view = view, .tree = contents_tree(view->contents)};
    double boxes = 1, effort = Min(lookup->effort, most_boxes * EFFORT_A_CLASS_RANGE), allowed = effort;
    GroupClasses classes;
    size_t *first;

    if (run.tree == NULL)
        return refuse_unreadable(lookup, view->contents);
    if (most_boxes < MAX_RESULT_GROUPS && rows_sum_better(&run))
        return true;
    EACH_AXIS (a, pass->axes) {
        if (!divide_axis(&run, lookup->analysis->axes[a], &effort))
            return true;
        boxes *= list_length(run.sets[run.axis_count - 1]);
    }
    if (!group_classes_init(&classes, lookup, view, &view->contents->tree_groups))
        return false;
    const uint32_t *groups = groups_by_class(&classes, &first);
    int kinds = class_count(&lookup->analysis->groups);
    /* A whole tree is exact, so its work is never thrown away; and one axis of all groups is two searches. */
    bool costless = run.tree->kind == TREE_WHOLE || !run.tree->joint;
    double spent = costless ? 0 : allowed - effort;
    double least_cost = costless ? 0 : boxes * EFFORT_A_BOX * (pass->needs_rows + pass->measure_count);
    if (boxes > most_boxes || boxes * kinds > MAX_RESULT_GROUPS || spent + least_cost > lookup->effort)
        return true;
    if (!allow_for_unsampled_values(&run))
        return false;
    lookup->effort -= spent;
    if (pass->spread_axis != NO_AXIS && lookup->request->partial)
        hold_contents(view->contents, lookup->caller);
    lookup->added += run.doubt;
    lookup->removed += run.doubt;
    for (int k = 0; k < kinds; k++) {
        size_t count = first[k + 1] - first[k];
        run.classes[0] = k;
        run.selection = (Selection){.tree = run.tree,
                                    .groups = count < run.tree->group_count ? groups + first[k] : NULL,
                                    .group_count = count,
                                    .cautious = lookup->plain};
        if (count > 0)
            add_boxes(&run, 0);
    }
    *done = true;
    return !is_refused(&run);
}

static void add_kept_row(Lookup *lookup, Pass *pass, const View *view, const Row *kept, KnownRow *row)
{
    int spread = pass->spread_axis;

    EACH_AXIS (a, pass->axes) {
        ValueClass class = row_class(kept, view->places[a]);
        row->axis_classes[a] = classify_value(&lookup->evaluator, lookup->analysis->axes[a],
                                              view->origin->codings[a], class, kept->keys[view->places[a]]);
        if (row->axis_classes[a] == FILTERED_OUT)
            return;
    }
    for (int m = 0; m < pass->measure_count + (spread != NO_AXIS); m++) {
        int input = m < pass->measure_count ? pass->columns[m] : spread;
        row->classes[input] = row_class(kept, view->places[input]);
        row->keys[input] = kept->keys[view->places[input]];
    }
    add_known_row(lookup, pass, view->origin, row);
}

bool run_rows_pass(Lookup *lookup, Pass *pass, const View *view)
{
    const Tree *tree = contents_tree(view->contents);
    GroupClasses classes;
    KnownRow row = {.times = 1};

    if (tree == NULL)
        return refuse_unreadable(lookup, view->contents);
    if (!group_classes_init(&classes, lookup, view, &view->contents->tree_groups))
        return false;
    for (size_t i = 0; i < tree->rows.count; i++) {
        CHECK_FOR_INTERRUPTS();
        if ((row.group_class = class_of_group(&classes, row_at(&tree->rows, i)->group)) != FILTERED_OUT)
            add_kept_row(lookup, pass, view, row_at(&tree->rows, i), &row);
    }
    if (tree->joint || tree->group_count == 0 ||
        (row.group_class = class_of_group(&classes, 0)) == FILTERED_OUT)
        return true;

    /* One column is kept as its distinct values. */
    const Histogram *histogram = &tree->histograms[0];
    Row *kept = palloc(row_bytes(1));
    for (size_t i = 0; i < SPECIAL_CLASSES + histogram->count; i++) {
        size_t bucket = i - SPECIAL_CLASSES;
        kept->specials = 0;
        row_set(kept, 0, (ValueClass)Min(i, CLASS_FINITE), i < SPECIAL_CLASSES ? 0 : histogram->low[bucket]);
        row.times =
            (uint64_t)(i < SPECIAL_CLASSES ? histogram->specials[i]
                                           : histogram->before[bucket + 1] - histogram->before[bucket]);
        CHECK_FOR_INTERRUPTS();
        if (row.times > 0)
            add_kept_row(lookup, pass, view, kept, &row);
    }
    return true;
}
