#include "intervals/interval_estimate.h"

#include <float.h>

#include "utils/float.h"

#include "intervals/doubt.h"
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
    size_t sizes[lengthof(estimate->parts)], total = sizeof(PackedEstimate);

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
    switch (type) {
    case INT2OID:
        return PG_INT16_MAX;
    case INT4OID:
        return PG_INT32_MAX;
    case INT8OID:
        return PG_INT64_MAX;
    case FLOAT4OID:
        return FLT_MAX;
    default:
        return DBL_MAX;
    }
}

/* The nearest value of the type on one side of `end`. A sum with a known scale has no further places. */
static Datum rounded_end(Oid type, int scale, Real end, bool upwards)
{
    double outward = upwards ? HUGE_VAL : -HUGE_VAL;

    if (type == FLOAT4OID) {
        float near = (float)end;
        return Float4GetDatum((upwards ? near < end : near > end) ? nextafterf(near, (float)outward) : near);
    }
    if (type != FLOAT8OID && (type != NUMERICOID || scale == 0))
        return datum_of_number(type, number_rounded(upwards ? ceill(end) : floorl(end), 0));
    double near = (double)end;
    if (upwards ? near < end : near > end)
        near = nextafter(near, outward);
    if (type == FLOAT8OID)
        return Float8GetDatum(near);
    /* The shortest decimal for a double may lie on either side of it, but not beyond the next. */
    return numeric_of_double(
        near == rint(near) && fabs(near) < WHOLE_DOUBLE_LIMIT ? near : nextafter(near, outward));
}

/* With no error allowed, one miss in twenty is not allowed either. */
static bool ends_of_answer(const Answer *answer, Real *ends)
{
    bool certain = settings.max_error == 0;

    ends[PART_LOW] = certain ? answer->at_least : answer->low;
    ends[PART_HIGH] = certain ? answer->at_most : answer->high;
    ends[PART_SAFE_LOW] = certain ? answer->at_least : answer->safe_low;
    ends[PART_SAFE_HIGH] = certain ? answer->at_most : answer->safe_high;
    return certain ? answer->has_bounds : answer->has_interval;
}

Datum pack_outcome(Oid type, const Outcome *outcome)
{
    IntervalEstimate estimate = exact_estimate(type, outcome->value.value);
    Real ends[PART_COUNT];

    estimate.exact = false;
    estimate.may_be_null = outcome->may_be_null;
    estimate.unbounded = !ends_of_answer(&outcome->answer, ends);
    for (int p = PART_LOW; p < PART_COUNT; p++)
        estimate.unbounded |= !(fabsl(ends[p]) < largest_of_type(type));
    if (outcome->value.isnull)
        estimate.parts[PART_VALUE] = datum_of_number(type, whole_number(0));
    if (estimate.unbounded)
        return pack_estimate(&estimate);

    IntervalEstimate value = exact_estimate(type, estimate.parts[PART_VALUE]);
    /* An interval of no width leaves only the value's spelling in doubt. */
    bool is_point = !outcome->value.isnull && ends[PART_SAFE_LOW] == ends[PART_SAFE_HIGH];
    for (int p = PART_LOW; p < PART_COUNT && !is_point; p++)
        estimate.parts[p] = rounded_end(type, outcome->scale, ends[p], p == PART_HIGH || p == PART_SAFE_HIGH);
    if (outcome->value.isnull)
        estimate.parts[PART_VALUE] = estimate.parts[PART_LOW];
    else
        widen_to_hold(&estimate, &value);
    return pack_estimate(&estimate);
}

static int64 integer_of(Oid type, Datum value)
{
    if (type == INT8OID)
        return DatumGetInt64(value);
    return type == INT4OID ? DatumGetInt32(value) : DatumGetInt16(value);
}

static double double_of(Oid type, Datum value)
{
    return type == FLOAT8OID ? DatumGetFloat8(value) : DatumGetFloat4(value);
}

int compare_numbers(Oid type, Datum one, Oid other_type, Datum other)
{
    if (type == NUMERICOID)
        return DatumGetInt32(DirectFunctionCall2(numeric_cmp, one, other));
    if (type == FLOAT8OID || type == FLOAT4OID)
        return float8_cmp_internal(double_of(type, one), double_of(other_type, other));
    int64 left = integer_of(type, one), right = integer_of(other_type, other);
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

    for (int p = 0; p < PART_COUNT; p++)
        ends[p] = real_of_number(type, estimate->parts[p]);
    Real reach = factor * Max(ends[PART_HIGH] - ends[PART_VALUE], ends[PART_VALUE] - ends[PART_LOW]);
    estimate->is_sort_key = true;
    estimate->parts[PART_SORT_LOW] = estimate->parts[PART_SAFE_LOW];
    estimate->parts[PART_SORT_HIGH] = estimate->parts[PART_SAFE_HIGH];
    if (!(reach > 0 && isfinite(reach)))
        return;
    if (ends[PART_VALUE] - reach > ends[PART_SAFE_LOW])
        estimate->parts[PART_SORT_LOW] = rounded_end(type, FLOATING_SCALE, ends[PART_VALUE] - reach, false);
    if (ends[PART_VALUE] + reach < ends[PART_SAFE_HIGH])
        estimate->parts[PART_SORT_HIGH] = rounded_end(type, FLOATING_SCALE, ends[PART_VALUE] + reach, true);
}

void require_interval(const IntervalEstimate *estimate)
{
    if (estimate->unbounded)
        raise_doubt("an estimate has no interval");
}

void require_not_null(const IntervalEstimate *estimate)
{
    if (estimate->may_be_null)
        raise_doubt("a value may be NULL");
    require_interval(estimate);
}
