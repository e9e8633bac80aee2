#include "intervals/arithmetic.h"

#include "access/transam.h"
#include "utils/numeric.h"

#include "intervals/fallback.h"
#include "intervals/operations.h"
#include "pg/keys.h"
#include "pg/name_lists.h"
#include "pg/number.h"

#define MOST_ARGUMENTS 2

/* Where a function is monotone. */
typedef enum {
    NOT_SUPPORTED,
    IS_MONOTONE,
    IS_ROUNDING, /* its result has fixed places. A second argument says how many, and must be exact */
    IS_QUOTIENT, /* where the divisor keeps its sign */
    IS_POWER,    /* where the base is positive, or on each side of zero for one exponent */
    IS_ABSOLUTE  /* on each side of zero */
} Behaviour;

/*
 * The functions of operators are named by their types and then a suffix, as int84pl and numeric_add are. A
 * stem comes before any other that it begins with.
 */
static bool is_operator_among(const char *name, const char *suffixes)
{
    static const char *const stems[] = {"int24",   "int28",  "int42",  "int48",   "int82",
                                        "int84",   "int2",   "int4",   "int8",    "float48",
                                        "float84", "float4", "float8", "numeric_"};

    for (size_t i = 0; i < lengthof(stems); i++)
        if (strncmp(name, stems[i], strlen(stems[i])) == 0)
            return is_among(name + strlen(stems[i]), suffixes);
    return false;
}

static bool works_on_numbers(Oid function)
{
    Oid *types;
    int count;
    Oid result_type = get_func_signature(function, &types, &count);

    if (!is_number_type(result_type) || count == 0 || count > MOST_ARGUMENTS)
        return false;
    for (int i = 0; i < count; i++)
        if (!is_number_type(types[i]))
            return false;
    return true;
}

/* A function with the name of a type is a cast. With two arguments, numeric rounds to a typmod. */
static Behaviour behaviour_of(Oid function)
{
    if (function >= FirstGenbkiObjectId || !works_on_numbers(function))
        return NOT_SUPPORTED;
    const char *name = get_func_name(function);
    bool is_unary = get_func_nargs(function) == 1;

    if (is_among(name, "round trunc floor ceil ceiling sign") || (strcmp(name, "numeric") == 0 && !is_unary))
        return IS_ROUNDING;
    if (is_operator_among(name, "pl mi mul um up add sub uminus uplus") ||
        (is_unary &&
         is_among(name, "int2 int4 int8 float4 float8 numeric sqrt dsqrt cbrt dcbrt exp ln log log10")))
        return IS_MONOTONE;
    if (is_operator_among(name, "div") || strcmp(name, "div") == 0)
        return IS_QUOTIENT;
    if (is_among(name, "power pow dpow numeric_power"))
        return IS_POWER;
    if (is_operator_among(name, "abs") || strcmp(name, "abs") == 0)
        return IS_ABSOLUTE;
    return NOT_SUPPORTED;
}

bool can_propagate_interval(Oid function)
{
    return behaviour_of(function) != NOT_SUPPORTED;
}

typedef struct AppliedFunction {
    FmgrInfo function;
    Oid result_type;
    Behaviour behaviour;
} AppliedFunction;

static AppliedFunction *applied_function(FunctionCallInfo fcinfo)
{
    if (fcinfo->flinfo->fn_extra != NULL)
        return fcinfo->flinfo->fn_extra;
    Oid function = (Oid)operation_detail(fcinfo);
    AppliedFunction *applied = MemoryContextAlloc(fcinfo->flinfo->fn_mcxt, sizeof(AppliedFunction));

    fmgr_info_cxt(function, &applied->function, fcinfo->flinfo->fn_mcxt);
    applied->result_type = get_func_rettype(function);
    applied->behaviour = behaviour_of(function);
    fcinfo->flinfo->fn_extra = applied;
    return applied;
}

static Datum call_on_parts(AppliedFunction *applied, const IntervalEstimate *arguments, int first, int second)
{
    if (applied->function.fn_nargs == 1)
        return FunctionCall1(&applied->function, arguments[0].parts[first]);
    return FunctionCall2(&applied->function, arguments[0].parts[first], arguments[1].parts[second]);
}

static int sign_of_part(const IntervalEstimate *estimate, int part)
{
    return compare_numbers(estimate->type, estimate->parts[part], estimate->type,
                           datum_of_number(estimate->type, whole_number(0)));
}

static bool holds_zero(const IntervalEstimate *estimate, int low)
{
    return sign_of_part(estimate, low) <= 0 && sign_of_part(estimate, low + 1) >= 0;
}

static bool is_monotone_power(const IntervalEstimate *base, const IntervalEstimate *exponent)
{
    if (!exponent->exact)
        return sign_of_part(base, PART_SAFE_LOW) > 0;
    return !holds_zero(base, PART_SAFE_LOW) || sign_of_part(exponent, PART_VALUE) > 0;
}

/* Where the function is not monotone over the box, the corners prove nothing. */
static void check_domain(const AppliedFunction *applied, const IntervalEstimate *arguments)
{
    if (applied->behaviour == IS_QUOTIENT && holds_zero(&arguments[1], PART_SAFE_LOW))
        fall_back("a divisor may be zero");
    if (applied->behaviour == IS_POWER && !is_monotone_power(&arguments[0], &arguments[1]))
        fall_back("the base of a power may not be positive");
    if (applied->behaviour == IS_ROUNDING && applied->function.fn_nargs == 2 && !arguments[1].exact)
        fall_back(NEEDS_EXACT_VALUE);
}

static void widen_to_value(IntervalEstimate *result, int low, Datum value)
{
    if (compare_numbers(result->type, value, result->type, result->parts[low]) < 0)
        result->parts[low] = value;
    if (compare_numbers(result->type, value, result->type, result->parts[low + 1]) > 0)
        result->parts[low + 1] = value;
}

