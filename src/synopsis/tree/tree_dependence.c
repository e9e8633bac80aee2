#include "synopsis/tree/tree_dependence.h"

#include "backend/random.h"
#include "synopsis/tree/tree_walk.h"

#define BOXES_A_PAIR 64
/* So many deviations of an error are put down to chance. */
#define CHANCE_DEVIATIONS 3

/* In a box that cuts few cells, one lumpy cell makes a large share. So no term counts below the mean. */
static uint8_t dependence_shown(const KnownError *known, double mean_coherent)
{
    double unexplained = known->error - CHANCE_DEVIATIONS * sqrt((double)known->terms.chance);
    double share = unexplained / fmax((double)known->terms.coherent, mean_coherent);

    return (uint8_t)round(KDE_CLAMP(share, 0, 1) * FULL_DEPENDENCE);
}

static void raise_pairs(Tuning *tuning, unsigned axes, uint8_t dependence)
{
    EACH_AXIS (b, axes)
        for (int a = 0; a < b; a++)
            if (has_both_axes(axes, a, b) && tuning->dependence[pair_index(a, b)] < dependence)
                tuning->dependence[pair_index(a, b)] = dependence;
}

void raise_dependence(Tuning *tuning, const KnownError *errors, size_t count)
{
    double mean_coherent = 0;

    for (size_t i = 0; i < count; i++)
        mean_coherent += (double)errors[i].terms.coherent / (double)count;

    /* Without a cell that is cut on two axes, nothing shows a dependence. */
    if (mean_coherent == 0)
        return;
    for (size_t i = 0; i < count; i++)
        raise_pairs(tuning, errors[i].axes, dependence_shown(&errors[i], mean_coherent));
}

/* Of the pairs' buckets on one axis, where the special classes come first. */
typedef struct BucketRange {
    size_t first, end;
} BucketRange;

/* The random numbers of a range, by their places in its sequence. */
enum {
    DRAW_CLASS,
    DRAW_ONE_END,
    DRAW_OTHER_END,
    DRAW_FORM
};

/* One range in four is all below a bound, and one all above. The others lie between two. */
enum {
    FORM_BELOW,
    FORM_ABOVE,
    FORM_CHOICES = 4
};

/* A range as conditions are written, or a special value that occurs. */
static BucketRange draw_buckets(const PairAxis *buckets, const Extent *extent, uint64_t seed)
{
    size_t finite = buckets->count - SPECIAL_CLASSES;
    size_t class = random_at(seed, DRAW_CLASS) % SPECIAL_CLASSES;
    size_t one = SPECIAL_CLASSES + random_at(seed, DRAW_ONE_END) % finite;
    size_t other = SPECIAL_CLASSES + random_at(seed, DRAW_OTHER_END) % finite;

    if (extent->specials & CLASS_BIT(class))
        return (BucketRange){class, class + 1};

    switch (random_at(seed, DRAW_FORM) % FORM_CHOICES) {
    case FORM_BELOW:
        return (BucketRange){SPECIAL_CLASSES, one + 1};
    case FORM_ABOVE:
        return (BucketRange){one, buckets->count};
    default:
        return (BucketRange){KDE_MIN(one, other), KDE_MAX(one, other) + 1};
    }
}

/* A finite bucket starts where the first of its two halves does. */
static int64_t bucket_start(const PairAxis *buckets, size_t bucket)
{
    return buckets->starts[2 * (bucket - SPECIAL_CLASSES)];
}

static ValueSet set_of_buckets(const Host *host, const PairAxis *buckets, BucketRange range)
{
    if (range.first < SPECIAL_CLASSES)
        return (ValueSet){.specials = CLASS_BIT(range.first)};

    int64_t low = bucket_start(buckets, range.first);
    if (range.end == buckets->count)
        return set_of_range(host, low, INT64_MAX);

    int64_t next = bucket_start(buckets, range.end);
    return next > low ? set_of_range(host, low, next - 1) : (ValueSet){0};
}

static double rows_in_buckets(const Pairs *pairs, int a, int b, BucketRange on_a, BucketRange on_b)
{
    const uint64_t *counts = pairs->rows[pair_index(a, b)];
    uint64_t rows = 0;

    for (size_t i = on_a.first; i < on_a.end; i++)
        for (size_t j = on_b.first; j < on_b.end; j++)
            rows += counts[i * pairs->buckets[b].count + j];
    return (double)rows;
}

/* The box ends where buckets of the pairs do, so they have its exact count. */
static KnownError try_box(const Host *host, const Tree *tree, const Pairs *pairs, int a, int b, uint64_t seed)
{
    BucketRange on_a = draw_buckets(&pairs->buckets[a], &tree->extents[a], random_at(seed, 0));
    BucketRange on_b = draw_buckets(&pairs->buckets[b], &tree->extents[b], random_at(seed, 1));
    KnownError known = {.axes = 1U << a | 1U << b};
    Box box = {0};

    box_restrict(host, &box, a, set_of_buckets(host, &pairs->buckets[a], on_a));
    box_restrict(host, &box, b, set_of_buckets(host, &pairs->buckets[b], on_b));

    Tally tally = tally_cells(host, tree, &(Question){.box = &box, .sum_axis = NO_AXIS}, &known.terms);
    known.error = fabs((double)tally.count.value - rows_in_buckets(pairs, a, b, on_a, on_b));
    return known;
}

static void measure_pair(const Host *host, Tree *tree, const Pairs *pairs, int a, int b)
{
    KnownError errors[BOXES_A_PAIR];
    int pair = pair_index(a, b);

    for (int i = 0; i < BOXES_A_PAIR; i++)
        errors[i] = try_box(host, tree, pairs, a, b, random_at(pair, i));
    tree->tuning.dependence[pair] = 0;
    raise_dependence(&tree->tuning, errors, BOXES_A_PAIR);
}

KdeStatus measure_dependence_by_pairs(const Host *host, Tree *tree, const Pairs *pairs)
{
    for (int b = 0; b < pairs->axes; b++)
        for (int a = 0; a < b; a++) {
            measure_pair(host, tree, pairs, a, b);
            KDE_TRY(kde_poll(host));
        }
    return KDE_OK;
}
