#include "catalog/definition_text.h"

#include "catalog/namespace.h"

#include "pg/sql_values.h"

static char *array_literal(const List *names)
{
    StringInfoData literal;

    initStringInfo(&literal);
    for (int i = 0; i < list_length(names); i++)
        appendStringInfo(&literal, "%s%s", i > 0 ? ", " : "", quote_literal_cstr(list_nth(names, i)));
    return psprintf("ARRAY[%s]%s", literal.data, names == NIL ? "::text[]" : "");
}

char *build_command(Oid relid, const Definition *definition)
{
    bool visible = list_member_oid(fetch_search_path(false), extension_schema());

    return psprintf(
        "SELECT %s%skde_build(%s, %s%s%s%s%s)", visible ? "" : extension_schema_sql(), visible ? "" : ".",
        quote_literal_cstr(table_label(relid)), array_literal(definition->columns),
        definition->group_by != NIL ? psprintf(", group_by => %s", array_literal(definition->group_by)) : "",
        definition->measures != NIL ? psprintf(", measures => %s", array_literal(definition->measures)) : "",
        definition->append_key != NULL
            ? psprintf(", append_key => %s", quote_literal_cstr(definition->append_key))
            : "",
        definition->max_bytes > 0 ? psprintf(", max_bytes => %lld", (long long)definition->max_bytes) : "");
}

static char *join_entries(const List *entries)
{
    StringInfoData joined;

    initStringInfo(&joined);
    for (int i = 0; i < list_length(entries); i++) {
        const char *entry = list_nth(entries, i);
        appendStringInfo(&joined, "%s%s", i > 0 ? ", " : "",
                         strchr(entry, '(') != NULL ? entry : quote_identifier(entry));
    }
    return joined.data;
}

char *synopsis_label(Oid relid, const Definition *definition)
{
    return psprintf("%s (%s)%s", table_label(relid), join_entries(definition->columns),
                    definition->group_by != NIL ? psprintf(" by (%s)", join_entries(definition->group_by))
                                                : "");
}
