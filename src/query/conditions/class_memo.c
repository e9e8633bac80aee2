#include "query/conditions/class_memo.h"

#include "port/pg_bitutils.h"

#include "pg/keys.h"
#include "synopsis/common/sorting.h"

/* Inserting one moves those after it. With more, the query tells too many keys apart for this to pay. */
#define MOST_STRETCHES 4096
#define FIRST_CAPACITY 16
/*
 * The keys are cut into slices, about so many for each stretch, and each remembers the stretch that it last
 * met.
 */
#define SLICES_A_STRETCH 8
#define HINTS 4096

/* What the probes read at a key. Those of the terms are read only where the filters pass. */
typedef struct Readings {
    Signature filters, terms;
} Readings;

typedef struct Stretch {
    int64_t low;
    int class;
    const Readings *readings;
} Stretch;

/* In order of their keys, which do not overlap. */
struct ClassMemo {
    int64_t *highs;
    Stretch *stretches;
    size_t count, capacity;
    int slice_bits;
    uint16 hints[HINTS]; /* by slice, going round */
};

bool key_tells_value(Oid type, int64_t key)
{
    return type != NUMERICOID && (key != 0 || !type_has_spellings(type));
}

static inline bool is_in_stretch(const ClassMemo *memo, size_t place, int64_t key)
{
    return place < memo->count && memo->stretches[place].low <= key && key <= memo->highs[place];
}

int remembered_class(const Dimension *dimension, int64_t key)
{
    ClassMemo *memo = dimension->classes->memo;

    if (memo == NULL)
        return CLASS_NOT_KNOWN;

    uint16 *hint = &memo->hints[((uint64)key >> memo->slice_bits) % HINTS];
    if (is_in_stretch(memo, *hint, key))
        return memo->stretches[*hint].class;
    *hint = (uint16)keys_below(memo->highs, memo->count, key);
    return is_in_stretch(memo, *hint, key) ? memo->stretches[*hint].class : CLASS_NOT_KNOWN;
}

static ClassMemo *new_memo(MemoryContext memory)
{
    ClassMemo *memo = MemoryContextAlloc(memory, sizeof(ClassMemo));

    *memo = (ClassMemo){.highs = MemoryContextAlloc(memory, sizeof(int64_t) * FIRST_CAPACITY),
                        .stretches = MemoryContextAlloc(memory, sizeof(Stretch) * FIRST_CAPACITY),
                        .capacity = FIRST_CAPACITY};
    return memo;
}

static bool reads_alike(const Stretch *stretch, const Readings *readings)
{
    return same_signature(&stretch->readings->filters, &readings->filters) &&
           (stretch->class == FILTERED_OUT || same_signature(&stretch->readings->terms, &readings->terms));
}

static void insert_stretch(ClassMemo *memo, size_t place, Stretch stretch)
{
    size_t later = memo->count - place;

    if (memo->count == memo->capacity) {
        memo->capacity *= 2;
        memo->highs = repalloc(memo->highs, sizeof(int64_t) * memo->capacity);
        memo->stretches = repalloc(memo->stretches, sizeof(Stretch) * memo->capacity);
    }
    memmove(memo->highs + place + 1, memo->highs + place, sizeof(int64_t) * later);
    memmove(memo->stretches + place + 1, memo->stretches + place, sizeof(Stretch) * later);

    stretch.readings = memcpy(MemoryContextAlloc(GetMemoryChunkContext(memo), sizeof(Readings)),
                              stretch.readings, sizeof(Readings));
    memo->highs[place] = stretch.low;
    memo->stretches[place] = stretch;
    memo->count++;

    uint64 slice =
        key_distance(memo->stretches[0].low, memo->highs[memo->count - 1]) / (SLICES_A_STRETCH * memo->count);
    memo->slice_bits = pg_leftmost_one_pos64(slice | 1);
}

int learn_class(Evaluator *evaluator, Dimension *dimension, int64_t key)
{
    MemoryContext memory = evaluator->context.ecxt_per_query_memory;
    ClassTable *classes = dimension->classes;
    Readings readings;

    if (classes->memo == NULL) {
        MemoryContext caller = MemoryContextSwitchTo(memory);

        prepare_probes(dimension);
        classes->memo = new_memo(memory);
        MemoryContextSwitchTo(caller);
    }
    ClassMemo *memo = classes->memo;
    if (memo->count == MOST_STRETCHES)
        return classify(evaluator, dimension);

    bool passes = passes_filters(evaluator, dimension);
    read_probes(evaluator, &dimension->filter_probes, &readings.filters);
    readings.terms.size = 0;
    if (passes)
        read_probes(evaluator, &dimension->term_probes, &readings.terms);

    size_t place = keys_below(memo->highs, memo->count, key);
    if (place > 0 && reads_alike(&memo->stretches[place - 1], &readings)) {
        memo->highs[place - 1] = key;
        return memo->stretches[place - 1].class;
    }
    if (place < memo->count && reads_alike(&memo->stretches[place], &readings)) {
        memo->stretches[place].low = key;
        return memo->stretches[place].class;
    }

    int class = passes ? class_of_terms(evaluator, dimension, &readings.terms) : FILTERED_OUT;
    insert_stretch(memo, place, (Stretch){.low = key, .class = class, .readings = &readings});
    return class;
}
