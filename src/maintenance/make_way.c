/* An event trigger that runs before DDL which the trigger of a tracked table would otherwise hinder. */
#include "tracking/log_trigger.h"

#include "access/table.h"
#include "catalog/namespace.h"
#include "catalog/pg_extension.h"
#include "commands/event_trigger.h"
#include "commands/extension.h"
#include "utils/rel.h"

#include "tracking/log_buffers.h"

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

/*
 * Only a superuser may enable or disable an internal trigger. Either would end the tracking, as dropping it
 * does.
 */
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

/*
 * The statement would lock the log first and the tables then, and a writer that commits takes them the other
 * way round. It would also wait for the tables' readers. What this transaction has buffered goes with the
 * log.
 */
static void drop_every_log_trigger(void)
{
    List *tables = tables_with_log_trigger();
    ListCell *cell;

    foreach (cell, tables) {
        Relation table = try_table_open(lfirst_oid(cell), ShareRowExclusiveLock);

        if (table == NULL)
            continue;
        drop_log_trigger(table);
        write_log_buffers(RelationGetRelid(table));
        table_close(table, NoLock);
    }
}

KDE_SQL_FUNCTION(kde_make_way)
{
    if (!CALLED_AS_EVENT_TRIGGER(fcinfo))
        ereport(ERROR, errcode(ERRCODE_E_R_I_E_EVENT_TRIGGER_PROTOCOL_VIOLATED),
                errmsg("this function is an event trigger"));

    const Node *statement = ((const EventTriggerData *)fcinfo->context)->parsetree;
    if (IsA(statement, AlterTableStmt))
        drop_trigger_for_owner((const AlterTableStmt *)statement);
    else if (IsA(statement, DropStmt) && drops_kdeaqp((const DropStmt *)statement))
        drop_every_log_trigger();
    PG_RETURN_VOID();
}
