#include "intervals/comparison.h"

#include "common/hashfn.h"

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

static int compare_parts(const IntervalEstimate *one, int part, const IntervalEstimate *other, int other_part)
{
    return compare_numbers(one->type, one->parts[part], other->type, other->parts[other_part]);
}

/* The WHEN_ bit of each way in which the true values may compare, by the intervals that begin at `low`. */
static int possible_orders(const IntervalEstimate *one, const IntervalEstimate *other, int low)
{
    int lowest = compare_parts(one, low, other, low + 1);
    int highest = one->exact && other->exact ? lowest : compare_parts(one, low + 1, other, low);

    return (lowest < 0 ? WHEN_LESS : 0) | (lowest <= 0 && highest >= 0 ? WHEN_EQUAL : 0) |
           (highest > 0 ? WHEN_GREATER : 0);
}

static bool decide(const IntervalEstimate *one, const IntervalEstimate *other, int when)
{
    require_interval(one);
    require_interval(other);
    int possible = possible_orders(one, other, PART_SAFE_LOW);
    bool may_hold = (possible & when) != 0;

    if (may_hold && (possible & ~when) != 0)
        raise_doubt("an interval lies on both sides of a comparison");
    if (may_hold || !(when & NULL_IS_FALSE)) {
        require_not_null(one);
        require_not_null(other);
    }
    return may_hold;
}

KDE_SQL_FUNCTION(kde_estimate_compare)
{
    int when = operation_detail(fcinfo);
    IntervalEstimate one = unpack_estimate(PG_GETARG_DATUM(1)), other = unpack_estimate(PG_GETARG_DATUM(2));

    PG_RETURN_BOOL(decide(&one, &other, when));
}

/* As OR or AND of the comparisons: one member can settle it, and failing that a NULL leaves it unknown. */
KDE_SQL_FUNCTION(kde_estimate_in_list)
{
    int detail = operation_detail(fcinfo);
    bool settling = !(detail & FOR_ALL), has_null = false;

    if (PG_ARGISNULL(1))
        PG_RETURN_NULL();
    IntervalEstimate tested = unpack_estimate(PG_GETARG_DATUM(1));
    for (int i = 2; i < PG_NARGS(); i++) {
        if (PG_ARGISNULL(i)) {
            has_null = true;
            continue;
        }
        IntervalEstimate member = unpack_estimate(PG_GETARG_DATUM(i));
        if (decide(&tested, &member, detail & ~FOR_ALL) == settling)
            PG_RETURN_BOOL(settling);
    }
    if (has_null)
        PG_RETURN_NULL();
    PG_RETURN_BOOL(!settling);
}

KDE_SQL_FUNCTION(kde_estimate_distinct)
{
    (void)operation_detail(fcinfo);
    if (PG_ARGISNULL(1) && PG_ARGISNULL(2))
        PG_RETURN_BOOL(false);
    if (PG_ARGISNULL(1) || PG_ARGISNULL(2)) {
        IntervalEstimate value = unpack_estimate(PG_GETARG_DATUM(PG_ARGISNULL(1) ? 2 : 1));
        require_not_null(&value);
        PG_RETURN_BOOL(true);
    }
    IntervalEstimate one = unpack_estimate(PG_GETARG_DATUM(1)), other = unpack_estimate(PG_GETARG_DATUM(2));
    PG_RETURN_BOOL(decide(&one, &other, WHEN_LESS | WHEN_GREATER));
}

KDE_SQL_FUNCTION(kde_estimate_nullif)
{
    (void)operation_detail(fcinfo);
    if (PG_ARGISNULL(1))
        PG_RETURN_NULL();
    if (PG_ARGISNULL(2))
        return PG_GETARG_DATUM(1);
    IntervalEstimate one = unpack_estimate(PG_GETARG_DATUM(1)), other = unpack_estimate(PG_GETARG_DATUM(2));
    if (decide(&one, &other, WHEN_EQUAL | NULL_IS_FALSE))
        PG_RETURN_NULL();
    return PG_GETARG_DATUM(1);
}

/*
 * A sort proves its order by the comparisons that it makes, so it is right if each of those is certain. That
 * is too much to ask under a LIMIT, where the rows that are never shown may overlap as they like. There the
 * rows are sorted by the end of the interval that could come first, and overlaps are only recorded. No later
 * row then reaches further forward than the next, and any sort compares neighbours. So a row that has met no
 * overlap is surely before all the rest, which is asked of each row that is taken.
 */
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

/* A grand total has its row with a count of exactly zero. Other groups with that count are never made. */
KDE_SQL_FUNCTION(kde_presence)
{
    (void)operation_detail(fcinfo);
    IntervalEstimate count = unpack_estimate(PG_GETARG_DATUM(1));

    if (count.exact || (!count.unbounded && DatumGetInt64(count.parts[PART_SAFE_LOW]) > 0))
        PG_RETURN_INT32(PRESENCE_CERTAIN);
    PG_RETURN_INT32(DatumGetInt64(count.parts[PART_VALUE]) > 0 ? PRESENCE_LIKELY : PRESENCE_UNLIKELY);
}

KDE_SQL_FUNCTION(kde_require_present)
{
    (void)operation_detail(fcinfo);
    if (PG_GETARG_INT32(1) != PRESENCE_CERTAIN)
        raise_doubt(GROUP_IN_DOUBT);
    PG_RETURN_BOOL(true);
}

/*
 * It is declared volatile, so the planner calls it after the sort, and only for rows that LIMIT takes or
 * skips.
 */
KDE_SQL_FUNCTION(kde_check_row)
{
    (void)operation_detail(fcinfo);
    if (PG_GETARG_INT32(1) != PRESENCE_CERTAIN)
        raise_doubt(GROUP_IN_DOUBT);
    for (int i = 2; i < PG_NARGS(); i++)
        if (!PG_ARGISNULL(i))
            require_certain_place(PG_GETARG_DATUM(i));
    PG_RETURN_BOOL(true);
}
