#include "functions/json_box.h"

#include "nodes/makefuncs.h"

#include "pg/expression.h"
#include "pg/keys.h"
#include "pg/make_nodes.h"
#include "pg/privileges.h"
#include "pg/sql_values.h"
#include "query/sources/candidates.h"

/* A bigint holds every whole number of so many digits. */
#define SURE_BIGINT_DIGITS 18

/* What the box says of one column. */
typedef struct BoxSide {
    Oid relid;
    const Column *column;
    JsonbValue value;
} BoxSide;

/* How the table's synopses hold the column of a side. Each is true if some one synopsis holds it so. */
typedef struct HeldAs {
    const BoxSide *side;
    bool axis, group_alone, axis_and_group;
} HeldAs;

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

static bool is_pair(const JsonbValue *value)
{
    return is_list(value) && JsonContainerSize(value->val.binary.data) == 2;
}

static Expr *null_test_of(const BoxSide *side, NullTestType type)
{
    return make_null_test(column_value(side->column), type);
}

static void require_comparable(BoxSide *side, const JsonbValue *value)
{
    Oid type = side->column->type;

    if (value->type == jbvBinary || (value->type == jbvNumeric && is_time_type(type)) ||
        (value->type == jbvBool && is_number_type(type)))
        reject_side(side, is_time_type(type) ? "Give times as strings, such as \"2001-03-01\"."
                                             : "Give numbers, strings or null.");
}

/* A JSON number compares as a numeric constant does, and a string as a quoted literal does. */
static Const *constant_for(Oid type, JsonbValue *value)
{
    bool is_string = value->type == jbvString;
    char *text = is_string ? pnstrdup(value->val.string.val, value->val.string.len) : json_text(value);

    /* A string for an integer is read as a number too, so that it may have a fraction. */
    if (is_number_type(type) && (value->type == jbvNumeric || !is_float_type(type))) {
        bool is_bigint = strlen(text) <= SURE_BIGINT_DIGITS && strspn(text, "-0123456789") == strlen(text);
        type = is_bigint ? INT8OID : NUMERICOID;
    }
    return make_value(type, (NullableDatum){.value = datum_of_text(type, text)});
}

static Expr *compare_to(BoxSide *side, int strategy, JsonbValue *value)
{
    require_comparable(side, value);

    Const *bound = constant_for(side->column->type, value);
    Expr *comparison = make_comparison(column_value(side->column), strategy, (Expr *)bound);
    if (comparison == NULL)
        reject_side(side, "The column's type has no such comparison.");
    return comparison;
}

static List *range_clauses(BoxSide *side)
{
    List *clauses = NIL;

    if (!is_pair(&side->value))
        reject_side(side, "A range is [low, high], with null for an open end; a list is {\"in\": [...]}.");

    JsonbValue *low = getIthJsonbValueFromContainer(side->value.val.binary.data, 0);
    JsonbValue *high = getIthJsonbValueFromContainer(side->value.val.binary.data, 1);
    if (low->type != jbvNull)
        clauses = lappend(clauses, compare_to(side, BTGreaterEqualStrategyNumber, low));
    if (high->type != jbvNull)
        clauses = lappend(clauses, compare_to(side, BTLessEqualStrategyNumber, high));

    /* NULL is in no range, even in one that is open at both ends. */
    return clauses != NIL ? clauses : list_make1(null_test_of(side, IS_NOT_NULL));
}

static Expr *match_value(BoxSide *side, JsonbValue *value)
{
    return value->type == jbvNull ? null_test_of(side, IS_NULL)
                                  : compare_to(side, BTEqualStrategyNumber, value);
}

