#include "query/conditions/class_ranges.h"

#include "nodes/nodeFuncs.h"

#include "pg/bridge.h"
#include "pg/keys.h"
#include "query/request/request.h"
#include "synopsis/common/sorting.h"

/* Each function below that returns a bool returns false when the search gives up. */
typedef struct Search {
    Evaluator *evaluator;
    const Dimension *dimension;
    AxisSearch axis;
    Host host;
    ClassRanges *found;
} Search;

/* The filters are searched first, and the terms only where those pass, since a term may fail elsewhere. */
typedef enum {
    STAGE_FILTERS,
    STAGE_TERMS
} StageKind;

typedef struct Stage {
    Search *search;
    StageKind kind;
    const Probes *probes;
    /* The run of keys with one signature that is being extended: */
    bool has_run;
    KeyRange run;
    Signature signature;
} Stage;

/* A key at which the probes have been read. */
typedef struct Mark {
    int64_t key;
    size_t bucket;
    Signature signature;
} Mark;

static bool search_keys(Search *search, StageKind kind, KeyRange keys);
static bool split(Stage *stage, const Mark *low, const Mark *high);

static size_t bucket_of(const Search *search, int64_t key)
{
    return keys_below(search->axis.buckets->high, search->axis.buckets->count, key);
}

static void set_key(const Search *search, int64_t key)
{
    set_axis_input(search->evaluator, search->dimension, search->axis.coding, CLASS_FINITE, key);
}

static int class_at(const Search *search, int64_t key)
{
    set_key(search, key);
    return classify(search->evaluator, search->dimension);
}

static void make_mark(const Stage *stage, int64_t key, size_t bucket, Mark *mark)
{
    mark->key = key;
    mark->bucket = bucket;
    mark->signature.size = 0;
    if (stage->probes->probes == NIL)
        return;
    set_key(stage->search, key);
    read_probes(stage->search->evaluator, stage->probes, &mark->signature);
}

static const Mark *mark_unless_known(const Stage *stage, int64_t key, size_t bucket, const Mark *known,
                                     Mark *room)
{
    if (key == known->key)
        return known;
    make_mark(stage, key, bucket, room);
    return room;
}

static bool add_range(Search *search, KeyRange keys, int class)
{
    ClassRanges *found = search->found;

    if (found->count > 0) {
        ClassRange *last = &found->items[found->count - 1];

        if (last->class == class) {
            last->keys.high = keys.high;
            return true;
        }
        if (search->axis.buckets->low[bucket_of(search, keys.low)] < keys.low)
            found->cuts++;
    }
    found->items = kde_grow(&search->host, found->items, found->count, &found->capacity, sizeof(ClassRange));
    found->items[found->count++] = (ClassRange){keys, class};
    return found->cuts <= (search->axis.may_cut ? MAX_RESULT_GROUPS : 0);
}

/* All keys of a run are alike to this stage, so its first speaks for them. */
static bool close_run(Stage *stage)
{
    Search *search = stage->search;

    if (!stage->has_run)
        return true;
    stage->has_run = false;
    set_key(search, stage->run.low);

    if (stage->kind == STAGE_TERMS) {
        int class = class_of_terms(search->evaluator, search->dimension, &stage->signature);

        return add_range(search, stage->run, class);
    }
    if (!passes_filters(search->evaluator, search->dimension))
        return add_range(search, stage->run, FILTERED_OUT);
    return search_keys(search, STAGE_TERMS, stage->run);
}

/* The keys from the mark up to `high` have the mark's signature. */
static bool extend_run(Stage *stage, const Mark *low, int64_t high)
{
    if (stage->has_run &&
        (low->key == stage->run.high || same_signature(&stage->signature, &low->signature))) {
        stage->run.high = high;
        return true;
    }
    if (!close_run(stage))
        return false;
    stage->has_run = true;
    stage->run = (KeyRange){low->key, high};
    stage->signature = low->signature;
    return true;
}

