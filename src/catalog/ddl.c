/*
 * Event triggers that follow DDL. Readers check stamps and do not depend on these: they delete what is
 * retired, keep names current, and carry a synopsis across a rewrite. A table with none costs one index
 * lookup.
 */
#include "catalog/changes.h"

#include <math.h>

#include "access/table.h"
#include "access/xact.h"
#include "catalog/dependency.h"
#include "catalog/pg_inherits.h"
#include "commands/event_trigger.h"
#include "commands/extension.h"
#include "commands/trigger.h"
#include "executor/spi.h"
#include "storage/proc.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "pg/sql_values.h"

/* A synopsis that was good when a statement began to rewrite its table. */
typedef struct Survivor {
    Oid relid;
    ItemPointerData row;
    bool changed;
    int64 changed_rows;
} Survivor;

/* Kept in memory, so that a statement which ends unseen leaves no mark. */
static struct {
    const Node *statement;
    FullTransactionId transaction;
    SubTransactionId subtransaction;
    TimestampTz started;
    List *survivors; /* in the transaction's memory */
} rewrite;

static List *survivors_of(const Node *statement)
{
    bool same = rewrite.statement == statement &&
                FullTransactionIdEquals(rewrite.transaction, GetTopFullTransactionIdIfAny()) &&
                rewrite.subtransaction == GetCurrentSubTransactionId() &&
                rewrite.started == GetCurrentStatementStartTimestamp();
    return same ? rewrite.survivors : NIL;
}

/* A rewrite gives every row a new xmin, as a TRUNCATE and reload would, and hides which of them were new. */
static void before_rewrite(const Node *statement, Oid relid)
{
    List *synopses = catalog_read(relid, NULL), *survivors = survivors_of(statement);
    Relation table = table_open(relid, NoLock);
    ListCell *cell;

    PushActiveSnapshot(GetLatestSnapshot());
    counters_begin();
    foreach (cell, synopses) {
        StoredSynopsis *stored = lfirst(cell);
        if (!stored_validate(stored, table))
            continue;
        Changes changes =
            find_changes(stored, table, SWEEP_EVERY_PAGE, HUGE_VAL, &(Sweep){.memory = CurrentMemoryContext});
        MemoryContext caller = MemoryContextSwitchTo(TopTransactionContext);
        Survivor *survivor = palloc(sizeof(Survivor));
        *survivor = (Survivor){relid, last_segment(stored)->tid,
                               changes.unknown != NULL || changes.new_count > 0 || changes.removed > 0 ||
                                   changes.added > 0,
                               (int64)(changes.stale_fraction * (double)stored->rows)};
        survivors = lappend(survivors, survivor);
        MemoryContextSwitchTo(caller);
    }
    PopActiveSnapshot();
    table_close(table, NoLock);
    rewrite = (__typeof__(rewrite)){statement, GetTopFullTransactionIdIfAny(), GetCurrentSubTransactionId(),
                                    GetCurrentStatementStartTimestamp(), survivors};
}

static void carry_across_rewrite(StoredSynopsis *stored, const List *survivors)
{
    Segment *last = last_segment(stored);
    ListCell *cell;

    foreach (cell, survivors) {
        Survivor *survivor = lfirst(cell);
        if (survivor->relid != stored->relid || !ItemPointerEquals(&survivor->row, &last->tid))
            continue;
        Relation table = table_open(stored->relid, AccessShareLock);
        CommandCounterIncrement();
        counters_begin();
        stamp_locate(last->stamp, table);
        last->stamp->activity = table_activity(table);
        last->stamp->flags |= survivor->changed ? STAMP_UNTRACKED : 0;
        PushActiveSnapshot(GetLatestSnapshot());
        last->build_snapshot = build_snapshot_create(table, counters_epoch());
        last->build_snapshot->lost_rows = survivor->changed_rows;
        PopActiveSnapshot();
        table_close(table, NoLock);
    }
}

typedef struct Alteration {
    List *doubted; /* names of columns whose values may have changed although their types look the same */
    List *survivors;
    bool replaces_rows;
} Alteration;

