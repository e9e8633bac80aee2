/* kde_estimate: a box in JSON, and an answer with its interval and certain bounds. */
#include "query/lookup.h"

#include "utils/jsonb.h"

#include "pg/keys.h"
#include "pg/sql_values.h"

typedef struct BoxSide {
    const Column *column;
    JsonbValue value;
    bool is_range;
} BoxSide;

typedef struct BoxReading {
    Oid relid;
    List *sides;
    Needs needs;
} BoxReading;

static char *json_text(JsonbValue *value)
{
    return JsonbToCString(NULL, &JsonbValueToJsonb(value)->root, 0);
}

static void reject_side(BoxSide *side, const char *hint)
{
    ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
            errmsg("the box has %s for column \"%s\"", json_text(&side->value), side->column->name),
            errhint("%s", hint));
}

static bool is_list(const JsonbValue *value)
{
    return value->type == jbvBinary && JsonContainerIsArray(value->val.binary.data);
}

/* A JSON number compares as a numeric constant does, and a string as a quoted literal does. */
static Condition *compare_to(BoxSide *side, int strategy, JsonbValue *value)
{
    NullableDatum *bound = palloc0(sizeof(NullableDatum));
    Oid type = side->column->type, input, parameter;

    if (value->type == jbvBinary || (value->type == jbvNumeric && is_time_type(type)) ||
        (value->type == jbvBool && is_number_type(type)))
        reject_side(side, is_time_type(type) ? "Give times as strings, such as \"2001-03-01\"."
                                             : "Give numbers, strings or null.");
    char *text =
        value->type == jbvString ? pnstrdup(value->val.string.val, value->val.string.len) : json_text(value);
    if (is_number_type(type) && (value->type == jbvNumeric || !coding_of_type(type, -1).floating))
        type = strlen(text) <= 18 && strspn(text, "-0123456789") == strlen(text) ? INT8OID : NUMERICOID;
    getTypeInputInfo(type, &input, &parameter);
    bound->value = OidInputFunctionCall(input, text, parameter, -1);
    return condition_compare(plain_operand(side->column), strategy, type, bound);
}

static Condition *range_condition(BoxSide *side)
{
    List *ends = list_make1(condition_null_test(side->column, false));

    if (!is_list(&side->value) || JsonContainerSize(side->value.val.binary.data) != 2)
        reject_side(side, "A range is [low, high], with null for an open end.");
    for (int end = 0; end < 2; end++) {
        JsonbValue *bound = getIthJsonbValueFromContainer(side->value.val.binary.data, end);
        if (bound->type != jbvNull)
            ends = lappend(
                ends,
                compare_to(side, end == 0 ? BTGreaterEqualStrategyNumber : BTLessEqualStrategyNumber, bound));
    }
    return condition_combine(CONDITION_ALL, ends);
}

static Condition *group_condition(BoxSide *side)
{
    bool listed = is_list(&side->value);
    List *choices = NIL;

    for (uint32 i = 0; i < (listed ? JsonContainerSize(side->value.val.binary.data) : 1); i++) {
        JsonbValue *value =
            listed ? getIthJsonbValueFromContainer(side->value.val.binary.data, i) : &side->value;
        choices = lappend(choices, value->type == jbvNull ? condition_null_test(side->column, true)
                                                          : compare_to(side, BTEqualStrategyNumber, value));
    }
    return choices != NIL ? condition_combine(CONDITION_ANY, choices) : condition_never(side->column);
}

/* [1, 3] is a range or a list of groups, depending on what the column is to the synopsis that serves. */
static void find_roles(void *argument)
{
    BoxReading *reading = argument;
    Source source;
    ListCell *cell;

    raise_refusal(reading->relid, &reading->needs,
                  source_choose(reading->relid, NULL, &reading->needs, &source));
    foreach (cell, reading->sides) {
        BoxSide *side = lfirst(cell);
        const Stored *stored = source.synopses != NIL ? linitial(source.synopses) : NULL;
        side->is_range = stored != NULL && column_position(stored->columns, side->column->name) >= 0 &&
                         (is_list(&side->value) || column_position(stored->group_by, side->column->name) < 0);
    }
}

static List *conditions_of_box(Oid relid, Jsonb *box, const Column *summed)
{
    BoxReading reading = {relid, NIL, {.ranges = summed != NULL ? list_make1((void *)summed) : NIL}};
    JsonbIterator *iterator = JsonbIteratorInit(&box->root);
    List *conditions = NIL;
    JsonbValue key;
    ListCell *cell;

    if (JsonbIteratorNext(&iterator, &key, true) != WJB_BEGIN_OBJECT)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("the box %s is not a JSON object", JsonbToCString(NULL, &box->root, 0)),
                errhint("A box looks like {\"column\": [low, high]}."));
    while (JsonbIteratorNext(&iterator, &key, true) == WJB_KEY) {
        BoxSide *side = palloc0(sizeof(BoxSide));
        side->column = column_require(relid, pnstrdup(key.val.string.val, key.val.string.len));
        (void)JsonbIteratorNext(&iterator, &side->value, true);
        reading.sides = lappend(reading.sides, side);
        reading.needs.filters = lappend(reading.needs.filters, (void *)side->column);
    }
    with_cache(find_roles, &reading);
    foreach (cell, reading.sides)
        conditions = lappend(conditions, ((BoxSide *)lfirst(cell))->is_range ? range_condition(lfirst(cell))
                                                                             : group_condition(lfirst(cell)));
    return conditions;
}

KDE_SQL_FUNCTION(kde_estimate)
{
    static const char *const aggregates[] = {"count", "sum", "avg"};

    require_argument(fcinfo, 0, "tbl");
    require_argument(fcinfo, 1, "box");
    require_argument(fcinfo, 2, "agg");
    require_argument(fcinfo, 4, "confidence");
    Oid relid = PG_GETARG_OID(0);
    Output output = {.aggregate = choose_option(text_to_cstring(PG_GETARG_TEXT_PP(2)), "agg", aggregates,
                                                lengthof(aggregates))};
    double confidence = PG_GETARG_FLOAT8(4);

    if (!(confidence > 0 && confidence < 1))
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("confidence %g is out of range", confidence),
                errhint("Give a share between 0 and 1, such as 0.95."));
    if (output.aggregate != AGGREGATE_COUNT && PG_ARGISNULL(3))
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("%s needs a column", aggregates[output.aggregate]),
                errhint("Name it in the argument col."));
    lock_for_reading(relid);
    if (!PG_ARGISNULL(3))
        output =
            output_on_column(output.aggregate, column_require(relid, text_to_cstring(PG_GETARG_TEXT_PP(3))));

    Answer answer = lookup_one(relid, conditions_of_box(relid, PG_GETARG_JSONB_P(1), output.column), output,
                               confidence, false);
    Datum values[] = {float8_of_estimate(answer.estimate), Float8GetDatum((double)answer.low),
                      Float8GetDatum((double)answer.high), Float8GetDatum((double)answer.at_least),
                      Float8GetDatum((double)answer.at_most)};
    bool nulls[] = {answer.is_null, !answer.has_interval, !answer.has_interval, !answer.has_bounds,
                    !answer.has_bounds};
    return result_record(fcinfo, values, nulls);
}
