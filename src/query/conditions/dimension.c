#include "query/conditions/dimension.h"

#include "pg/bridge.h"
#include "pg/keys.h"
#include "query/request/request.h"
#include "synopsis/common/sorting.h"

static bool passes_filters(Evaluator *evaluator, const Dimension *dimension)
{
    ListCell *cell;

    foreach (cell, dimension->filters)
        if (!holds(evaluator, lfirst(cell)))
            return false;
    return true;
}

/* `known` is NULL, or what the probes of the terms have read for this row. */
static int class_of_terms(Evaluator *evaluator, Dimension *dimension, const Signature *known)
{
    ListCell *cell;

    if (!dimension->has_classes) {
        MemoryContext caller = MemoryContextSwitchTo(evaluator->context.ecxt_per_query_memory);
        tuples_init(&dimension->classes, dimension->terms);
        dimension->values = palloc(sizeof(NullableDatum) * list_length(dimension->terms));
        dimension->has_classes = true;
        MemoryContextSwitchTo(caller);
    } else if (dimension->terms == NIL) {
        return 0;
    }
    foreach (cell, dimension->terms) {
        NullableDatum *value = &dimension->values[foreach_current_index(cell)];
        value->isnull = false;
        if (known == NULL || !value_in_signature(&dimension->term_probes, known, lfirst(cell), &value->value))
            *value = evaluate(evaluator, lfirst(cell));
    }
    return tuples_intern(&dimension->classes, dimension->values);
}

int classify(Evaluator *evaluator, Dimension *dimension)
{
    return passes_filters(evaluator, dimension) ? class_of_terms(evaluator, dimension, NULL) : FILTERED_OUT;
}

static void set_axis(Evaluator *evaluator, const Dimension *dimension, Coding coding, ValueClass class,
                     int64_t key)
{
    NullableDatum value = {.isnull = class == CLASS_NULL};

    evaluator_reset(evaluator);
    MemoryContext caller = MemoryContextSwitchTo(evaluator->context.ecxt_per_tuple_memory);
    if (class == CLASS_FINITE)
        value.value =
            respelled(dimension->type, dimension->spelling, datum_of_key(dimension->type, coding, key));
    else if (class != CLASS_NULL)
        value.isnull = !datum_of_special(dimension->type, class, &value.value);
    MemoryContextSwitchTo(caller);
    set_input(evaluator, dimension->axis, value);
}

int classify_value(Evaluator *evaluator, Dimension *dimension, Coding coding, ValueClass class, int64_t key)
{
    set_axis(evaluator, dimension, coding, class, key);
    return classify(evaluator, dimension);
}

void load_class(Evaluator *evaluator, const Dimension *dimension, int class)
{
    ListCell *cell;

    foreach (cell, dimension->term_inputs)
        set_input(evaluator, lfirst_int(cell), dimension->classes.values[class][foreach_current_index(cell)]);
}

int class_count(const Dimension *dimension)
{
    return dimension->has_classes ? (int)dimension->classes.images.count : 0;
}

typedef struct Search {
    Evaluator *evaluator;
    Dimension *dimension;
    Coding coding;
    const Buckets *buckets;
    bool may_cut;
    double *effort;
    ClassRanges *class_ranges;
    Host host;
} Search;

/* The filters are searched first, and the terms only where those pass. */
typedef struct Stage {
    Search *search;
    const Probes *probes;
    bool of_terms;
    /* The run of keys with one signature that is being extended: */
    bool open;
    KeyRange run;
    Signature signature;
} Stage;

typedef struct Mark {
    int64_t key;
    size_t bucket;
    Signature signature;
} Mark;

static size_t bucket_of(const Search *search, int64_t key)
{
    return keys_below(search->buckets->high, search->buckets->count, key);
}

static void mark(const Stage *stage, int64_t key, size_t bucket, Mark *made)
{
    Search *search = stage->search;

    made->key = key;
    made->bucket = bucket;
    made->signature.size = 0;
    if (stage->probes->probes == NIL)
        return;
    set_axis(search->evaluator, search->dimension, search->coding, CLASS_FINITE, key);
    read_probes(search->evaluator, stage->probes, &made->signature);
}

static bool add_class_range(Search *search, KeyRange keys, int class)
{
    ClassRanges *found = search->class_ranges;
    ClassRange *last = found->count > 0 ? &found->items[found->count - 1] : NULL;

    if (last != NULL && last->class == class) {
        last->keys.high = keys.high;
        return true;
    }
    found->cuts += last != NULL && search->buckets->low[bucket_of(search, keys.low)] < keys.low;
    found->items = kde_grow(&search->host, found->items, found->count, &found->capacity, sizeof(ClassRange));
    found->items[found->count++] = (ClassRange){keys, class};
    return (search->may_cut || found->cuts == 0) && found->cuts <= MAX_RESULT_GROUPS;
}

static bool search_keys(Search *search, const Probes *probes, bool of_terms, KeyRange keys);

static bool close_run(Stage *stage)
{
    Search *search = stage->search;
    Dimension *dimension = search->dimension;

    if (!stage->open)
        return true;
    stage->open = false;
    set_axis(search->evaluator, dimension, search->coding, CLASS_FINITE, stage->run.low);
    if (stage->of_terms)
        return add_class_range(search, stage->run,
                               class_of_terms(search->evaluator, dimension, &stage->signature));
    return passes_filters(search->evaluator, dimension)
               ? search_keys(search, &dimension->term_probes, true, stage->run)
               : add_class_range(search, stage->run, FILTERED_OUT);
}