/* Looks first, so that DDL which changes nothing here never waits for a build. */
static void reconcile(Oid relid, const Alteration *alteration, bool locked)
{
    List *synopses = catalog_read(relid, NULL);
    ListCell *cell;

    foreach (cell, synopses) {
        StoredSynopsis *stored = lfirst(cell);
        List *old_names = stored->inputs;
        bool alive = table_exists(relid) && stored_resolve(stored);
        bool changed = alteration->replaces_rows || alteration->survivors != NIL;

        for (int i = 0; i < list_length(old_names); i++) {
            alive &= !has_string(alteration->doubted, list_nth(stored->inputs, i));
            changed |= strcmp(list_nth(stored->inputs, i), list_nth(old_names, i)) != 0;
        }
        if (!locked && (changed || !alive)) {
            (void)lock_synopses(relid, true);
            reconcile(relid, alteration, true);
            return;
        }
        if (!alive) {
            catalog_delete(stored);
        } else if (changed) {
            carry_across_rewrite(stored, alteration->survivors);
            last_segment(stored)->stamp->flags |= alteration->replaces_rows ? STAMP_UNUSABLE : 0;
            catalog_update(stored);
        }
    }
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

/* Whatever else names a column, in this version or a later one, is taken to change its values. */
static bool keeps_values(AlterTableType command)
{
    static const AlterTableType harmless[] = {
        AT_ColumnDefault, AT_DropNotNull, AT_SetNotNull, AT_DropExpression, AT_SetStatistics, AT_SetOptions,
        AT_ResetOptions, AT_SetStorage, AT_SetCompression, AT_AddIdentity, AT_SetIdentity, AT_DropIdentity,
        /* A child may keep the column. Where it is gone, the stamp shows that. */
        AT_DropColumn,
        /* These name something other than a column. */
        AT_DropConstraint, AT_ValidateConstraint, AT_ClusterOn, AT_SetTableSpace, AT_EnableTrig,
        AT_EnableAlwaysTrig, AT_EnableReplicaTrig, AT_DisableTrig, AT_EnableRule, AT_EnableAlwaysRule,
        AT_EnableReplicaRule, AT_DisableRule};

    for (size_t i = 0; i < lengthof(harmless); i++)
        if (command == harmless[i])
            return true;
    return false;
}

static bool is_own_table(Oid relid)
{
    Oid schema = get_rel_namespace(relid);

    return objects_are_from(RELEASE_1_1) &&
           (schema == extension_schema() || schema == get_rel_namespace(catalog_relid())) &&
           getExtensionOfObject(RelationRelationId, relid) == get_extension_oid("kdeaqp", true);
}

/*
 * A restore disables triggers, or enables them again for the origin role alone. Either would leave synopses
 * lying in a table that anyone may read, so our own triggers are put back as they were.
 */
static void keep_triggers_enabled(Oid relid)
{
    Relation table = table_open(relid, AccessShareLock);
    const TriggerDesc *triggers = table->trigdesc;
    List *commands = NIL;
    ListCell *cell;

    for (int i = 0; triggers != NULL && i < triggers->numtriggers; i++) {
        const Trigger *trigger = &triggers->triggers[i];
        if (trigger->tgenabled != TRIGGER_FIRES_ALWAYS &&
            get_func_namespace(trigger->tgfoid) == extension_schema())
            commands = lappend(commands, psprintf("ALTER TABLE %s ENABLE ALWAYS TRIGGER %s",
                                                  table_sql_name(relid), quote_identifier(trigger->tgname)));
    }
    table_close(table, AccessShareLock);
    SPI_connect();
    foreach (cell, commands)
        SPI_execute(lfirst(cell), false, 0);
    SPI_finish();
}

static bool reaches_children(const Node *statement, const Alteration *alteration)
{
    if (IsA(statement, AlterTableStmt))
        return alteration->doubted != NIL && ((const AlterTableStmt *)statement)->relation->inh;
    return IsA(statement, RenameStmt);
}

static void after_statement(Node *statement)
{
    List *commands = IsA(statement, AlterTableStmt) ? ((AlterTableStmt *)statement)->cmds : NIL,
         *tables = NIL;
    /* A concurrent refresh keeps the file, so the stamp would not notice it. */
    Alteration alteration = {.survivors = survivors_of(statement),
                             .replaces_rows = IsA(statement, RefreshMatViewStmt) &&
                                              ((RefreshMatViewStmt *)statement)->concurrent};
    ListCell *cell;

    rewrite.statement = NULL;
    foreach (cell, commands) {
        AlterTableCmd *command = lfirst(cell);
        if (command->name != NULL && !keeps_values(command->subtype))
            alteration.doubted = lappend(alteration.doubted, command->name);
    }
    List *relids =
        query_relids("SELECT objid FROM pg_event_trigger_ddl_commands() WHERE classid = 'pg_class'::regclass "
                     "UNION SELECT c.oid FROM pg_event_trigger_ddl_commands() d, pg_class t, pg_class c "
                     "WHERE d.command_tag = 'ALTER TYPE' AND t.relkind = 'c' AND d.objid IN (t.oid, "
                     "t.reltype) AND c.reloftype = t.reltype");
    foreach (cell, relids) {
        if (is_own_table(lfirst_oid(cell)))
            keep_triggers_enabled(lfirst_oid(cell));
        tables = list_concat(tables, reaches_children(statement, &alteration)
                                         ? find_all_inheritors(lfirst_oid(cell), NoLock, NULL)
                                         : list_make1_oid(lfirst_oid(cell)));
    }
    foreach (cell, alteration.survivors)
        tables = list_append_unique_oid(tables, ((Survivor *)lfirst(cell))->relid);
    foreach (cell, tables)
        reconcile(lfirst_oid(cell), &alteration, false);
}

KDE_SQL_FUNCTION(kde_follow_ddl)
{
    EventTriggerData *event = (EventTriggerData *)fcinfo->context;
    ListCell *cell;

    if (!CALLED_AS_EVENT_TRIGGER(fcinfo))
        ereport(ERROR, errcode(ERRCODE_E_R_I_E_EVENT_TRIGGER_PROTOCOL_VIOLATED),
                errmsg("this function is an event trigger"));
    if (strcmp(event->event, "ddl_command_end") == 0) {
        after_statement(event->parsetree);
    } else if (strcmp(event->event, "table_rewrite") == 0) {
        before_rewrite(event->parsetree,
                       linitial_oid(query_relids("SELECT pg_event_trigger_table_rewrite_oid()")));
    } else {
        List *relids = query_relids("SELECT DISTINCT objid FROM pg_event_trigger_dropped_objects() WHERE "
                                    "classid = 'pg_class'::regclass");
        foreach (cell, relids)
            reconcile(lfirst_oid(cell), &(Alteration){0}, false);
    }
    PG_RETURN_VOID();
}
