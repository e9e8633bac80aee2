#include "catalog/stored_synopsis.h"

#include "pg/sql_values.h"

const char *const scan_mode_names[SCAN_MODES] = {"auto", "full", "sample"};

Segment *last_segment(const StoredSynopsis *stored)
{
    return llast(stored->segments);
}

List *stored_columns(const StoredSynopsis *stored)
{
    return list_concat(list_concat_copy(stored->columns, stored->measures), stored->group_by);
}

List *definition_names(const Definition *definition)
{
    List *names = list_concat_copy(definition->columns, definition->group_by);
    return list_concat(definition->append_key != NULL ? lappend(names, definition->append_key) : names,
                       definition->measures);
}

bool same_names(const List *some, const List *others)
{
    for (int i = 0; i < list_length(some); i++)
        if (!has_string(others, list_nth(some, i)))
            return false;
    return list_length(some) == list_length(others);
}

bool same_synopsis(const Definition *one, const Definition *other)
{
    return same_names(one->columns, other->columns) && same_names(one->group_by, other->group_by);
}