static bool extend_run(Stage *stage, const Mark *low, int64_t high)
{
    if (stage->open && (low->key == stage->run.high || same_signature(&stage->signature, &low->signature))) {
        stage->run.high = high;
        return true;
    }
    if (!close_run(stage))
        return false;
    stage->open = true;
    stage->run = (KeyRange){low->key, high};
    stage->signature = low->signature;
    return true;
}

static int class_at(Search *search, int64_t key)
{
    return classify_value(search->evaluator, search->dimension, search->coding, CLASS_FINITE, key);
}

/* The middle one of the last search's turns that are above `low`, and not above `high`. */
static bool guess_turn(const Dimension *dimension, int64_t low, int64_t high, int64_t *turn)
{
    size_t first = keys_below(dimension->turns, dimension->turn_count, low + 1);
    size_t end = high == INT64_MAX ? dimension->turn_count
                                   : keys_below(dimension->turns, dimension->turn_count, high + 1);

    if (first < end)
        *turn = dimension->turns[(first + end) / 2];
    return first < end;
}

static bool split(Stage *stage, const Mark *low, const Mark *high);

static bool split_inside_bucket(Stage *stage, const Mark *low, const Mark *high)
{
    Search *search = stage->search;
    const Buckets *buckets = search->buckets;
    uint64_t steps = key_distance(low->key, high->key) / buckets->lattice;
    Mark middle;

    if (--*search->effort < 0 || (!search->may_cut && low->key == buckets->low[low->bucket] &&
                                  high->key == buckets->high[low->bucket] &&
                                  class_at(search, low->key) != class_at(search, high->key)))
        return false;
    if (steps > 1) {
        int64_t turn;
        uint64_t taken = guess_turn(search->dimension, low->key, high->key, &turn)
                             ? KDE_CLAMP(key_distance(low->key, turn) / buckets->lattice, 1, steps - 1)
                             : steps / 2;
        mark(stage, key_advance(low->key, taken * buckets->lattice), low->bucket, &middle);
        return split(stage, low, &middle) && split(stage, &middle, high);
    }
    if (search->coding.rounded &&
        (!differ_in_one_comparison(stage->probes, &low->signature, &high->signature) ||
         (!stage->of_terms && search->dimension->terms != NIL))) {
        KeyRange *keys = palloc(sizeof(KeyRange));
        *keys = (KeyRange){low->key, high->key};
        search->class_ranges->doubtful = lappend(search->class_ranges->doubtful, keys);
    }
    return extend_run(stage, low, low->key) && extend_run(stage, high, high->key);
}

static const Mark *mark_unless_known(const Stage *stage, int64_t key, size_t bucket, const Mark *known,
                                     Mark *made)
{
    if (key == known->key)
        return known;
    mark(stage, key, bucket, made);
    return made;
}

/* Halves by buckets first, since keys between buckets do not occur. */
static bool split(Stage *stage, const Mark *low, const Mark *high)
{
    const Buckets *buckets = stage->search->buckets;
    size_t bucket = (low->bucket + high->bucket) / 2;
    int64_t turn;
    Mark end;

    CHECK_FOR_INTERRUPTS();
    if (low->key == high->key || same_signature(&low->signature, &high->signature))
        return extend_run(stage, low, high->key);
    if (low->bucket == high->bucket)
        return split_inside_bucket(stage, low, high);
    if (guess_turn(stage->search->dimension, low->key, high->key, &turn))
        bucket = Min(bucket_of(stage->search, turn - 1), high->bucket - 1);
    return split(stage, low, mark_unless_known(stage, buckets->high[bucket], bucket, low, &end)) &&
           split(stage, mark_unless_known(stage, buckets->low[bucket + 1], bucket + 1, high, &end), high);
}

static bool search_keys(Search *search, const Probes *probes, bool of_terms, KeyRange keys)
{
    Stage stage = {.search = search, .probes = probes, .of_terms = of_terms};
    Mark low, high;

    mark(&stage, keys.low, bucket_of(search, keys.low), &low);
    mark(&stage, keys.high, bucket_of(search, keys.high), &high);
    return split(&stage, &low, &high) && close_run(&stage);
}

bool find_class_ranges(Evaluator *evaluator, Dimension *dimension, Coding coding, const Buckets *buckets,
                       bool may_cut, double *effort, ClassRanges *class_ranges)
{
    Search search = {evaluator, dimension, coding,       buckets,
                     may_cut,   effort,    class_ranges, host_in(CurrentMemoryContext)};

    if (!dimension->has_probes) {
        dimension->filter_probes = find_probes(dimension->filters);
        dimension->term_probes = find_probes(dimension->terms);
        dimension->has_probes = true;
    }
    *class_ranges = (ClassRanges){0};
    if (buckets->count > 0 && !search_keys(&search, &dimension->filter_probes, false,
                                           (KeyRange){buckets->low[0], buckets->high[buckets->count - 1]}))
        return false;
    if (class_ranges->count > Max(dimension->turn_count, 1)) {
        dimension->turn_count = class_ranges->count - 1;
        dimension->turns = MemoryContextAlloc(evaluator->context.ecxt_per_query_memory,
                                              sizeof(int64_t) * dimension->turn_count);
        for (size_t t = 0; t < dimension->turn_count; t++)
            dimension->turns[t] = class_ranges->items[t + 1].keys.low;
    }
    return true;
}
