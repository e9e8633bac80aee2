/* kde_estimate: a box in JSON, and an answer with its interval and certain bounds. */
#include "query/box_request.h"

#include <float.h>

#include "nodes/makefuncs.h"
#include "utils/jsonb.h"

#include "pg/expression.h"
#include "pg/keys.h"
#include "pg/make_nodes.h"
#include "pg/privileges.h"
#include "pg/sql_values.h"
#include "query/sources/candidates.h"

/* What the box says of one column. */
typedef struct BoxSide {
    Oid relid;
    const Column *column;
    JsonbValue value;
    bool as_axis, as_group, as_both; /* how the table's synopses hold the column */
} BoxSide;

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
static Expr *compare_to(BoxSide *side, int strategy, JsonbValue *value)
{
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
    NullableDatum bound = {.value = OidInputFunctionCall(input, text, parameter, -1)};
    Expr *comparison = make_comparison(column_value(side->column), strategy, (Expr *)make_value(type, bound));
    if (comparison == NULL)
        reject_side(side, "The column's type has no such comparison.");
    return comparison;
}

static List *range_clauses(BoxSide *side)
{
    List *ends = NIL;

    if (!is_list(&side->value) || JsonContainerSize(side->value.val.binary.data) != 2)
        reject_side(side, "A range is [low, high], with null for an open end; a list is {\"in\": [...]}.");
    for (int end = 0; end < 2; end++) {
        JsonbValue *bound = getIthJsonbValueFromContainer(side->value.val.binary.data, end);
        if (bound->type != jbvNull)
            ends = lappend(
                ends,
                compare_to(side, end == 0 ? BTGreaterEqualStrategyNumber : BTLessEqualStrategyNumber, bound));
    }
    return ends != NIL ? ends : list_make1(make_null_test(column_value(side->column), IS_NOT_NULL));
}

static List *list_clauses(BoxSide *side)
{
    bool listed = is_list(&side->value);
    List *choices = NIL;

    for (uint32 i = 0; i < (listed ? JsonContainerSize(side->value.val.binary.data) : 1); i++) {
        JsonbValue *value =
            listed ? getIthJsonbValueFromContainer(side->value.val.binary.data, i) : &side->value;
        choices =
            lappend(choices, value->type == jbvNull ? make_null_test(column_value(side->column), IS_NULL)
                                                    : compare_to(side, BTEqualStrategyNumber, value));
    }
    if (choices == NIL)
        return list_make2(make_null_test(column_value(side->column), IS_NULL),
                          make_null_test(column_value(side->column), IS_NOT_NULL));
    return list_length(choices) == 1 ? choices : list_make1(make_orclause(choices));
}

static void find_roles(void *argument)
{
    BoxSide *side = argument;
    List *synopses = candidate_synopses(&(Request){.relid = side->relid});
    ListCell *cell;

    foreach (cell, synopses) {
        const StoredSynopsis *stored = lfirst(cell);
        bool as_axis = column_position(stored->columns, side->column->name) >= 0,
             as_group = column_position(stored->group_by, side->column->name) >= 0;
        side->as_axis |= as_axis;
        side->as_group |= as_group && !as_axis;
        side->as_both |= as_group && as_axis;
    }
}

/* A bare [1, 3] is a range of an axis, and a list of groups. */
static List *clauses_of_side(BoxSide *side)
{
    JsonbValue spelled;

    if (side->value.type == jbvBinary && !is_list(&side->value)) {
        JsonbContainer *object = side->value.val.binary.data;
        bool range = getKeyJsonValueFromContainer(object, "between", strlen("between"), &spelled) != NULL;
        if (JsonContainerSize(object) != 1 ||
            (!range && getKeyJsonValueFromContainer(object, "in", strlen("in"), &spelled) == NULL) ||
            !is_list(&spelled))
            reject_side(side, "Write {\"between\": [low, high]} or {\"in\": [...]}.");
        side->value = spelled;
        return range ? range_clauses(side) : list_clauses(side);
    }
    if (!is_number_type(side->column->type) && !is_time_type(side->column->type))
        return list_clauses(side);
    with_cache(find_roles, side);
    bool pair = is_list(&side->value) && JsonContainerSize(side->value.val.binary.data) == 2;
    if (pair && side->as_axis && side->as_group)
        ereport(ERROR, errcode(ERRCODE_AMBIGUOUS_PARAMETER),
                errmsg("%s for column \"%s\" is a range to one synopsis, and a list to another",
                       json_text(&side->value), side->column->name),
                errhint("Write {\"between\": %s} or {\"in\": %s}.", json_text(&side->value),
                        json_text(&side->value)));
    bool listed = side->as_group || (!is_list(&side->value) && side->as_both) || (!pair && !side->as_axis);
    return listed ? list_clauses(side) : range_clauses(side);
}

