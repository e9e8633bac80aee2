/*
 * Measures how far two axes can depend on each other inside the cells, beyond what the kernels know: as when
 * one shop's amounts are all zero. All cut cells then err in the same direction, and a box's error is some
 * share of its coherent term (tally.h). The largest share among boxes with known counts is kept. An average
 * would not do, since such dependence is often confined to a few values.
 */
#include "synopsis/tree/tree_dependence.h"

#include "backend/random.h"
#include "synopsis/tree/tree_walk.h"

#define BOXES_A_PAIR 64
/* So many deviations of an error are put down to chance. */
#define CHANCE_DEVIATIONS 3

/* In a box that cuts few cells, one lumpy cell makes a large share. So none counts as less than the mean. */
void raise_dependence(Tuning *tuning, const KnownError *errors, size_t count)
{
    double mean_coherent = 0;

    for (size_t i = 0; i < count; i++)
        mean_coherent += (double)errors[i].terms.coherent / (double)count;
    for (const KnownError *known = errors; known < errors + count && mean_coherent > 0; known++) {
        double unexplained = known->error - CHANCE_DEVIATIONS * sqrt((double)known->terms.chance);
        double share = unexplained / fmax((double)known->terms.coherent, mean_coherent);
        uint8_t level = (uint8_t)round(KDE_CLAMP(share, 0, 1) * FULL_DEPENDENCE);
        for (int b = 0; b < KDE_MAX_DIMS; b++)
            for (int a = 0; a < b; a++)
                if (has_both_axes(known->axes, a, b))
                    tuning->dependence[pair_index(a, b)] =
                        KDE_MAX(tuning->dependence[pair_index(a, b)], level);
    }
}

typedef struct BucketRange {
    size_t first, end;
} BucketRange;

/* As conditions are written: a special value, all below or above a bound, or all between two. */
static BucketRange draw_buckets(const PairAxis *buckets, const Extent *extent, uint64_t seed)
{
    size_t finite = buckets->count - SPECIAL_CLASSES;
    size_t class = random_at(seed, 0) % SPECIAL_CLASSES;
    size_t one = SPECIAL_CLASSES + random_at(seed, 1) % finite;
    size_t other = SPECIAL_CLASSES + random_at(seed, 2) % finite;

    if (extent->specials & CLASS_BIT(class))
        return (BucketRange){class, class + 1};
    switch (random_at(seed, 3) % 4) {
    case 0:
        return (BucketRange){SPECIAL_CLASSES, one + 1};
    case 1:
        return (BucketRange){one, buckets->count};
    default:
        return (BucketRange){KDE_MIN(one, other), KDE_MAX(one, other) + 1};
    }
}

static ValueSet set_of_buckets(const Host *host, const PairAxis *buckets, BucketRange range)
{
    if (range.first < SPECIAL_CLASSES)
        return (ValueSet){CLASS_BIT(range.first), 0, NULL};
    int64_t low = buckets->starts[2 * (range.first - SPECIAL_CLASSES)];
    if (range.end == buckets->count)
        return set_of_range(host, low, INT64_MAX);
    int64_t next = buckets->starts[2 * (range.end - SPECIAL_CLASSES)];
    return next > low ? set_of_range(host, low, next - 1) : (ValueSet){0};
}

static double rows_in_buckets(const Pairs *pairs, int a, int b, BucketRange down, BucketRange across)
{
    const uint64_t *counts = pairs->rows[pair_index(a, b)];
    uint64_t rows = 0;

    for (size_t i = down.first; i < down.end; i++)
        for (size_t j = across.first; j < across.end; j++)
            rows += counts[i * pairs->buckets[b].count + j];
    return (double)rows;
}

static KnownError try_box(const Host *host, const Tree *tree, const Pairs *pairs, int a, int b, uint64_t seed)
{
    BucketRange down = draw_buckets(&pairs->buckets[a], &tree->extents[a], random_at(seed, 0));
    BucketRange across = draw_buckets(&pairs->buckets[b], &tree->extents[b], random_at(seed, 1));
    KnownError known = {.axes = 1U << a | 1U << b};
    Box box = {0};

    box_restrict(host, &box, a, set_of_buckets(host, &pairs->buckets[a], down));
    box_restrict(host, &box, b, set_of_buckets(host, &pairs->buckets[b], across));
    Tally tally = tally_cells(host, tree, &(Question){.box = &box, .sum_axis = NO_AXIS}, &known.terms);
    known.error = fabs((double)tally.count.value - rows_in_buckets(pairs, a, b, down, across));
    return known;
}

KdeStatus measure_dependence_by_pairs(const Host *host, Tree *tree, const Pairs *pairs)
{
    KnownError errors[BOXES_A_PAIR];

    for (int b = 0; b < pairs->axes; b++)
        for (int a = 0; a < b; a++) {
            for (int i = 0; i < BOXES_A_PAIR; i++)
                errors[i] = try_box(host, tree, pairs, a, b, random_at(pair_index(a, b), i));
            tree->tuning.dependence[pair_index(a, b)] = 0;
            raise_dependence(&tree->tuning, errors, BOXES_A_PAIR);
            KDE_TRY(kde_poll(host));
        }
    return KDE_OK;
}
