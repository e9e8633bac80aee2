#include "query/value_sets.h"

#include "datatype/timestamp.h"
#include "utils/datum.h"
#include "utils/fmgroids.h"

#include "pg/keys.h"
#include "synopsis/answering/normal.h"

/* No zone's clock has jumped by more than a day, or at other than a quarter of an hour. */
#define LONGEST_CLOCK_JUMP (25 * USECS_PER_HOUR)
#define CLOCK_STEP (15 * USECS_PER_MINUTE)

static Coding coding_of(const Axis *axis)
{
    return axis->synopsis->shape.codings[axis->index];
}

static bool is_textbook(const Axis *axis)
{
    return axis->synopsis->kind == SYNOPSIS_TEXTBOOK;
}

static Datum datum_at(const Axis *axis, int64_t key)
{
    return datum_of_key(axis->type, coding_of(axis), key);
}

/* A test that is false up to some key and true from there on. */
typedef struct Threshold {
    const Axis *axis;
    bool (*passed)(const struct Threshold *threshold, int64_t key);
    Condition *condition;
    Bucketing *bucketing;
    NullableDatum reference;
    int least_order;
} Threshold;

/* The first key of the range that passes; false if none does. */
static bool bisect(const Threshold *threshold, KeyRange range, int64_t *first)
{
    *first = range.low;
    if (threshold->passed(threshold, range.low))
        return true;
    if (!threshold->passed(threshold, range.high))
        return false;
    while (key_distance(range.low, range.high) > 1) {
        int64_t middle = key_advance(range.low, key_distance(range.low, range.high) / 2);
        *(threshold->passed(threshold, middle) ? &range.high : &range.low) = middle;
    }
    *first = range.high;
    return true;
}

static bool reaches_bound(const Threshold *threshold, int64_t key)
{
    return compare_with(threshold->condition, datum_at(threshold->axis, key), threshold->reference.value) >=
           threshold->least_order;
}

/* Local times that a clock skips sort after some that follow them, so near a jump the search is checked. */
static bool crosses_clock_jump(const Threshold *threshold, int64_t first)
{
    const Condition *condition = threshold->condition;
    int64_t least, most, start = first - first % CLOCK_STEP;

    if (threshold->axis->type != TIMESTAMPOID ||
        (condition->operand.type != TIMESTAMPTZOID && condition->bound_type != TIMESTAMPTZOID))
        return false;
    time_key_limits(TIMESTAMPOID, &least, &most);
    if (first < least + 2 * LONGEST_CLOCK_JUMP || first > most - 2 * LONGEST_CLOCK_JUMP)
        return false;
    int64 before =
        DatumGetInt64(DirectFunctionCall1(timestamp_timestamptz, Int64GetDatum(first - LONGEST_CLOCK_JUMP)));
    if (DatumGetInt64(DirectFunctionCall1(timestamp_timestamptz, Int64GetDatum(first + LONGEST_CLOCK_JUMP))) -
            before >=
        2 * LONGEST_CLOCK_JUMP)
        return false;
    const Extent *extent = &threshold->axis->synopsis->extents[threshold->axis->index];
    for (int64_t key = start - LONGEST_CLOCK_JUMP; key <= start + LONGEST_CLOCK_JUMP; key += CLOCK_STEP)
        for (int64_t near = Max(key - 1, extent->low); near <= Min(key, extent->high); near++)
            if (reaches_bound(threshold, near) != (near >= first))
                return true;
    return false;
}

static KeyRange search_range(const Axis *axis)
{
    const Extent *extent = &axis->synopsis->extents[axis->index];
    Real reach = NORMAL_REACH * axis->synopsis->bandwidth.width[axis->index] + 1;
    int64_t least, most;

    if (!is_textbook(axis))
        return (KeyRange){extent->low, extent->high};
    time_key_limits(axis->type, &least, &most);
    return (KeyRange){Min(extent->low, (int64_t)fmaxl(extent->low - reach, least)),
                      Max(extent->high, (int64_t)fminl(extent->high + reach, most))};
}

/*
 * The ends of the keys that equal the bound, as closed bounds for >= and <=. One beyond the data is
 * infinite, and one that nothing meets is the opposite infinity.
 */
static bool locate_bound(const Axis *axis, Condition *condition, Datum bound, Real *from, Real *up_to)
{
    Threshold threshold = {axis, reaches_bound, condition, NULL, {.value = bound}, 0};
    KeyRange range = search_range(axis);
    bool needs_from =
        condition->strategy != BTLessEqualStrategyNumber && condition->strategy != BTGreaterStrategyNumber;
    bool needs_up_to =
        condition->strategy != BTLessStrategyNumber && condition->strategy != BTGreaterEqualStrategyNumber;
    int64_t first = range.low, lowest = range.low;

    if (needs_from) {
        bool found = bisect(&threshold, range, &first);
        *from = !found ? HUGE_VALL : first == lowest ? -HUGE_VALL : (Real)first;
        if (crosses_clock_jump(&threshold, found ? first : key_advance(range.high, 1)))
            return false;
        range.low = found ? first : range.high;
    }
    threshold.least_order = 1;
    if (needs_up_to) {
        bool found = bisect(&threshold, range, &first);
        *up_to = !found ? HUGE_VALL : first == lowest ? -HUGE_VALL : (Real)first - 1;
        return !crosses_clock_jump(&threshold, found ? first : key_advance(range.high, 1));
    }
    return true;
}

