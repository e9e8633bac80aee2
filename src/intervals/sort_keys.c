#include "intervals/sort_keys.h"

#include "common/hashfn.h"

#include "intervals/comparison.h"
#include "intervals/doubt.h"
#include "intervals/operations.h"

#define UNCERTAIN_ORDER "the intervals leave the order of the rows in doubt"
#define MOST_OVERLAPS 1000000
/*
 * Two estimates change places only if their errors together pass the sum of their reaches. For independent
 * errors of one size, twice that sum is 2.8 times the reach of their difference: about the safety of a
 * comparison.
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
        recorded->keys = hash_create("kdeaqp overlaps", 64, &control, HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
    }
    if (hash_get_num_entries(recorded->keys) >= MOST_OVERLAPS)
        raise_doubt(UNCERTAIN_ORDER);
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
        raise_doubt(UNCERTAIN_ORDER);
}

static int compare_for_order(const IntervalEstimate *one, const IntervalEstimate *other)
{
    int end = one->sort_mode == SORT_FIRST_DESCENDING ? PART_SORT_HIGH : PART_SORT_LOW;

    return compare_parts(one, end, other, end);
}

KDE_SQL_FUNCTION(kde_estimate_cmp)
{
    IntervalEstimate one = unpack_estimate(PG_GETARG_DATUM(0)), other = unpack_estimate(PG_GETARG_DATUM(1));

    if (!one.exact || !other.exact) {
        int possible = possible_orders(&one, &other, PART_SORT_LOW);
        bool overlap = (possible & (possible - 1)) != 0;
        if (overlap && (one.sort_mode == SORT_ALL || recorded == NULL))
            raise_doubt(UNCERTAIN_ORDER);
        if (overlap) {
            record_overlap(PG_GETARG_DATUM(0));
            record_overlap(PG_GETARG_DATUM(1));
        }
    }
    PG_RETURN_INT32(compare_for_order(&one, &other));
}

/*
 * The operators raise no doubt. They are called only on rows that a sort has already compared, to find
 * duplicates and peers, and then also on rows that differ in an earlier key.
 */
static Datum is_in_order(FunctionCallInfo fcinfo, int when)
{
    IntervalEstimate one = unpack_estimate(PG_GETARG_DATUM(0)), other = unpack_estimate(PG_GETARG_DATUM(1));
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
