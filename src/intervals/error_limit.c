#include "intervals/error_limit.h"

#include "intervals/fallback.h"
#include "intervals/sort_keys.h"
#include "pg/keys.h"
#include "pg/settings.h"

#define TOO_WIDE "an interval is wider than kdeaqp.max_error"

/*
 * An error counts as a share of the true value. On each side of zero that share is monotone away from the
 * estimate, so the ends are the worst cases. At zero itself no error is small enough.
 */
static bool is_within_limit(Real value, Real low, Real high)
{
    if (low <= 0 && high >= 0)
        return low == high;
    return value - low <= settings.max_error * fabsl(low) && high - value <= settings.max_error * fabsl(high);
}

static void note_size(ColumnErrors *column, Real value)
{
    if (isfinite(value))
        column->largest = Max(column->largest, fabsl(value));
}

static void check_interval(ColumnErrors *column, Real value, Real low, Real high)
{
    Real margin = Max(value - low, high - value);

    if (!isfinite(margin))
        fall_back(TOO_WIDE);
    if (!is_within_limit(value, low, high)) {
        if (settings.error_scale != SCALE_COLUMN)
            fall_back(TOO_WIDE);
        column->worst_error = Max(column->worst_error, margin);
    }
    column->widest = Max(column->widest, (double)(margin / fabsl(value)));
}

Datum check_output_value(ColumnErrors *column, Datum packed, Presence presence)
{
    IntervalEstimate estimate = unpack_estimate(packed);
    bool by_column = settings.error_scale == SCALE_COLUMN;

    if (estimate.sort_mode != SORT_ALL)
        require_certain_place(packed);
    if (estimate.exact && !by_column)
        return estimate.parts[PART_VALUE];
    require_interval(&estimate);
    if (!by_column)
        require_not_null(&estimate);
    /* With no error allowed, an equal number that may be written otherwise will not do. */
    if (!estimate.exact && settings.max_error == 0)
        fall_back(TOO_WIDE);

    Real value = real_of_number(estimate.type, estimate.parts[PART_VALUE]);
    Real low = real_of_number(estimate.type, estimate.parts[PART_LOW]);
    Real high = real_of_number(estimate.type, estimate.parts[PART_HIGH]);
    if (presence != PRESENCE_UNLIKELY)
        note_size(column, value);
    if (estimate.may_be_null || presence != PRESENCE_CERTAIN) {
        /* A chart draws a missing value as zero, so the error may be all of the value. */
        column->worst_error = Max(column->worst_error, Max(fabsl(low), fabsl(high)));
    } else if (!estimate.exact && low != high) {
        check_interval(column, value, low, high);
    }
    return estimate.parts[PART_VALUE];
}

void check_output_column(const ColumnErrors *column)
{
    if (column->worst_error > settings.max_error * column->largest)
        fall_back(TOO_WIDE);
}
