#include "catalog/definition_text.h"

#include "catalog/namespace.h"

#include "pg/user_table.h"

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
    StringInfoData command;

    initStringInfo(&command);
    appendStringInfoString(&command, "SELECT ");
    if (!list_member_oid(fetch_search_path(false), extension_schema()))
        appendStringInfo(&command, "%s.", extension_schema_sql());
    appendStringInfo(&command, "kde_build(%s, %s", quote_literal_cstr(table_label(relid)),
                     array_literal(definition->columns));

    if (definition->group_by != NIL)
        appendStringInfo(&command, ", group_by => %s", array_literal(definition->group_by));
    if (definition->measures != NIL)
        appendStringInfo(&command, ", measures => %s", array_literal(definition->measures));
    if (definition->append_key != NULL)
        appendStringInfo(&command, ", append_key => %s", quote_literal_cstr(definition->append_key));
    if (definition->max_bytes > 0)
        appendStringInfo(&command, ", max_bytes => %lld", (long long)definition->max_bytes);
    appendStringInfoChar(&command, ')');
    return command.data;
}

static char *join_entries(const List *entries)
{
    StringInfoData joined;

    initStringInfo(&joined);
    for (int i = 0; i < list_length(entries); i++) {
        const char *entry = list_nth(entries, i);
        bool is_expression = strchr(entry, '(') != NULL;

        if (i > 0)
            appendStringInfoString(&joined, ", ");
        appendStringInfoString(&joined, is_expression ? entry : quote_identifier(entry));
    }
    return joined.data;
}

char *synopsis_label(Oid relid, const Definition *definition)
{
    char *label = psprintf("%s (%s)", table_label(relid), join_entries(definition->columns));

    if (definition->group_by == NIL)
        return label;
    return psprintf("%s by (%s)", label, join_entries(definition->group_by));
}
