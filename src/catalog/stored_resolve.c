#include "catalog/stored_resolve.h"

#include "access/transam.h"

#include "catalog/installation.h"
#include "pg/expression.h"
#include "synopsis/common/limits.h"

static List *resolve_names(const StoredSynopsis *stored, const List *names, const List *inputs)
{
    List *columns = NIL;

    for (int i = 0; i < list_length(names); i++) {
        const char *name = list_nth(names, i);
        Column *column = NULL;
        for (int k = 0; k < list_length(inputs); k++)
            column = strcmp(list_nth(stored->inputs, k), name) == 0 ? list_nth(inputs, k) : column;
        columns =
            lappend(columns,
                    column != NULL ? column : stored_expression(stored->relid, name, stored->inputs, inputs));
    }
    return columns;
}

bool stored_resolve(StoredSynopsis *stored)
{
    Definition *definition = &stored->definition;
    List *inputs = stamp_columns(last_segment(stored)->stamp, list_length(stored->inputs), stored->relid);

    if (inputs == NIL || list_length(definition->columns) > KDE_MAX_DIMS ||
        list_length(definition->group_by) > MAX_GROUP_COLUMNS ||
        list_length(definition->measures) > MAX_MEASURES)
        return false;
    stored->columns = resolve_names(stored, definition->columns, inputs);
    stored->group_by = resolve_names(stored, definition->group_by, inputs);
    stored->measures = resolve_names(stored, definition->measures, inputs);
    List *key = definition->append_key != NULL
                    ? resolve_names(stored, list_make1(definition->append_key), inputs)
                    : NIL;
    if (list_member_ptr(list_concat(stored_columns(stored), key), NULL))
        return false;
    definition->columns = column_names(stored->columns);
    definition->group_by = column_names(stored->group_by);
    definition->measures = column_names(stored->measures);
    definition->append_key = key != NIL ? ((Column *)linitial(key))->name : NULL;
    stored->inputs = column_names(inputs);
    return true;
}

bool stored_holds(const StoredSynopsis *stored, Relation table)
{
    return stamp_holds(last_segment(stored)->stamp, last_segment(stored)->build_snapshot, table);
}

bool stored_validate(StoredSynopsis *stored, Relation table)
{
    return stored_resolve(stored) && stored_holds(stored, table);
}

/* Version 1.0's catalog has no list of them, and repeats a column that the definition repeats. */
List *stamped_columns(List *columns)
{
    for (int i = 0; i < list_length(columns); i++)
        if (((const Column *)list_nth(columns, i))->number == InvalidAttrNumber)
            require_updated_catalog("an expression");
    return objects_are_from(RELEASE_1_1) ? input_columns(columns) : columns;
}

bool can_have_synopsis(Oid relid)
{
    char kind = get_rel_relkind(relid);

    return (kind == RELKIND_RELATION || kind == RELKIND_MATVIEW || kind == RELKIND_PARTITIONED_TABLE ||
            kind == RELKIND_FOREIGN_TABLE) &&
           relid >= FirstNormalObjectId && relid != catalog_relid() && !is_other_sessions(relid);
}
