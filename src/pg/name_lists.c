#include "pg/name_lists.h"

bool has_string(const List *strings, const char *string)
{
    for (int i = 0; i < list_length(strings); i++)
        if (strcmp(list_nth(strings, i), string) == 0)
            return true;
    return false;
}

bool is_among(const char *name, const char *words)
{
    size_t length = strlen(name);

    if (length == 0)
        return false;
    for (const char *at = strstr(words, name); at != NULL; at = strstr(at + 1, name)) {
        bool starts_word = at == words || at[-1] == ' ';
        bool ends_word = at[length] == ' ' || at[length] == '\0';

        if (starts_word && ends_word)
            return true;
    }
    return false;
}

char *join_names(const List *names)
{
    StringInfoData joined;

    initStringInfo(&joined);
    for (int i = 0; i < list_length(names); i++)
        appendStringInfo(&joined, "%s%s", i > 0 ? ", " : "", quote_identifier(list_nth(names, i)));
    return joined.data;
}
