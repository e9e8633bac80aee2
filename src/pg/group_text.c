#include "pg/group_text.h"

#include "access/transam.h"
#include "mb/pg_wchar.h"

#include "pg/bridge.h"
#include "pg/privileges.h"
#include "pg/type_parts.h"

#define NULL_MARK 'N'
#define VALUE_MARK 'V'

/* Labels are UTF-8, since a shard may have another encoding. */
static bool needs_conversion(void)
{
    return GetDatabaseEncoding() != PG_SQL_ASCII;
}

bool type_names_objects(Oid type)
{
    static const Oid types[] = {REGPROCOID,      REGPROCEDUREOID, REGOPEROID,      REGOPERATOROID,
                                REGCLASSOID,     REGCOLLATIONOID, REGTYPEOID,      REGROLEOID,
                                REGNAMESPACEOID, REGCONFIGOID,    REGDICTIONARYOID};

    for (size_t i = 0; i < lengthof(types); i++)
        if (type == types[i])
            return true;
    return false;
}

bool text_can_break(Oid type)
{
    Oid element = get_element_type(type);

    if (OidIsValid(element))
        return text_can_break(element);
    return type_names_objects(type) || type == ACLITEMOID ||
           (type >= FirstGenbkiObjectId && !type_is_enum(type));
}

const char *why_text_is_unsure(Oid type)
{
    ListCell *cell;

    if (prints_plainly(type) || type_names_objects(type))
        return NULL;
    List *parts = type_parts(type);
    foreach (cell, parts) {
        Oid part = ((const TypePart *)lfirst(cell))->type;
        if (type_names_objects(part) || part == ACLITEMOID)
            return "hold the names of other objects, which may be renamed";
        /* It prints a & (b & c) as it does (a & b) & c. */
        if (part == TSQUERYOID)
            return "can differ and yet be written alike";
    }
    return NULL;
}

/* Money's own text depends on lc_monetary, even for where the decimal point falls. */
static Oid type_read_as(Oid type)
{
    return type == MONEYOID ? INT8OID : type;
}

/* A type that prints as a name also reads a bare number, so only its writing differs. */
static Oid type_written_as(Oid type)
{
    return type_names_objects(type) ? OIDOID : type_read_as(type);
}

static char *text_of_value(Oid type, Datum value)
{
    Oid output;
    bool varlena;

    getTypeOutputInfo(type_written_as(type), &output, &varlena);
    return OidOutputFunctionCall(output, value);
}

void append_text_to_label(StringInfo label, const char *text)
{
    appendStringInfoChar(label, text == NULL ? NULL_MARK : VALUE_MARK);
    if (text != NULL)
        appendStringInfoString(label, needs_conversion() ? pg_server_to_any(text, (int)strlen(text), PG_UTF8)
                                                         : text);
    appendStringInfoChar(label, '\0');
}

Bytes label_of_values(const Oid *types, const NullableDatum *values, int count)
{
    int nest_level = NewGUCNestLevel();
    StringInfoData label;

    initStringInfo(&label);
    for (int i = 0; i < count; i++) {
        if (!prints_plainly(types[i]))
            fix_text_settings();
        append_text_to_label(&label, values[i].isnull ? NULL : text_of_value(types[i], values[i].value));
    }
    AtEOXact_GUC(false, nest_level);

    if (label.len > MAX_LABEL_BYTES)
        ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
                errmsg("a group's values take %d bytes, and the limit is %d", label.len, MAX_LABEL_BYTES),
                errhint("Group by a shorter column, such as a code."));
    return (Bytes){(const uint8_t *)label.data, label.len};
}

List *append_label_texts(List *texts, Bytes label, int count)
{
    int encoding = needs_conversion() ? PG_UTF8 : PG_SQL_ASCII;
    const char *mark = (const char *)label.data;
    const char *end = mark + label.size;

    for (int i = 0; i < count; i++) {
        const char *text = mark + 1;
        size_t length = mark < end ? strnlen(text, end - text) : 0;

        /* The zero byte must be inside the label. */
        check_status(text + length < end ? KDE_OK : KDE_DAMAGED, "a group's label");
        texts = lappend(texts, *mark == NULL_MARK ? NULL : pg_any_to_server(text, (int)length, encoding));
        mark = text + length + 1;
    }
    return texts;
}

NullableDatum *values_of_texts(Oid relid, const Column *column, const List *texts, size_t first,
                               size_t stride, size_t count)
{
    NullableDatum *values = palloc0(sizeof(NullableDatum) * (count + 1));
    bool plain = prints_plainly(column->type);
    OwnerScope scope = {0};
    Oid function, parameter;
    FmgrInfo input;

    /* Reading a composite or an array runs the checks of any domain inside it. */
    if (!plain) {
        scope = enter_owner_scope(relid);
        fix_text_settings();
    }
    getTypeInputInfo(type_read_as(column->type), &function, &parameter);
    fmgr_info(function, &input);
    for (size_t i = 0; i < count; i++) {
        char *text = list_nth(texts, (int)(first + i * stride));
        values[i].isnull = text == NULL;
        if (text != NULL)
            values[i].value = InputFunctionCall(&input, text, parameter, -1);
    }
    if (!plain)
        leave_owner_scope(scope);
    return values;
}
