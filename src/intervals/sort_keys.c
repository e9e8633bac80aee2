#include "intervals/sort_keys.h"

#include "common/hashfn.h"

#include "intervals/comparison.h"
#include "intervals/fallback.h"
#include "intervals/operations.h"

#define UNCERTAIN_ORDER "the intervals leave the order of the rows in doubt"
/* This bounds the memory of the hash table. */
#define MOST_OVERLAPS 1000000
#define INITIAL_OVERLAPS 64
/*
 * Two sort keys must be further apart than this many times the sum of their 95% margins. For independent
 * errors with one margin m, that is 4m, and their difference has the margin sqrt(2) m. So it is 2.8 margins
 * of the difference, which is about SAFETY_FACTOR.
 */
#define SORT_SAFETY_FACTOR 2

static Overlaps *recorded;

Overlaps *record_overlaps_in(Overlaps *overlaps)
{
    Overlaps *before = recorded;

    recorded = overlaps;
    return before;
}

KDE_SQL_FUNCTION(kde_sort_key)
{
    int detail = operation_detail(fcinfo);
    IntervalEstimate key = unpack_estimate(PG_GETARG_DATUM(1));

    key.sort_mode = detail & ~NULLS_COME_FIRST;
    /* A NULL is never passed to a comparison. One that would come last matters only if the row is taken. */
    if (key.sort_mode == SORT_ALL || (detail & NULLS_COME_FIRST))
        require_not_null(&key);
    require_interval(&key);
    if (!key.exact)
        make_sort_key_of(&key, SORT_SAFETY_FACTOR);
    return pack_estimate(&key);
}

/* Keys with the same hash share their fate, which can only cost an answer. */
static uint64 hash_of_key(Datum key)
{
    return hash_bytes_extended((const unsigned char *)DatumGetPointer(key),
                               (int)VARSIZE(DatumGetPointer(key)), 0);
}

static void record_overlap(Datum key)
{
    uint64 hash = hash_of_key(key);

    if (recorded->keys == NULL) {
        HASHCTL control = {.keysize = sizeof hash, .entrysize = sizeof hash, .hcxt = recorded->memory};
        recorded->keys =
            hash_create("kdeaqp overlaps", INITIAL_OVERLAPS, &control, HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
    }
    if (hash_get_num_entries(recorded->keys) >= MOST_OVERLAPS)
        fall_back(UNCERTAIN_ORDER);
    (void)hash_search(recorded->keys, &hash, HASH_ENTER, NULL);
}

static bool has_overlapped(Datum key)
{
    if (recorded == NULL || recorded->keys == NULL)
        return false;
    uint64 hash = hash_of_key(key);
    return hash_search(recorded->keys, &hash, HASH_FIND, NULL) != NULL;
}

void require_certain_place(Datum estimate)
{
    IntervalEstimate key = unpack_estimate(estimate);

    if (key.sort_mode == SORT_ALL)
        return;
    require_not_null(&key);
    if (has_overlapped(estimate))
        fall_back(UNCERTAIN_ORDER);
}

static int compare_for_order(const IntervalEstimate *one, const IntervalEstimate *other)
{
    int end = one->sort_mode == SORT_FIRST_DESCENDING ? PART_SORT_HIGH : PART_SORT_LOW;

    return compare_parts(one, end, other, end);
}

/* Whether the two could compare in more than one way. */
static bool keys_overlap(const IntervalEstimate *one, const IntervalEstimate *other)
{
    if (one->exact && other->exact)
        return false;
    int orders = possible_orders(one, other, PART_SORT_LOW);
    /* This clears the lowest bit. */
    return (orders & (orders - 1)) != 0;
}

KDE_SQL_FUNCTION(kde_estimate_cmp)
{
    IntervalEstimate one = unpack_estimate(PG_GETARG_DATUM(0));
    IntervalEstimate other = unpack_estimate(PG_GETARG_DATUM(1));

    if (keys_overlap(&one, &other)) {
        if (one.sort_mode == SORT_ALL || recorded == NULL)
            fall_back(UNCERTAIN_ORDER);
        record_overlap(PG_GETARG_DATUM(0));
        record_overlap(PG_GETARG_DATUM(1));
    }
    PG_RETURN_INT32(compare_for_order(&one, &other));
}

/*
 * The operators never fall back. They are called only on rows that a sort has already compared, to find
 * duplicates and peers, and then also on rows that differ in an earlier key.
 */
static Datum is_in_order(FunctionCallInfo fcinfo, int when)
{
    IntervalEstimate one = unpack_estimate(PG_GETARG_DATUM(0));
    IntervalEstimate other = unpack_estimate(PG_GETARG_DATUM(1));
    int order = compare_for_order(&one, &other);

    if (order == 0)
        PG_RETURN_BOOL(when & WHEN_EQUAL);
    PG_RETURN_BOOL(when & (order < 0 ? WHEN_LESS : WHEN_GREATER));
}

#define ORDER_OPERATOR(name, when)        \
    KDE_SQL_FUNCTION(name)                \
    {                                     \
        return is_in_order(fcinfo, when); \
    }

ORDER_OPERATOR(kde_estimate_lt, WHEN_LESS)
ORDER_OPERATOR(kde_estimate_le, WHEN_LESS | WHEN_EQUAL)
ORDER_OPERATOR(kde_estimate_eq, WHEN_EQUAL)
ORDER_OPERATOR(kde_estimate_ge, WHEN_GREATER | WHEN_EQUAL)
ORDER_OPERATOR(kde_estimate_gt, WHEN_GREATER)
