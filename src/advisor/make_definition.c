#include "advisor/make_definition.h"

#include "pg/name_lists.h"

Definition *default_definition(void)
{
    Definition *definition = palloc(sizeof(Definition));

    *definition = (Definition){.method = "auto",
                               .time_zone = pstrdup(pg_get_timezone_name(session_timezone)),
                               .sample_size = DEFAULT_SAMPLE_SIZE,
                               .calibrate = true,
                               .track = true};
    return definition;
}

static List *names_except(const List *names, const List *others)
{
    List *kept = NIL;
    ListCell *cell;

    foreach (cell, names)
        if (!has_string(others, lfirst(cell)))
            kept = lappend(kept, lfirst(cell));
    return kept;
}

static List *names_of_both(const List *one, const List *other)
{
    return list_concat_copy(one, names_except(other, one));
}

Definition *merge_definitions(const Definition *one, const Definition *other)
{
    Definition *merged = default_definition();

    merged->group_by = names_of_both(one->group_by, other->group_by);
    merged->columns = names_except(names_of_both(one->columns, other->columns), merged->group_by);
    merged->measures = names_except(names_of_both(one->measures, other->measures),
                                    list_concat_copy(merged->columns, merged->group_by));

    if (list_length(merged->columns) > KDE_MAX_DIMS || list_length(merged->group_by) > MAX_GROUP_COLUMNS ||
        list_length(merged->measures) > MAX_MEASURES)
        return NULL;
    return merged;
}