static ValueSet set_between(const Axis *axis, Real low, Real high)
{
    if (low > 0x1p63L - 1 || high < -0x1p63L)
        return (ValueSet){0};
    return set_of_range(axis->host, (int64_t)fmaxl(low, -0x1p63L), (int64_t)fminl(high, 0x1p63L - 1));
}

static Real place_on_axis(const Axis *axis, Real raw)
{
    return is_textbook(axis) && isfinite(raw) ? (Real)textbook_key(axis->synopsis, axis->index, raw) : raw;
}

static bool set_of_comparison(const Axis *axis, Condition *condition, Datum bound, ValueSet *set)
{
    Real from = 0, up_to = 0;

    if (is_textbook(axis) && is_number_type(axis->type)) {
        from = real_of_number(condition->bound_type, bound) * raw_per_unit(coding_of(axis));
        from = up_to = isnan(from) ? HUGE_VALL : from;
    } else {
        /* A rounded column knows its values only as doubles, so it must see the bound as one. */
        if (coding_of(axis).rounded && condition->bound_type == NUMERICOID)
            bound = numeric_of_double(DatumGetFloat8(DirectFunctionCall1(numeric_float8_no_overflow, bound)));
        if (!locate_bound(axis, condition, bound, &from, &up_to))
            return false;
    }
    from = place_on_axis(axis, from);
    up_to = place_on_axis(axis, up_to);

    int strategy = condition->strategy;
    if (strategy == NOT_EQUAL_STRATEGY)
        *set = set_unite(
            axis->host,
            (ValueSet[]){set_between(axis, -HUGE_VALL, from - 1), set_between(axis, up_to + 1, HUGE_VALL)},
            2);
    else
        *set = set_between(axis,
                           strategy < BTEqualStrategyNumber      ? -HUGE_VALL
                           : strategy == BTGreaterStrategyNumber ? up_to + 1
                                                                 : from,
                           strategy > BTEqualStrategyNumber   ? HUGE_VALL
                           : strategy == BTLessStrategyNumber ? from - 1
                                                              : up_to);
    return true;
}

static bool finite_set(const Axis *axis, Condition *condition, ValueSet *set)
{
    if (condition->kind == CONDITION_NULL || condition->kind == CONDITION_NOT_NULL) {
        *set = condition->kind == CONDITION_NULL ? (ValueSet){0} : finite_values;
        return true;
    }
    bool compares = condition->kind == CONDITION_COMPARE,
         all = compares ? condition->all_elements : condition->kind == CONDITION_ALL;
    int count = compares ? condition->element_count : list_length(condition->children);
    ValueSet *sets = palloc0(sizeof(ValueSet) * count);

    for (int i = 0; i < count; i++) {
        CHECK_FOR_INTERRUPTS();
        if (!compares ? !finite_set(axis, list_nth(condition->children, i), &sets[i])
                      : !condition->elements[i].isnull &&
                            !set_of_comparison(axis, condition, condition->elements[i].value, &sets[i]))
            return false;
    }
    if (!all || count == 0) {
        *set = all ? finite_values : count == 1 ? sets[0] : set_unite(axis->host, sets, count);
        return true;
    }
    /* In pairs, so that a long NOT IN list does not take the square of its length. */
    for (int step = 1; step < count; step *= 2)
        for (int i = 0; i + step < count; i += 2 * step)
            sets[i] = set_intersect(axis->host, sets[i], sets[i + step]);
    *set = sets[0];
    return true;
}

static bool special_value(const Axis *axis, ValueClass class, NullableDatum *value)
{
    *value = (NullableDatum){.isnull = class == CLASS_NULL};
    return (axis->synopsis->extents[axis->index].specials & CLASS_BIT(class)) &&
           (value->isnull || datum_of_special(axis->type, class, &value->value));
}

bool set_of_condition(const Axis *axis, Condition *condition, ValueSet *set)
{
    const Extent *extent = &axis->synopsis->extents[axis->index];
    NullableDatum value;

    *set = (ValueSet){0};
    if (extent->low <= extent->high && !finite_set(axis, condition, set))
        return false;
    for (int c = 0; extent->specials != 0 && c < SPECIAL_CLASSES; c++)
        if (special_value(axis, c, &value) && condition_holds(condition, value))
            set->specials |= CLASS_BIT(c);
    return true;
}

