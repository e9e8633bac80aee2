#include "intervals/interval_estimate.h"

#include <float.h>

#include "utils/float.h"

#include "intervals/fallback.h"
#include "pg/keys.h"
#include "pg/number.h"
#include "pg/settings.h"

/* The type has plain storage, so a datum is never compressed or given a short header. */
typedef struct PackedEstimate {
    int32 header;
    Oid type;
    bool exact, may_be_null, unbounded;
    uint8 sort_mode;
    int32 part_count;
    char parts[FLEXIBLE_ARRAY_MEMBER]; /* Datums, or else aligned numerics */
} PackedEstimate;

static int stored_parts(const IntervalEstimate *estimate)
{
    if (estimate->exact || estimate->unbounded)
        return 1;
    return estimate->is_sort_key ? lengthof(estimate->parts) : PART_COUNT;
}

Datum pack_estimate(const IntervalEstimate *estimate)
{
    int count = stored_parts(estimate);
    const void *sources[lengthof(estimate->parts)];
    size_t sizes[lengthof(estimate->parts)];
    size_t total = sizeof(PackedEstimate);

    for (int p = 0; p < count; p++) {
        bool is_numeric = estimate->type == NUMERICOID;
        sources[p] = is_numeric ? (const void *)PG_DETOAST_DATUM(estimate->parts[p]) : &estimate->parts[p];
        sizes[p] = is_numeric ? VARSIZE(sources[p]) : sizeof(Datum);
        total += INTALIGN(sizes[p]);
    }

    PackedEstimate *packed = palloc0(total);
    SET_VARSIZE(packed, total);
    packed->type = estimate->type;
    packed->exact = estimate->exact;
    packed->may_be_null = estimate->may_be_null;
    packed->unbounded = estimate->unbounded;
    packed->sort_mode = estimate->sort_mode;
    packed->part_count = count;

    char *at = packed->parts;
    for (int p = 0; p < count; p++) {
        memcpy(at, sources[p], sizes[p]);
        at += INTALIGN(sizes[p]);
    }
    return PointerGetDatum(packed);
}

IntervalEstimate unpack_estimate(Datum datum)
{
    const PackedEstimate *packed = (const PackedEstimate *)DatumGetPointer(datum);
    int count = packed->part_count;
    IntervalEstimate estimate = {.type = packed->type,
                                 .exact = packed->exact,
                                 .may_be_null = packed->may_be_null,
                                 .unbounded = packed->unbounded,
                                 .sort_mode = packed->sort_mode};
    const char *at = packed->parts;

    for (int p = 0; p < count; p++) {
        if (packed->type == NUMERICOID) {
            estimate.parts[p] = PointerGetDatum(at);
            at += INTALIGN(VARSIZE(at));
        } else {
            memcpy(&estimate.parts[p], at, sizeof(Datum));
            at += sizeof(Datum);
        }
    }
    for (int p = count; p < (int)lengthof(estimate.parts); p++)
        estimate.parts[p] = estimate.parts[PART_VALUE];
    return estimate;
}

IntervalEstimate exact_estimate(Oid type, Datum value)
{
    return (IntervalEstimate){.type = type, .exact = true, .parts = {value, value, value, value, value}};
}

/* Most values take this way, so it is kept short. */
Datum pack_exact(Oid type, Datum value)
{
    if (type == NUMERICOID) {
        IntervalEstimate estimate = exact_estimate(type, value);
        return pack_estimate(&estimate);
    }
    PackedEstimate *packed = palloc(sizeof(PackedEstimate) + sizeof value);
    *packed = (PackedEstimate){.type = type, .exact = true, .part_count = 1};
    SET_VARSIZE(packed, sizeof(PackedEstimate) + sizeof value);
    memcpy(packed->parts, &value, sizeof value);
    return PointerGetDatum(packed);
}

static Real largest_of_type(Oid type)
{
    if (is_integer_type(type))
        return largest_integer(type);
    return type == FLOAT4OID ? FLT_MAX : DBL_MAX;
}

typedef enum {
    ROUND_DOWN,
    ROUND_UP
} RoundingDirection;

static float rounded_to_float(Real end, RoundingDirection direction)
{
    float nearest = (float)end;

    if (direction == ROUND_UP)
        return nearest < end ? nextafterf(nearest, HUGE_VALF) : nearest;
    return nearest > end ? nextafterf(nearest, -HUGE_VALF) : nearest;
}

static double rounded_to_double(Real end, RoundingDirection direction)
{
    double nearest = (double)end;

    if (direction == ROUND_UP)
        return nearest < end ? nextafter(nearest, HUGE_VAL) : nearest;
    return nearest > end ? nextafter(nearest, -HUGE_VAL) : nearest;
}

/* The shortest decimal for a double may lie on either side of it, but not beyond the next double. */
static Datum rounded_to_numeric(Real end, RoundingDirection direction)
{
    double rounded = rounded_to_double(end, direction);
    bool converts_exactly = rounded == rint(rounded) && fabs(rounded) < WHOLE_DOUBLE_LIMIT;

    if (!converts_exactly)
        rounded = nextafter(rounded, direction == ROUND_UP ? HUGE_VAL : -HUGE_VAL);
    return numeric_of_double(rounded);
}

/*
 * Outward rounding: a value of the type on one side of `end`, so that the interval loses nothing. A numeric
 * sum of scale 0 is whole, as an integer is.
 */