static List *clauses_of_box(Oid relid, Jsonb *box)
{
    JsonbIterator *iterator = JsonbIteratorInit(&box->root);
    List *clauses = NIL;
    JsonbValue key;

    if (JsonbIteratorNext(&iterator, &key, true) != WJB_BEGIN_OBJECT)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("the box %s is not a JSON object", JsonbToCString(NULL, &box->root, 0)),
                errhint("A box looks like {\"column\": [low, high]}."));
    while (JsonbIteratorNext(&iterator, &key, true) == WJB_KEY) {
        BoxSide side = {.relid = relid,
                        .column =
                            column_or_expression(relid, pnstrdup(key.val.string.val, key.val.string.len))};
        (void)JsonbIteratorNext(&iterator, &side.value, true);
        require_access(relid, list_make1((void *)side.column));
        clauses = list_concat(clauses, clauses_of_side(&side));
    }
    return clauses;
}

/* An average is rounded by the server too, so a double is only short of it once whole digits are lost. */
static bool outgrows_double(Real value, Aggregate aggregate)
{
    if (fabsl(value) >= pow(10, DBL_DIG))
        return true;
    return aggregate == AGGREGATE_SUM && fabsl(strtold(psprintf("%.*g", DBL_DIG, (double)value), NULL) -
                                               value) > 2 * LDBL_EPSILON * fabsl(value);
}

/* The nearest double could lie on the wrong side of the truth. */
static Datum bound_towards(double direction, Real bound, Aggregate aggregate)
{
    bool moves = isfinite((double)bound) && outgrows_double(bound, aggregate);

    return Float8GetDatum(moves ? nextafter((double)bound, direction) : (double)bound);
}

KDE_SQL_FUNCTION(kde_estimate)
{
    static const char *const aggregates[] = {"count", "sum", "avg"};

    require_argument(fcinfo, 0, "tbl");
    require_argument(fcinfo, 1, "box");
    require_argument(fcinfo, 2, "agg");
    require_argument(fcinfo, 4, "confidence");
    Oid relid = PG_GETARG_OID(0);
    Aggregate aggregate =
        choose_option(text_to_cstring(PG_GETARG_TEXT_PP(2)), "agg", aggregates, lengthof(aggregates));
    double confidence = PG_GETARG_FLOAT8(4);

    if (!(confidence > 0 && confidence < 1))
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("confidence %g is out of range", confidence),
                errhint("Give a share between 0 and 1, such as 0.95."));
    if (aggregate != AGGREGATE_COUNT && PG_ARGISNULL(3))
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("%s needs a column", aggregates[aggregate]), errhint("Name it in the argument col."));
    lock_for_reading(relid);
    Call call = call_on_column(
        aggregate,
        PG_ARGISNULL(3) ? NULL : column_or_expression(relid, text_to_cstring(PG_GETARG_TEXT_PP(3))));
    Answer answer = answer_box(relid, clauses_of_box(relid, PG_GETARG_JSONB_P(1)), call, confidence, false);
    Datum values[] = {float8_of_estimate(answer.estimate), bound_towards(-HUGE_VAL, answer.low, aggregate),
                      bound_towards(HUGE_VAL, answer.high, aggregate),
                      bound_towards(-HUGE_VAL, answer.at_least, aggregate),
                      bound_towards(HUGE_VAL, answer.at_most, aggregate)};
    bool nulls[] = {answer.is_null, !answer.has_interval, !answer.has_interval, !answer.has_bounds,
                    !answer.has_bounds};
    return result_record(fcinfo, values, nulls);
}
