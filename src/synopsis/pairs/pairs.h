/*
 * A tree of a few thousand cells splits each of many axes once or twice, and knows little of how they go
 * together. So a wide synopsis also cuts each axis into buckets, and keeps the exact rows of every two
 * buckets of every two axes, with a sample of rows for what pairs cannot show.
 */
#ifndef KDE_PAIRS_H
#define KDE_PAIRS_H

#include "synopsis/common/value.h"

#define FEWEST_PAIRED_AXES 4
/* The first buckets are the special classes. Each bucket has two halves, and a byte names one. */
#define MOST_PAIR_BUCKETS 128
#define MOST_PAIRS (KDE_MAX_DIMS * (KDE_MAX_DIMS - 1) / 2)

/* The buckets of one axis. */
typedef struct PairAxis {
    size_t count; /* with the special classes */
    /* The least key of each half of each finite bucket. A half that starts where the next does is empty. */
    int64_t *starts;
} PairAxis;

typedef struct Pairs {
    int axes;          /* 0 where there are none */
    PairAxis *buckets; /* by axis */
    uint64_t **rows;   /* by pair_index(a, b), and then by a's bucket and b's */
    size_t sample_rows;
    const uint8_t *sample; /* each row's half of a bucket, one axis after the other */
    double dispersion;     /* the variance of the sample's counts, over that of independent rows' */
    /* While counting: the buckets of rows that are not in the tables yet. */
    uint8_t *waiting;
    size_t waiting_rows;
} Pairs;

/* For a < b. */
static inline int pair_index(int a, int b)
{
    return b * (b - 1) / 2 + a;
}

static inline int axis_pair_count(int axes)
{
    return axes * (axes - 1) / 2;
}

/* Of the table of rows for these two axes. */
static inline size_t pair_table_size(const Pairs *pairs, int a, int b)
{
    return pairs->buckets[a].count * pairs->buckets[b].count;
}

/* For each row of the sample, its half of a bucket on this axis. */
static inline const uint8_t *sampled_halves(const Pairs *pairs, int axis)
{
    return pairs->sample + axis * pairs->sample_rows;
}

static inline bool has_both_axes(unsigned axes, int a, int b)
{
    return (axes & (1U << a)) && (axes & (1U << b));
}

static inline size_t finite_halves(const PairAxis *buckets)
{
    return 2 * (buckets->count - SPECIAL_CLASSES);
}

#endif