/* The place of the bucketed argument, or -1 for another function. */
static int bucketed_argument(Oid function)
{
    switch (function) {
    case F_WIDTH_BUCKET_FLOAT8_FLOAT8_FLOAT8_INT4:
    case F_WIDTH_BUCKET_NUMERIC_NUMERIC_NUMERIC_INT4:
    case F_WIDTH_BUCKET_ANYCOMPATIBLE_ANYCOMPATIBLEARRAY:
        return 0;
    case F_DATE_TRUNC_TEXT_TIMESTAMP:
    case F_DATE_TRUNC_TEXT_TIMESTAMPTZ:
    case F_DATE_TRUNC_TEXT_TIMESTAMPTZ_TEXT:
    case F_DATE_BIN_INTERVAL_TIMESTAMP_TIMESTAMP:
    case F_DATE_BIN_INTERVAL_TIMESTAMPTZ_TIMESTAMPTZ:
        return 1;
    default:
        return -1;
    }
}

Bucketing *match_bucketing(Matcher *matcher, Expr *expression)
{
    FuncExpr *call = (FuncExpr *)expression;
    int place = IsA(call, FuncExpr) ? bucketed_argument(call->funcid) : -1;
    Bucketing *bucketing = palloc0(sizeof(Bucketing));
    Operand *operand = &bucketing->operand;

    if (place < 0 || !match_operand(matcher, list_nth(call->args, place), operand) ||
        (operand->column->type == TIMESTAMPOID && operand->type == TIMESTAMPTZOID))
        return NULL;
    bucketing->argument_count = list_length(call->args);
    bucketing->result_type = call->funcresulttype;
    for (int i = 0; i < bucketing->argument_count; i++)
        if (i != place && (bucketing->arguments[i] = match_bound(matcher, list_nth(call->args, i))) == NULL)
            return NULL;
    fmgr_info(call->funcid, &bucketing->function);
    return bucketing;
}

/* Every such function is strict, and returns a type that is passed by value. */
static NullableDatum bucket_of(Bucketing *bucketing, NullableDatum value)
{
    LOCAL_FCINFO(call, MAX_BUCKET_ARGUMENTS);

    InitFunctionCallInfoData(*call, &bucketing->function, (short)bucketing->argument_count, InvalidOid, NULL,
                             NULL);
    if (!value.isnull)
        value.value = operand_value(&bucketing->operand, value.value);
    for (int i = 0; i < bucketing->argument_count; i++) {
        call->args[i] = bucketing->arguments[i] != NULL ? *bucketing->arguments[i] : value;
        if (call->args[i].isnull)
            return (NullableDatum){.isnull = true};
    }
    return (NullableDatum){.value = FunctionCallInvoke(call)};
}

static bool leaves_bucket(const Threshold *threshold, int64_t key)
{
    return bucket_of(threshold->bucketing, (NullableDatum){.value = datum_at(threshold->axis, key)}).value !=
           threshold->reference.value;
}

static List *add_bucket(List *buckets, NullableDatum value, ValueSet set)
{
    Bucket *bucket = palloc(sizeof(Bucket));

    *bucket = (Bucket){value, set};
    return lappend(buckets, bucket);
}

static Real bucket_edge(const Axis *axis, int64_t key)
{
    return is_textbook(axis) ? place_on_axis(axis, raw_value(coding_of(axis), key)) : (Real)key;
}

bool find_buckets(const Axis *axis, Bucketing *bucketing, const ValueSet *within, int most, List **buckets)
{
    const Extent *extent = &axis->synopsis->extents[axis->index];
    Threshold threshold = {.axis = axis, .passed = leaves_bucket, .bucketing = bucketing};
    KeyRange rest = {extent->low, extent->high};
    NullableDatum value;

    for (int c = 0; c < SPECIAL_CLASSES; c++)
        if ((within->specials & CLASS_BIT(c)) && special_value(axis, c, &value))
            *buckets = add_bucket(*buckets, bucket_of(bucketing, value), (ValueSet){CLASS_BIT(c), 0, NULL});
    if (within->count > 0 && !is_textbook(axis))
        rest = (KeyRange){Max(rest.low, within->ranges[0].low),
                          Min(rest.high, within->ranges[within->count - 1].high)};
    for (bool more = within->count > 0;
         more && synopsis_next_key(axis->synopsis, axis->index, &rest.low) && rest.low <= rest.high;) {
        Real from = rest.low == extent->low ? -HUGE_VALL : bucket_edge(axis, rest.low);
        CHECK_FOR_INTERRUPTS();
        threshold.reference = bucket_of(bucketing, (NullableDatum){.value = datum_at(axis, rest.low)});
        more = bisect(&threshold, rest, &rest.low);
        *buckets = add_bucket(*buckets, threshold.reference,
                              set_between(axis, from, more ? bucket_edge(axis, rest.low) - 1 : HUGE_VALL));
        if (list_length(*buckets) > most)
            return false;
    }
    return true;
}
