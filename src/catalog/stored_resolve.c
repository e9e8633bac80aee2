#include "catalog/stored_resolve.h"

#include "access/transam.h"
#include "utils/resowner.h"

#include "catalog/installation.h"
#include "pg/expression.h"
#include "pg/keys.h"
#include "pg/privileges.h"
#include "pg/user_table.h"
#include "synopsis/common/limits.h"

/* The Columns of a definition, as the table has them. */
typedef struct Resolved {
    List *inputs; /* in the order of the stored names of them */
    List *columns, *group_by, *measures;
    Column *append_key;
} Resolved;

typedef List *(*ColumnFinder)(const Stamp *stamp, int count, Oid relid);

/* The stamp found the inputs by number, so a stored name stands for the same column whatever it is called. */
static Column *resolve_name(const StoredSynopsis *stored, const List *inputs, const char *name)
{
    for (int i = list_length(inputs) - 1; i >= 0; i--)
        if (strcmp(list_nth(stored->inputs, i), name) == 0)
            return list_nth(inputs, i);
    return stored_expression(stored->relid, name, stored->inputs, inputs);
}

static bool resolve_names(const StoredSynopsis *stored, const List *inputs, const List *names, List **columns)
{
    ListCell *cell;

    foreach (cell, names) {
        Column *column = resolve_name(stored, inputs, lfirst(cell));

        if (column == NULL)
            return false;
        *columns = lappend(*columns, column);
    }
    return true;
}

/* Only a damaged row has more. */
static bool has_few_columns(const Definition *definition)
{
    return list_length(definition->columns) <= KDE_MAX_DIMS &&
           list_length(definition->group_by) <= MAX_GROUP_COLUMNS &&
           list_length(definition->measures) <= MAX_MEASURES;
}

/* NULL if a column or an expression is not to be found. */
static Resolved *resolve_definition(const StoredSynopsis *stored, ColumnFinder find_columns)
{
    const Definition *definition = &stored->definition;
    List *inputs = find_columns(last_segment(stored)->stamp, list_length(stored->inputs), stored->relid);

    if (inputs == NIL || !has_few_columns(definition))
        return NULL;

    Resolved *resolved = palloc0(sizeof(Resolved));
    resolved->inputs = inputs;
    if (!resolve_names(stored, inputs, definition->columns, &resolved->columns) ||
        !resolve_names(stored, inputs, definition->group_by, &resolved->group_by) ||
        !resolve_names(stored, inputs, definition->measures, &resolved->measures))
        return NULL;

    if (definition->append_key != NULL) {
        resolved->append_key = resolve_name(stored, inputs, definition->append_key);
        if (resolved->append_key == NULL)
            return NULL;
    }
    return resolved;
}

/* How the parser, and the folding of constants, refuse an expression. */
static bool is_expression_error(int code)
{
    int category = ERRCODE_TO_CATEGORY(code);

    return category == ERRCODE_SYNTAX_ERROR_OR_ACCESS_RULE_VIOLATION || category == ERRCODE_DATA_EXCEPTION ||
           category == ERRCODE_FEATURE_NOT_SUPPORTED || code == ERRCODE_UNDEFINED_SCHEMA;
}

/* After a success its locks pass to the parent, as a subtransaction's do. */
static void end_resource_owner(ResourceOwner owner, bool succeeded)
{
    CurrentResourceOwner = ResourceOwnerGetParent(owner);
    ResourceOwnerRelease(owner, RESOURCE_RELEASE_BEFORE_LOCKS, succeeded, false);
    ResourceOwnerRelease(owner, RESOURCE_RELEASE_LOCKS, succeeded, false);
    ResourceOwnerRelease(owner, RESOURCE_RELEASE_AFTER_LOCKS, succeeded, false);
    ResourceOwnerDelete(owner);
}

/*
 * The same, and NULL too if an expression is refused by an error. stored_expression catches that in a
 * subtransaction, but none can start in parallel mode, and none covers a virtual generated column's
 * expression.
 *
 * None is needed: resolving writes nothing, and these errors are raised with no buffer locked. What they
 * leave behind is references to the caches, which a resource owner gives back, and the table owner's scope.
 */
static Resolved *try_resolve_definition(const StoredSynopsis *stored, ColumnFinder find_columns)
{
    MemoryContext memory = CurrentMemoryContext;
    ResourceOwner owner = ResourceOwnerCreate(CurrentResourceOwner, "kdeaqp resolve");
    OwnerScope caller = {.nest_level = NewGUCNestLevel()};
    Resolved *volatile resolved = NULL;
    volatile bool refused = false;

    GetUserIdAndSecContext(&caller.user, &caller.security);
    CurrentResourceOwner = owner;
    PG_TRY();
    {
        resolved = resolve_definition(stored, find_columns);
    }
    PG_CATCH();
    {
        if (!is_expression_error(geterrcode()))
            PG_RE_THROW();
        MemoryContextSwitchTo(memory);
        FlushErrorState();
        refused = true;
    }
    PG_END_TRY();

    leave_owner_scope(caller);
    end_resource_owner(owner, !refused);
    return resolved;
}

static bool take_resolved(StoredSynopsis *stored, const Resolved *resolved)
{
    Definition *definition = &stored->definition;

    if (resolved == NULL)
        return false;

    stored->columns = resolved->columns;
    stored->group_by = resolved->group_by;
    stored->measures = resolved->measures;

    stored->inputs = column_names(resolved->inputs);
    definition->columns = column_names(resolved->columns);
    definition->group_by = column_names(resolved->group_by);
    definition->measures = column_names(resolved->measures);
    if (resolved->append_key != NULL)
        definition->append_key = resolved->append_key->name;
    return true;
}

bool stored_resolve(StoredSynopsis *stored)
{
    return take_resolved(stored, try_resolve_definition(stored, stamp_columns));
}

static bool all_have_keys(const List *columns)
{
    ListCell *cell;

    foreach (cell, columns)
        if (!is_key_type(((const Column *)lfirst(cell))->type))
            return false;
    return true;
}

bool stored_resolve_definition(StoredSynopsis *stored)
{
    if (stored_resolve(stored))
        return true;

    const Resolved *resolved = try_resolve_definition(stored, stamp_columns_loosely);
    if (resolved == NULL || !all_have_keys(resolved->columns) || !all_have_keys(resolved->measures))
        return false;
    last_segment(stored)->stamp->flags |= STAMP_UNUSABLE;
    return take_resolved(stored, resolved);
}

bool stored_holds(const StoredSynopsis *stored, Relation table)
{
    const Segment *last = last_segment(stored);

    return stamp_holds(last->stamp, last->build_snapshot, table);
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

    if (kind != RELKIND_RELATION && kind != RELKIND_MATVIEW && kind != RELKIND_PARTITIONED_TABLE &&
        kind != RELKIND_FOREIGN_TABLE)
        return false;
    return relid >= FirstNormalObjectId && relid != catalog_relid() && !is_other_sessions(relid);
}