/* For a list of values, or one alone. */
static List *list_clauses(BoxSide *side)
{
    List *choices = NIL;

    if (!is_list(&side->value))
        return list_make1(match_value(side, &side->value));

    JsonbContainer *list = side->value.val.binary.data;
    for (uint32 i = 0; i < JsonContainerSize(list); i++)
        choices = lappend(choices, match_value(side, getIthJsonbValueFromContainer(list, i)));

    /* An empty list matches no row. Unlike a bare false, these two still ask for a synopsis of the column. */
    if (choices == NIL)
        return list_make2(null_test_of(side, IS_NULL), null_test_of(side, IS_NOT_NULL));
    return list_length(choices) == 1 ? choices : list_make1(make_orclause(choices));
}

/* NULL unless the object has this key alone, with a list. */
static JsonbValue *list_under_key(JsonbContainer *object, const char *key)
{
    JsonbValue *value = getKeyJsonValueFromContainer(object, key, (int)strlen(key), NULL);

    return JsonContainerSize(object) == 1 && value != NULL && is_list(value) ? value : NULL;
}

static List *clauses_of_object(BoxSide *side)
{
    const JsonbValue *range = list_under_key(side->value.val.binary.data, "between");
    const JsonbValue *list = list_under_key(side->value.val.binary.data, "in");

    if (range == NULL && list == NULL)
        reject_side(side, "Write {\"between\": [low, high]} or {\"in\": [...]}.");
    side->value = range != NULL ? *range : *list;
    return range != NULL ? range_clauses(side) : list_clauses(side);
}

static void find_how_held(void *argument)
{
    HeldAs *held = argument;
    const char *name = held->side->column->name;
    List *synopses = candidate_synopses(&(Request){.relid = held->side->relid});
    ListCell *cell;

    foreach (cell, synopses) {
        const StoredSynopsis *stored = lfirst(cell);
        bool as_axis = column_position(stored->columns, name) >= 0;
        bool as_group = column_position(stored->group_by, name) >= 0;

        held->axis |= as_axis;
        held->group_alone |= as_group && !as_axis;
        held->axis_and_group |= as_group && as_axis;
    }
}

/* A bare [1, 3] is a range of an axis, and a list of groups, so the synopses decide what was meant. */
static bool means_range(BoxSide *side)
{
    HeldAs held = {.side = side};

    with_cache(find_how_held, &held);
    if (is_pair(&side->value) && held.axis && held.group_alone)
        ereport(ERROR, errcode(ERRCODE_AMBIGUOUS_PARAMETER),
                errmsg("%s for column \"%s\" is a range to one synopsis, and a list to another",
                       json_text(&side->value), side->column->name),
                errhint("Write {\"between\": %s} or {\"in\": %s}.", json_text(&side->value),
                        json_text(&side->value)));

    if (held.group_alone || (held.axis_and_group && !is_list(&side->value)))
        return false;
    /* For an axis, anything but a pair is refused as a bad range. */
    return held.axis || is_pair(&side->value);
}

static List *clauses_of_side(BoxSide *side)
{
    if (side->value.type == jbvBinary && !is_list(&side->value))
        return clauses_of_object(side);
    if (is_key_type(side->column->type) && means_range(side))
        return range_clauses(side);
    return list_clauses(side);
}

List *clauses_of_box(Oid relid, Jsonb *box)
{
    JsonbIterator *iterator = JsonbIteratorInit(&box->root);
    List *clauses = NIL;
    JsonbValue key;

    if (JsonbIteratorNext(&iterator, &key, true) != WJB_BEGIN_OBJECT)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("the box %s is not a JSON object", JsonbToCString(NULL, &box->root, 0)),
                errhint("A box looks like {\"column\": [low, high]}."));

    while (JsonbIteratorNext(&iterator, &key, true) == WJB_KEY) {
        Column *column = column_or_expression(relid, pnstrdup(key.val.string.val, key.val.string.len));
        BoxSide side = {.relid = relid, .column = column};

        (void)JsonbIteratorNext(&iterator, &side.value, true);
        require_access(relid, list_make1(column));
        clauses = list_concat(clauses, clauses_of_side(&side));
    }
    return clauses;
}