/*
 * The middle one of the last search's boundaries that are above `low`, and not above `high`, if there is any.
 */
static const int64_t *likely_boundary(const Search *search, int64_t low, int64_t high)
{
    const ClassTable *classes = search->dimension->classes;
    size_t first = keys_below(classes->boundaries, classes->boundary_count, low + 1);
    size_t end = classes->boundary_count;

    if (high < INT64_MAX)
        end = keys_below(classes->boundaries, classes->boundary_count, high + 1);
    return first < end ? &classes->boundaries[(first + end) / 2] : NULL;
}

/* Most buckets that a bound cuts show it at their two ends, which spares looking for the very key. */
static bool is_plainly_cut(const Search *search, const Mark *low, const Mark *high)
{
    const Buckets *buckets = search->axis.buckets;

    if (low->key != buckets->low[low->bucket] || high->key != buckets->high[low->bucket])
        return false;
    return class_at(search, low->key) != class_at(search, high->key);
}

/*
 * Two neighbouring keys differ. Under a rounded coding, values lie between them. Those are of one key's
 * class or the other's only if all that changes there is one comparison, with no term still to be searched.
 */
static void note_values_between(const Stage *stage, const Mark *low, const Mark *high)
{
    Search *search = stage->search;
    bool terms_remain = stage->kind == STAGE_FILTERS && search->dimension->terms != NIL;

    if (!search->axis.coding.coding.rounded)
        return;
    if (!terms_remain && differ_in_one_comparison(stage->probes, &low->signature, &high->signature))
        return;

    KeyRange *keys = palloc(sizeof(KeyRange));
    *keys = (KeyRange){low->key, high->key};
    search->found->unsure = lappend(search->found->unsure, keys);
}

/* Only keys on the buckets' lattice occur, so it halves the steps of that. */
static bool split_inside_bucket(Stage *stage, const Mark *low, const Mark *high)
{
    Search *search = stage->search;
    uint64_t lattice = search->axis.buckets->lattice;
    uint64_t steps = key_distance(low->key, high->key) / lattice;

    *search->axis.effort -= 1;
    if (*search->axis.effort < 0)
        return false;
    if (!search->axis.may_cut && is_plainly_cut(search, low, high))
        return false;
    if (steps <= 1) {
        note_values_between(stage, low, high);
        return extend_run(stage, low, low->key) && extend_run(stage, high, high->key);
    }

    const int64_t *boundary = likely_boundary(search, low->key, high->key);
    uint64_t taken = steps / 2;
    Mark middle;

    if (boundary != NULL)
        taken = KDE_CLAMP(key_distance(low->key, *boundary) / lattice, 1, steps - 1);
    make_mark(stage, key_advance(low->key, taken * lattice), low->bucket, &middle);
    return split(stage, low, &middle) && split(stage, &middle, high);
}

/* Keys between buckets do not occur, so one half ends with a bucket and the other begins with the next. */
static bool split_between_buckets(Stage *stage, const Mark *low, const Mark *high)
{
    const Buckets *buckets = stage->search->axis.buckets;
    const int64_t *boundary = likely_boundary(stage->search, low->key, high->key);
    size_t bucket = (low->bucket + high->bucket) / 2;
    Mark room;

    if (boundary != NULL)
        bucket = Min(bucket_of(stage->search, *boundary - 1), high->bucket - 1);

    const Mark *first_end = mark_unless_known(stage, buckets->high[bucket], bucket, low, &room);
    if (!split(stage, low, first_end))
        return false;

    const Mark *second_start = mark_unless_known(stage, buckets->low[bucket + 1], bucket + 1, high, &room);
    return split(stage, second_start, high);
}

static bool split(Stage *stage, const Mark *low, const Mark *high)
{
    CHECK_FOR_INTERRUPTS();
    if (low->key == high->key || same_signature(&low->signature, &high->signature))
        return extend_run(stage, low, high->key);
    if (low->bucket == high->bucket)
        return split_inside_bucket(stage, low, high);
    return split_between_buckets(stage, low, high);
}

