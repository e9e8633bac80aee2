#include "pg/group_text.h"

#include "access/transam.h"
#include "mb/pg_wchar.h"
#include "utils/typcache.h"

#include "pg/bridge.h"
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

static char *text_of_value(Oid type, Datum value)
{
    Oid output;
    bool varlena;

    /* Money's own text depends on lc_monetary, even for where the decimal point falls. */
    getTypeOutputInfo(type == MONEYOID           ? INT8OID
                      : type_names_objects(type) ? OIDOID
                                                 : type,
                      &output, &varlena);
    char *text = OidOutputFunctionCall(output, value);
    return needs_conversion() ? pg_server_to_any(text, (int)strlen(text), PG_UTF8) : text;
}

Bytes label_of_values(const Oid *types, const NullableDatum *values, int count)
{
    int nest_level = NewGUCNestLevel();
    StringInfoData label;

    initStringInfo(&label);
    for (int i = 0; i < count; i++) {
        if (!prints_plainly(types[i]))
            fix_text_settings();
        appendStringInfoChar(&label, values[i].isnull ? NULL_MARK : VALUE_MARK);
        if (!values[i].isnull)
            appendStringInfoString(&label, text_of_value(types[i], values[i].value));
        appendStringInfoChar(&label, '\0');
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
    const char *at = (const char *)label.data, *end = at + label.size;

    for (int i = 0; i < count; i++) {
        const char *stop = at < end ? memchr(at + 1, '\0', end - at - 1) : NULL;
        check_status(stop != NULL ? KDE_OK : KDE_DAMAGED, "a group's label");
        texts =
            lappend(texts, *at == NULL_MARK ? NULL
                                            : pg_any_to_server(at + 1, (int)(stop - at - 1),
                                                               needs_conversion() ? PG_UTF8 : PG_SQL_ASCII));
        at = stop + 1;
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
    getTypeInputInfo(column->type == MONEYOID ? INT8OID : column->type, &function, &parameter);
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

void require_group_type(const Column *column)
{
    if (!OidIsValid(lookup_type_cache(column->type, TYPECACHE_EQ_OPR)->eq_opr))
        ereport(ERROR, errcode(ERRCODE_UNDEFINED_FUNCTION),
                errmsg("column \"%s\" has type %s, which has no equality", column->name,
                       format_type_be(column->type)),
                errhint("group_by takes the columns that GROUP BY takes."));
}

static void refuse_many_groups(void)
{
    ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
            errmsg("group_by has more than %d combinations", MAX_GROUPS),
            errhint("Group by fewer or coarser columns."));
}

void require_few_spellings(size_t count)
{
    if (count > MAX_LABELS)
        refuse_many_groups();
}

void require_labels_within_limits(const Labels *labels)
{
    require_few_spellings(labels->count);
    if (labels->bytes > MAX_LABEL_BYTES_IN_ALL)
        ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
                errmsg("the values of %zu groups take %zu bytes, and the limit is %d for all groups together",
                       labels->count, labels->bytes, MAX_LABEL_BYTES_IN_ALL),
                errhint("Group by a shorter column, such as a code or a hash."));
}

static int compare_groups(const void *a, const void *b, void *columns)
{
    for (int c = 0; c < list_length(columns); c++) {
        const NullableDatum *one = (const NullableDatum *)a + c, *other = (const NullableDatum *)b + c;
        const Column *column = list_nth(columns, c);
        TypeCacheEntry *type = lookup_type_cache(column->type, TYPECACHE_CMP_PROC_FINFO);
        if (!OidIsValid(type->cmp_proc))
            refuse_many_groups();
        int order = one->isnull || other->isnull
                        ? one->isnull - other->isnull
                        : DatumGetInt32(FunctionCall2Coll(&type->cmp_proc_finfo, column->collation,
                                                          one->value, other->value));
        if (order != 0)
            return order;
    }
    return 0;
}

void require_few_groups(Oid relid, const List *columns, const Labels *labels)
{
    size_t width = list_length(columns), distinct = 1;
    List *texts = NIL;

    require_labels_within_limits(labels);
    if (labels->count <= MAX_GROUPS)
        return;
    for (size_t g = 0; g < labels->count; g++)
        texts = append_label_texts(texts, labels->items[g], (int)width);
    NullableDatum *values = palloc_extended(sizeof(NullableDatum) * width * labels->count, MCXT_ALLOC_HUGE);
    for (size_t c = 0; c < width; c++) {
        const NullableDatum *read =
            values_of_texts(relid, list_nth(columns, (int)c), texts, c, width, labels->count);
        for (size_t g = 0; g < labels->count; g++)
            values[g * width + c] = read[g];
    }
    qsort_arg(values, labels->count, sizeof(NullableDatum) * width, compare_groups, (void *)columns);
    for (size_t g = 1; g < labels->count; g++)
        distinct += compare_groups(values + (g - 1) * width, values + g * width, (void *)columns) != 0;
    if (distinct > MAX_GROUPS)
        refuse_many_groups();
}
