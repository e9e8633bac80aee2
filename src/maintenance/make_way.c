#include "maintenance/make_way.h"

#include "access/table.h"
#include "catalog/namespace.h"
#include "catalog/pg_extension.h"
#include "commands/extension.h"
#include "storage/lmgr.h"

#include "tracking/log_trigger.h"

static bool names_all_triggers(const AlterTableStmt *statement)
{
    ListCell *cell;

    foreach (cell, statement->cmds) {
        AlterTableType command = lfirst_node(AlterTableCmd, cell)->subtype;

        if (command == AT_DisableTrigAll || command == AT_EnableTrigAll)
            return true;
    }
    return false;
}

/* Only a superuser may enable or disable an internal trigger. Either would end the tracking, as dropping it
 * does. */
static void drop_trigger_for_owner(const AlterTableStmt *statement)
{
    if (!names_all_triggers(statement) || superuser())
        return;

    Oid relid = RangeVarGetRelid(statement->relation, NoLock, true);
    if (get_rel_relkind(relid) != RELKIND_RELATION || !owns_relation(relid))
        return;

    /* The lock that the statement will take. */
    Relation table = try_table_open(relid, ShareRowExclusiveLock);
    if (table == NULL)
        return;
    drop_log_trigger(table);
    table_close(table, NoLock);
}

static bool drops_kdeaqp(const DropStmt *statement)
{
    ListCell *cell;

    if (statement->removeType != OBJECT_EXTENSION)
        return false;
    foreach (cell, statement->objects)
        if (strcmp(strVal(lfirst(cell)), "kdeaqp") == 0)
            return owns_extension(get_extension_oid("kdeaqp", false));
    return false;
}

/* It would lock the log first and the tables then, and a writer that commits takes them the other way round.
 */
static void lock_tracked_tables(void)
{
    List *tables = tables_with_log_trigger();
    ListCell *cell;

    foreach (cell, tables)
        LockRelationOid(lfirst_oid(cell), AccessExclusiveLock);
}

void make_way_for(const Node *statement)
{
    if (IsA(statement, AlterTableStmt))
        drop_trigger_for_owner((const AlterTableStmt *)statement);
    else if (IsA(statement, DropStmt) && drops_kdeaqp((const DropStmt *)statement))
        lock_tracked_tables();
}