static bool search_keys(Search *search, StageKind kind, KeyRange keys)
{
    const Dimension *dimension = search->dimension;
    Stage stage = {.search = search,
                   .kind = kind,
                   .probes = kind == STAGE_TERMS ? &dimension->term_probes : &dimension->filter_probes};
    Mark low, high;

    make_mark(&stage, keys.low, bucket_of(search, keys.low), &low);
    make_mark(&stage, keys.high, bucket_of(search, keys.high), &high);
    return split(&stage, &low, &high) && close_run(&stage);
}

static bool is_comparison_with_input(const Node *node)
{
    const OpExpr *comparison = (const OpExpr *)node;

    if (node == NULL || !IsA(node, OpExpr) || comparison->opresulttype != BOOLOID)
        return false;
    return IsA(linitial(comparison->args), Param) || IsA(llast(comparison->args), Param);
}

static Node *round_bounds(Node *node, void *unused)
{
    Node *copy = expression_tree_mutator(node, round_bounds, NULL);
    ListCell *cell;

    if (!is_comparison_with_input(copy))
        return copy;
    foreach (cell, ((OpExpr *)copy)->args) {
        Const *bound = lfirst(cell);

        if (IsA(bound, Const) && bound->consttype == NUMERICOID && !bound->constisnull) {
            Datum nearest = DirectFunctionCall1(numeric_float8_no_overflow, bound->constvalue);

            bound->constvalue = numeric_of_double(DatumGetFloat8(nearest));
        }
    }
    return copy;
}

static List *round_bounds_of_formulas(const List *formulas)
{
    List *rounded = NIL;
    ListCell *cell;

    foreach (cell, formulas) {
        Node *expression = (Node *)((const Formula *)lfirst(cell))->expression;

        rounded = lappend(rounded, formula_of((Expr *)round_bounds(expression, NULL)));
    }
    return rounded;
}

/*
 * A rounded column knows its values only as doubles, so it must see the numerics that it is compared with as
 * such. The copy shares the dimension's classes.
 */
static Dimension *with_rounded_bounds(const Dimension *dimension)
{
    Dimension *copy = palloc(sizeof(Dimension));

    *copy = *dimension;
    copy->filters = round_bounds_of_formulas(dimension->filters);
    copy->terms = round_bounds_of_formulas(dimension->terms);
    copy->has_probes = false;
    return copy;
}

/* Those of a longer search are kept, since one partition may have few of the classes. */
static void remember_boundaries(const Evaluator *evaluator, ClassTable *classes, const ClassRanges *ranges)
{
    if (ranges->count <= Max(classes->boundary_count, 1))
        return;
    classes->boundary_count = ranges->count - 1;
    classes->boundaries = MemoryContextAlloc(evaluator->context.ecxt_per_query_memory,
                                             sizeof(int64_t) * classes->boundary_count);
    for (size_t b = 0; b < classes->boundary_count; b++)
        classes->boundaries[b] = ranges->items[b + 1].keys.low;
}

bool find_class_ranges(Evaluator *evaluator, Dimension *dimension, const AxisSearch *axis,
                       ClassRanges *ranges)
{
    const Buckets *buckets = axis->buckets;

    if (axis->coding.coding.rounded)
        dimension = with_rounded_bounds(dimension);
    prepare_probes(dimension);
    *ranges = (ClassRanges){0};
    if (buckets->count == 0)
        return true;

    Search search = {.evaluator = evaluator,
                     .dimension = dimension,
                     .axis = *axis,
                     .host = host_in(CurrentMemoryContext),
                     .found = ranges};
    KeyRange all_keys = {buckets->low[0], buckets->high[buckets->count - 1]};

    if (!search_keys(&search, STAGE_FILTERS, all_keys))
        return false;
    remember_boundaries(evaluator, dimension->classes, ranges);
    return true;
}