static Datum rounded_end(Oid type, int scale, Real end, RoundingDirection direction)
{
    if (type == FLOAT4OID)
        return Float4GetDatum(rounded_to_float(end, direction));
    if (type == FLOAT8OID)
        return Float8GetDatum(rounded_to_double(end, direction));
    if (type == NUMERICOID && scale != 0)
        return rounded_to_numeric(end, direction);

    Real whole = direction == ROUND_UP ? ceill(end) : floorl(end);
    return datum_of_number(type, number_rounded(whole, 0));
}

/*
 * False if the answer has none. With no error allowed, one miss in twenty is not allowed either, so the
 * certain bounds stand for both intervals.
 */
static bool ends_of_answer(const Answer *answer, Real *ends)
{
    bool certain = settings.max_error == 0;

    ends[PART_LOW] = certain ? answer->at_least : answer->low;
    ends[PART_HIGH] = certain ? answer->at_most : answer->high;
    ends[PART_SAFE_LOW] = certain ? answer->at_least : answer->safe_low;
    ends[PART_SAFE_HIGH] = certain ? answer->at_most : answer->safe_high;
    return certain ? answer->has_bounds : answer->has_interval;
}

/* False for a NaN too. */
static bool ends_fit_type(Oid type, const Real *ends)
{
    for (int p = PART_LOW; p < PART_COUNT; p++)
        if (!(fabsl(ends[p]) < largest_of_type(type)))
            return false;
    return true;
}

static void set_ends(IntervalEstimate *estimate, int scale, const Real *ends)
{
    for (int low = PART_LOW; low < PART_COUNT; low += 2) {
        estimate->parts[low] = rounded_end(estimate->type, scale, ends[low], ROUND_DOWN);
        estimate->parts[low + 1] = rounded_end(estimate->type, scale, ends[low + 1], ROUND_UP);
    }
}

Datum pack_outcome(Oid type, const Outcome *outcome)
{
    IntervalEstimate estimate = exact_estimate(type, outcome->value.value);
    Real ends[PART_COUNT];
    bool has_ends = ends_of_answer(&outcome->answer, ends);

    estimate.exact = false;
    estimate.may_be_null = outcome->may_be_null;
    estimate.unbounded = !has_ends || !ends_fit_type(type, ends);
    if (estimate.unbounded) {
        if (outcome->value.isnull)
            estimate.parts[PART_VALUE] = datum_of_number(type, whole_number(0));
        return pack_estimate(&estimate);
    }

    /*
     * Where the safe interval has no width, only the value's spelling is unknown, and the value is every end.
     */
    if (outcome->value.isnull) {
        set_ends(&estimate, outcome->scale, ends);
        estimate.parts[PART_VALUE] = estimate.parts[PART_LOW];
    } else if (ends[PART_SAFE_LOW] != ends[PART_SAFE_HIGH]) {
        IntervalEstimate value = exact_estimate(type, outcome->value.value);
        set_ends(&estimate, outcome->scale, ends);
        widen_to_hold(&estimate, &value);
    }
    return pack_estimate(&estimate);
}

static int64 integer_of(Oid type, Datum value)
{
    if (type == INT8OID)
        return DatumGetInt64(value);
    return type == INT4OID ? DatumGetInt32(value) : DatumGetInt16(value);
}

int compare_numbers(Oid type, Datum one, Oid other_type, Datum other)
{
    if (type == NUMERICOID)
        return DatumGetInt32(DirectFunctionCall2(numeric_cmp, one, other));
    if (type == FLOAT8OID || type == FLOAT4OID)
        return float8_cmp_internal(double_of_datum(type, one), double_of_datum(other_type, other));

    int64 left = integer_of(type, one);
    int64 right = integer_of(other_type, other);
    return (left > right) - (left < right);
}

void widen_to_hold(IntervalEstimate *estimate, const IntervalEstimate *other)
{
    Oid type = estimate->type;

    for (int low = PART_LOW; low < PART_COUNT; low += 2) {
        if (compare_numbers(type, other->parts[low], type, estimate->parts[low]) < 0)
            estimate->parts[low] = other->parts[low];
        if (compare_numbers(type, other->parts[low + 1], type, estimate->parts[low + 1]) > 0)
            estimate->parts[low + 1] = other->parts[low + 1];
    }
}

void make_sort_key_of(IntervalEstimate *estimate, double factor)
{
    Oid type = estimate->type;
    Real ends[PART_COUNT];

    estimate->is_sort_key = true;
    estimate->parts[PART_SORT_LOW] = estimate->parts[PART_SAFE_LOW];
    estimate->parts[PART_SORT_HIGH] = estimate->parts[PART_SAFE_HIGH];

    for (int p = 0; p < PART_COUNT; p++)
        ends[p] = real_of_number(type, estimate->parts[p]);
    Real value = ends[PART_VALUE];
    Real margin = factor * Max(ends[PART_HIGH] - value, value - ends[PART_LOW]);
    if (!(margin > 0 && isfinite(margin)))
        return;

    if (value - margin > ends[PART_SAFE_LOW])
        estimate->parts[PART_SORT_LOW] = rounded_end(type, FLOATING_SCALE, value - margin, ROUND_DOWN);
    if (value + margin < ends[PART_SAFE_HIGH])
        estimate->parts[PART_SORT_HIGH] = rounded_end(type, FLOATING_SCALE, value + margin, ROUND_UP);
}

void require_interval(const IntervalEstimate *estimate)
{
    if (estimate->unbounded)
        fall_back("an estimate has no interval");
}

void require_not_null(const IntervalEstimate *estimate)
{
    if (estimate->may_be_null)
        fall_back("a value may be NULL");
    require_interval(estimate);
}