static void widen_to_corners(AppliedFunction *applied, const IntervalEstimate *arguments, int low,
                             IntervalEstimate *result)
{
    int first_ends = arguments[0].exact ? 1 : 2;
    int second_ends = applied->function.fn_nargs == 1 || arguments[1].exact ? 1 : 2;

    for (int first = 0; first < first_ends; first++)
        for (int second = 0; second < second_ends; second++)
            widen_to_value(result, low, call_on_parts(applied, arguments, low + first, low + second));
    bool may_turn_at_zero = applied->behaviour == IS_ABSOLUTE || applied->behaviour == IS_POWER;
    if (may_turn_at_zero && holds_zero(&arguments[0], low))
        widen_to_value(result, low, datum_of_number(result->type, whole_number(0)));
}

static bool is_finite(Oid type, Datum value)
{
    if (type == NUMERICOID)
        return !numeric_is_nan(DatumGetNumeric(value)) && !numeric_is_inf(DatumGetNumeric(value));
    return !is_float_type(type) || isfinite(real_of_number(type, value));
}

static bool has_finite_ends(const IntervalEstimate *estimate)
{
    return is_finite(estimate->type, estimate->parts[PART_SAFE_LOW]) &&
           is_finite(estimate->type, estimate->parts[PART_SAFE_HIGH]);
}

/*
 * One value over the whole safe interval is as good as exact, unless it could still be written in two ways: a
 * numeric with another scale, or a float zero with another sign.
 */
static bool is_settled(const AppliedFunction *applied, const IntervalEstimate *result)
{
    Oid type = result->type;

    if (result->may_be_null ||
        compare_numbers(type, result->parts[PART_SAFE_LOW], type, result->parts[PART_SAFE_HIGH]) != 0)
        return false;
    if (type == NUMERICOID)
        return applied->behaviour == IS_ROUNDING || !is_finite(type, result->parts[PART_VALUE]);
    return !is_float_type(type) || sign_of_part(result, PART_VALUE) != 0;
}

KDE_SQL_FUNCTION(kde_estimate_apply)
{
    AppliedFunction *applied = applied_function(fcinfo);
    IntervalEstimate arguments[MOST_ARGUMENTS] = {0};
    bool exact = true, may_be_null = false;

    for (int i = 0; i < applied->function.fn_nargs; i++) {
        arguments[i] = unpack_estimate(PG_GETARG_DATUM(1 + i));
        require_interval(&arguments[i]);
        exact &= arguments[i].exact;
        may_be_null |= arguments[i].may_be_null;
    }
    if (!exact)
        check_domain(applied, arguments);
    IntervalEstimate result =
        exact_estimate(applied->result_type, call_on_parts(applied, arguments, PART_VALUE, PART_VALUE));
    if (exact)
        return pack_estimate(&result);

    result.may_be_null = may_be_null;
    for (int low = PART_LOW; low < PART_COUNT; low += 2)
        widen_to_corners(applied, arguments, low, &result);
    result.exact = is_settled(applied, &result);
    /* Infinity times an interval around zero has a NaN inside, which no corner shows. */
    if (!result.exact && !has_finite_ends(&result))
        fall_back("a value may not be finite");
    return pack_estimate(&result);
}

/* Each argument counts for as long as all before it may be NULL. */
KDE_SQL_FUNCTION(kde_estimate_coalesce)
{
    IntervalEstimate result = {.type = InvalidOid};

    (void)operation_detail(fcinfo);
    for (int i = 1; i < PG_NARGS(); i++) {
        if (PG_ARGISNULL(i))
            continue;
        IntervalEstimate next = unpack_estimate(PG_GETARG_DATUM(i));
        require_interval(&next);
        if (OidIsValid(result.type))
            widen_to_hold(&result, &next);
        else
            result = next;
        result.may_be_null = next.may_be_null;
        if (!result.may_be_null)
            break;
    }
    if (!OidIsValid(result.type))
        PG_RETURN_NULL();
    return pack_estimate(&result);
}

/*
 * `direction` is 1 for GREATEST and -1 for LEAST. As the server does, this keeps the first of equals. Where
 * the intervals overlap, each part is the further of the two, since both functions are monotone.
 */
static IntervalEstimate further_of(IntervalEstimate best, const IntervalEstimate *next, int direction)
{
    Oid type = best.type;
    int near_end = direction > 0 ? PART_SAFE_LOW : PART_SAFE_HIGH;
    int far_end = direction > 0 ? PART_SAFE_HIGH : PART_SAFE_LOW;

    if (direction * compare_numbers(type, next->parts[near_end], type, best.parts[far_end]) > 0)
        return *next;
    if (direction * compare_numbers(type, next->parts[far_end], type, best.parts[near_end]) <= 0)
        return best;
    best.exact = false;
    for (int p = 0; p < PART_COUNT; p++)
        if (direction * compare_numbers(type, next->parts[p], type, best.parts[p]) > 0)
            best.parts[p] = next->parts[p];
    return best;
}

KDE_SQL_FUNCTION(kde_estimate_extreme)
{
    int direction = operation_detail(fcinfo) == IS_GREATEST ? 1 : -1;
    IntervalEstimate result = {.type = InvalidOid};

    for (int i = 1; i < PG_NARGS(); i++) {
        if (PG_ARGISNULL(i))
            continue;
        IntervalEstimate next = unpack_estimate(PG_GETARG_DATUM(i));
        require_not_null(&next);
        result = OidIsValid(result.type) ? further_of(result, &next, direction) : next;
    }
    if (!OidIsValid(result.type))
        PG_RETURN_NULL();
    return pack_estimate(&result);
}
