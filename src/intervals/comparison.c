#include "intervals/comparison.h"

#include "intervals/fallback.h"
#include "intervals/operations.h"

int compare_parts(const IntervalEstimate *one, int part, const IntervalEstimate *other, int other_part)
{
    return compare_numbers(one->type, one->parts[part], other->type, other->parts[other_part]);
}

int possible_orders(const IntervalEstimate *one, const IntervalEstimate *other, int low)
{
    /* The signs of the least and the greatest value that one - other can have. */
    int lowest = compare_parts(one, low, other, low + 1);
    int highest = one->exact && other->exact ? lowest : compare_parts(one, low + 1, other, low);
    int orders = 0;

    if (lowest < 0)
        orders |= WHEN_LESS;
    if (lowest <= 0 && highest >= 0)
        orders |= WHEN_EQUAL;
    if (highest > 0)
        orders |= WHEN_GREATER;
    return orders;
}

/* Whether the two compare in one of the ways of `when`. In a condition, "no" is right even if one is NULL. */
static bool decide(const IntervalEstimate *one, const IntervalEstimate *other, int when)
{
    require_interval(one);
    require_interval(other);
    int possible = possible_orders(one, other, PART_SAFE_LOW);
    bool may_hold = (possible & when) != 0;

    if (may_hold && (possible & ~when) != 0)
        fall_back("an interval lies on both sides of a comparison");
    if (may_hold || !(when & NULL_IS_FALSE)) {
        require_not_null(one);
        require_not_null(other);
    }
    return may_hold;
}

KDE_SQL_FUNCTION(kde_estimate_compare)
{
    int when = operation_detail(fcinfo);
    IntervalEstimate one = unpack_estimate(PG_GETARG_DATUM(1));
    IntervalEstimate other = unpack_estimate(PG_GETARG_DATUM(2));

    PG_RETURN_BOOL(decide(&one, &other, when));
}

/* As OR or AND of the comparisons: one member can settle it, and failing that a NULL leaves it unknown. */
KDE_SQL_FUNCTION(kde_estimate_in_list)
{
    int detail = operation_detail(fcinfo);
    bool settling = !(detail & FOR_ALL); /* true settles ANY, and false settles ALL */
    bool has_null = false;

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
    IntervalEstimate one = unpack_estimate(PG_GETARG_DATUM(1));
    IntervalEstimate other = unpack_estimate(PG_GETARG_DATUM(2));
    PG_RETURN_BOOL(decide(&one, &other, WHEN_LESS | WHEN_GREATER));
}

KDE_SQL_FUNCTION(kde_estimate_nullif)
{
    (void)operation_detail(fcinfo);
    if (PG_ARGISNULL(1))
        PG_RETURN_NULL();
    if (PG_ARGISNULL(2))
        return PG_GETARG_DATUM(1);
    IntervalEstimate one = unpack_estimate(PG_GETARG_DATUM(1));
    IntervalEstimate other = unpack_estimate(PG_GETARG_DATUM(2));
    if (decide(&one, &other, WHEN_EQUAL | NULL_IS_FALSE))
        PG_RETURN_NULL();
    return PG_GETARG_DATUM(1);
}
