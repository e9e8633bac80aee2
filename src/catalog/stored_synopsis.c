#include "catalog/stored_synopsis.h"

#include "pg/name_lists.h"

const char *const scan_mode_names[SCAN_MODES] = {"auto", "full", "sample"};

Segment *last_segment(const StoredSynopsis *stored)
{
    return llast(stored->segments);
}

int64 stored_bytes(const StoredSynopsis *stored)
{
    int64 bytes = 0;
    ListCell *cell;

    foreach (cell, stored->segments)
        bytes += ((const Segment *)lfirst(cell))->bytes;
    return bytes;
}

List *stored_columns(const StoredSynopsis *stored)
{
    return list_concat(list_concat_copy(stored->columns, stored->measures), stored->group_by);
}

List *definition_names(const Definition *definition)
{
    List *names = list_concat_copy(definition->columns, definition->group_by);

    if (definition->append_key != NULL)
        names = lappend(names, definition->append_key);
    return list_concat(names, definition->measures);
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

const StoredSynopsis *find_same_synopsis(const List *synopses, const Definition *definition)
{
    ListCell *cell;

    foreach (cell, synopses) {
        const StoredSynopsis *stored = lfirst(cell);

        if (same_synopsis(&stored->definition, definition))
            return stored;
    }
    return NULL;
}
