/*
 * The SQL functions for rows that may not exist. A group is sure to have a row only if the safe interval of
 * its count is above zero. planner/propagate_query.h says where that must be so.
 */
#include "intervals/fallback.h"
#include "intervals/operations.h"
#include "intervals/sort_keys.h"

/* A grand total has its row with a count of exactly zero. Other groups with that count are never made. */
KDE_SQL_FUNCTION(kde_presence)
{
    (void)operation_detail(fcinfo);
    IntervalEstimate count = unpack_estimate(PG_GETARG_DATUM(1));

    if (count.exact || (!count.unbounded && DatumGetInt64(count.parts[PART_SAFE_LOW]) > 0))
        PG_RETURN_INT32(PRESENCE_CERTAIN);
    PG_RETURN_INT32(DatumGetInt64(count.parts[PART_VALUE]) > 0 ? PRESENCE_LIKELY : PRESENCE_UNLIKELY);
}

static void require_certain_presence(Presence presence)
{
    if (presence != PRESENCE_CERTAIN)
        fall_back(GROUP_MAY_BE_EMPTY);
}

KDE_SQL_FUNCTION(kde_require_present)
{
    (void)operation_detail(fcinfo);
    require_certain_presence(PG_GETARG_INT32(1));
    PG_RETURN_BOOL(true);
}

/* Being volatile, it is called after the sort, and only for the rows that LIMIT takes or skips. */
KDE_SQL_FUNCTION(kde_check_row)
{
    (void)operation_detail(fcinfo);
    require_certain_presence(PG_GETARG_INT32(1));
    for (int i = 2; i < PG_NARGS(); i++)
        if (!PG_ARGISNULL(i))
            require_certain_place(PG_GETARG_DATUM(i));
    PG_RETURN_BOOL(true);
}
