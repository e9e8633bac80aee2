#include "pg/text_settings.h"

#include "nodes/nodeFuncs.h"
#include "utils/float.h"
#include "utils/fmgroids.h"

#include "pg/settings.h"

/* The ways in which an immutable expression can depend on settings. */
typedef enum {
    BY_OUTPUT = 1, /* it turns a value into text */
    BY_QUOTING = 2,
    BY_ABBREVIATION = 4, /* it reads a zone's name */
    BY_SESSION_ZONE = 8,
    BY_XML = 16
} Dependence;

typedef struct FixedSetting {
    const char *name, *value;
    unsigned dependences;
} FixedSetting;

/* Those with no dependences matter only to stable functions, such as the input functions of stored text. */
static const FixedSetting fixed_settings[] = {
    {"DateStyle", "ISO, YMD", 0},
    {"IntervalStyle", "postgres", BY_OUTPUT},
    {"TimeZone", "UTC", BY_SESSION_ZONE},
    {"timezone_abbreviations", "Default", BY_ABBREVIATION},
    {"extra_float_digits", "3", 0}, /* means_as_stored checks it by itself */
    {"bytea_output", "hex", BY_OUTPUT},
    {"lc_monetary", "C", 0},
    {"xmlbinary", "base64", BY_XML},
    {"xmloption", "content", BY_XML},
    {"array_nulls", "on", 0},
    {"search_path", "pg_catalog, pg_temp", 0},
    {"standard_conforming_strings", "on", 0},
    {"transform_null_equals", "off", 0},
    {"quote_all_identifiers", "off", BY_QUOTING},
};

static bool is_in_force(const FixedSetting *setting)
{
    return strcmp(GetConfigOption(setting->name, false, false), setting->value) == 0;
}

/* Setting the abbreviations reads a file, even to give them the value that they have. */
void fix_text_settings(void)
{
    for (size_t i = 0; i < lengthof(fixed_settings); i++)
        if (!is_in_force(&fixed_settings[i]))
            set_scoped(fixed_settings[i].name, fixed_settings[i].value);
}

bool prints_plainly(Oid type)
{
    return type == TEXTOID || type == VARCHAROID || type == BPCHAROID || type == BOOLOID || type == INT2OID ||
           type == INT4OID || type == INT8OID || type == NUMERICOID || type == UUIDOID;
}

static bool names_zone_in_full(const Node *argument)
{
    const Const *name = (const Const *)argument;

    if (!IsA(argument, Const) || name->consttype != TEXTOID || name->constisnull)
        return false;
    const char *zone = TextDatumGetCString(name->constvalue);
    return strchr(zone, '/') != NULL || pg_strcasecmp(zone, "UTC") == 0;
}

/* An immutable function of text and a zoned time takes its zone from the text, as AT TIME ZONE does. */
static bool may_read_abbreviation(const FuncExpr *call)
{
    bool has_text = false, has_zone = call->funcresulttype == TIMESTAMPTZOID;
    ListCell *cell;

    foreach (cell, call->args) {
        if (names_zone_in_full(lfirst(cell)))
            return false;
        has_text |= exprType(lfirst(cell)) == TEXTOID;
        has_zone |= exprType(lfirst(cell)) == TIMESTAMPTZOID;
    }
    return has_text && has_zone;
}

static unsigned dependences_of_call(const FuncExpr *call)
{
    if (call->funcresulttype == CSTRINGOID)
        return BY_OUTPUT;
    if (call->funcid == F_QUOTE_IDENT)
        return BY_QUOTING;
    if (may_read_abbreviation(call))
        return BY_ABBREVIATION | (ABBREVIATIONS_FOLLOW_SESSION_ZONE ? BY_SESSION_ZONE : 0);
    return 0;
}

static bool add_dependences(Node *node, void *context)
{
    unsigned *dependences = context;

    if (node == NULL)
        return false;
    if (IsA(node, FuncExpr))
        *dependences |= dependences_of_call((FuncExpr *)node);
    else if (IsA(node, CoerceViaIO) && !prints_plainly(exprType((Node *)((CoerceViaIO *)node)->arg)))
        *dependences |= BY_OUTPUT;
    else if (IsA(node, XmlExpr))
        *dependences |= BY_XML | BY_OUTPUT | BY_SESSION_ZONE;
    return expression_tree_walker(node, add_dependences, context);
}

bool means_as_stored(const Expr *expression)
{
    unsigned dependences = 0;

    (void)add_dependences((Node *)expression, &dependences);
    for (size_t i = 0; i < lengthof(fixed_settings); i++)
        if ((fixed_settings[i].dependences & dependences) != 0 && !is_in_force(&fixed_settings[i]))
            return false;

    /* Every extra_float_digits above zero gives the same text, so it need not be the fixed one. */
    return (dependences & BY_OUTPUT) == 0 || extra_float_digits > 0;
}
