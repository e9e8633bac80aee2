/*
 * Event triggers that follow DDL. Readers check stamps and do not depend on these: they delete what is
 * retired, and keep names current for pg_dump. A table with no synopsis costs one index lookup.
 */
#include "catalog/catalog.h"

#include "access/table.h"
#include "catalog/pg_inherits.h"
#include "commands/event_trigger.h"
#include "executor/spi.h"
#include "utils/rel.h"

#include "pg/sql_values.h"

/* `retyped` names columns whose values may have changed although their types look the same. */
static void reconcile(Oid relid, const List *retyped)
{
    List *synopses = catalog_read(relid, NULL);
    ListCell *cell;

    foreach (cell, synopses) {
        Stored *stored = lfirst(cell);
        List *old_names = recipe_names(&stored->recipe);
        Stamp *stamp = last_segment(stored)->stamp;
        bool alive = table_exists(relid) && stored_resolve(stored), changed = stamp->flags & STAMP_REWRITING;
        List *names = recipe_names(&stored->recipe);

        for (int i = 0; i < list_length(names); i++) {
            alive &= !has_string(retyped, list_nth(names, i));
            changed |= strcmp(list_nth(names, i), list_nth(old_names, i)) != 0;
        }
        if (alive && (stamp->flags & STAMP_REWRITING)) {
            Relation table = table_open(relid, AccessShareLock);
            Activity now = table_activity(table);
            stamp_locate(stamp, table);
            stamp->activity.pages = now.pages;
            table_close(table, NoLock);
        }
        if (!alive)
            catalog_delete(stored);
        else if (changed)
            catalog_update(stored);
    }
}

/* A rewrite gives every row a new xmin, as a TRUNCATE and reload would; note that this is not one. */
static void before_rewrite(Oid relid)
{
    List *synopses = catalog_read(relid, NULL);
    Relation table = table_open(relid, NoLock);
    ListCell *cell;

    foreach (cell, synopses) {
        Stored *stored = lfirst(cell);
        if (stored_validate(stored, table)) {
            last_segment(stored)->stamp->flags |= STAMP_REWRITING;
            catalog_update(stored);
        }
    }
    table_close(table, NoLock);
}

static List *query_relids(const char *sql)
{
    MemoryContext caller = CurrentMemoryContext;
    List *relids = NIL;
    bool is_null;

    SPI_connect();
    if (SPI_execute(sql, false, 0) != SPI_OK_SELECT)
        elog(ERROR, "could not run %s", sql);
    MemoryContext inner = MemoryContextSwitchTo(caller);
    for (uint64 row = 0; row < SPI_processed; row++)
        relids = lappend_oid(relids, DatumGetObjectId(SPI_getbinval(SPI_tuptable->vals[row],
                                                                    SPI_tuptable->tupdesc, 1, &is_null)));
    MemoryContextSwitchTo(inner);
    SPI_finish();
    return relids;
}

static void after_alter(Node *statement)
{
    List *retyped = NIL,
         *commands = IsA(statement, AlterTableStmt) ? ((AlterTableStmt *)statement)->cmds : NIL;
    bool recurses = IsA(statement, RenameStmt) && ((RenameStmt *)statement)->renameType == OBJECT_COLUMN;
    ListCell *cell, *member;

    if (!recurses && commands == NIL)
        return;
    foreach (cell, commands) {
        AlterTableCmd *command = lfirst(cell);
        if (command->subtype == AT_AlterColumnType)
            retyped = lappend(retyped, command->name);
        recurses |= command->subtype == AT_AlterColumnType || command->subtype == AT_AddColumn;
    }
    /* Only these statements hold exclusive locks on the children. */
    List *relids = query_relids(
        "SELECT DISTINCT objid FROM pg_event_trigger_ddl_commands() WHERE classid = 'pg_class'::regclass");
    foreach (cell, relids) {
        List *family =
            recurses ? find_all_inheritors(lfirst_oid(cell), NoLock, NULL) : list_make1_oid(lfirst_oid(cell));
        foreach (member, family)
            reconcile(lfirst_oid(member), retyped);
    }
}

KDE_SQL_FUNCTION(kde_follow_ddl)
{
    EventTriggerData *event = (EventTriggerData *)fcinfo->context;
    ListCell *cell;

    if (!CALLED_AS_EVENT_TRIGGER(fcinfo))
        ereport(ERROR, errcode(ERRCODE_E_R_I_E_EVENT_TRIGGER_PROTOCOL_VIOLATED),
                errmsg("this function is an event trigger"));
    if (strcmp(event->event, "ddl_command_end") == 0) {
        after_alter(event->parsetree);
    } else if (strcmp(event->event, "table_rewrite") == 0) {
        before_rewrite(linitial_oid(query_relids("SELECT pg_event_trigger_table_rewrite_oid()")));
    } else {
        List *relids = query_relids("SELECT DISTINCT objid FROM pg_event_trigger_dropped_objects() WHERE "
                                    "classid = 'pg_class'::regclass");
        foreach (cell, relids)
            reconcile(lfirst_oid(cell), NIL);
    }
    PG_RETURN_VOID();
}
