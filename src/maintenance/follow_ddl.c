/*
 * Event triggers that follow DDL. Readers check stamps and do not depend on these: they delete what is
 * retired, keep names current, and carry a synopsis across a rewrite. A table with none costs one index
 * lookup.
 */
#include "catalog/counted_changes.h"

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

#include "pg/name_lists.h"
#include "pg/user_table.h"
#include "tracking/log_upkeep.h"
#include "tracking/worker_launch.h"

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

static void remember_survivors(const Node *statement, List *survivors)
{
    rewrite.statement = statement;
    rewrite.transaction = GetTopFullTransactionIdIfAny();
    rewrite.subtransaction = GetCurrentSubTransactionId();
    rewrite.started = GetCurrentStatementStartTimestamp();
    rewrite.survivors = survivors;
}

static List *add_survivor(List *survivors, const StoredSynopsis *stored, Relation table)
{
    Sweep sweep = {.memory = CurrentMemoryContext};
    CountedChanges changes = find_counted_changes(stored, table, SWEEP_EVERY_PAGE, HUGE_VAL, &sweep);
    bool changed =
        changes.unknown != NULL || changes.new_count > 0 || changes.removed > 0 || changes.added > 0;

    MemoryContext caller = MemoryContextSwitchTo(TopTransactionContext);
    Survivor *survivor = palloc(sizeof(Survivor));
    *survivor = (Survivor){.relid = stored->relid,
                           .row = last_segment(stored)->tid,
                           .changed = changed,
                           .changed_rows = (int64)(changes.stale_fraction * (double)stored->rows)};
    survivors = lappend(survivors, survivor);
    MemoryContextSwitchTo(caller);
    return survivors;
}

/* A rewrite gives every row a new xmin, as a TRUNCATE and reload would, and hides which of them were new. */
static void before_rewrite(const Node *statement, Oid relid)
{
    List *synopses = catalog_read(relid, NULL);
    List *survivors = survivors_of(statement);
    Relation table = table_open(relid, NoLock);
    ListCell *cell;

    PushActiveSnapshot(GetLatestSnapshot());
    counters_begin();
    foreach (cell, synopses)
        if (stored_validate(lfirst(cell), table))
            survivors = add_survivor(survivors, lfirst(cell), table);
    PopActiveSnapshot();

    table_close(table, NoLock);
    remember_survivors(statement, survivors);
}

/* The synopsis is taken to hold every rewritten row. If it lacked some before, its changes are unknown. */
static void stamp_survivor(Segment *last, const Survivor *survivor)
{
    Relation table = table_open(survivor->relid, AccessShareLock);

    CommandCounterIncrement();
    counters_begin();
    stamp_locate(last->stamp, table);
    last->stamp->activity = table_activity(table);
    if (survivor->changed)
        last->stamp->flags |= STAMP_UNCOUNTED;

    PushActiveSnapshot(GetLatestSnapshot());
    last->build_snapshot = build_snapshot_create(table, counters_epoch());
    last->build_snapshot->lost_rows = survivor->changed_rows;
    PopActiveSnapshot();
    table_close(table, NoLock);
}

static void carry_across_rewrite(StoredSynopsis *stored, const List *survivors)
{
    Segment *last = last_segment(stored);
    ListCell *cell;

    foreach (cell, survivors) {
        Survivor *survivor = lfirst(cell);

        if (survivor->relid == stored->relid && ItemPointerEquals(&survivor->row, &last->tid))
            stamp_survivor(last, survivor);
    }
}

/* What a statement has done that the stamps would not show. */
typedef struct Alteration {
    List *doubted; /* names of columns whose values may have changed although their types look the same */
    List *survivors;
    bool replaces_rows;
} Alteration;

typedef enum {
    LEAVE_SYNOPSIS,
    UPDATE_SYNOPSIS,
    DELETE_SYNOPSIS
} Consequence;

/* Also gives the synopsis its present names. */
static Consequence find_consequence(StoredSynopsis *stored, const Alteration *alteration)
{
    List *old_names = stored->inputs;
    bool renamed = false;

    if (!table_exists(stored->relid) || !stored_resolve_definition(stored))
        return DELETE_SYNOPSIS;

    for (int i = 0; i < list_length(old_names); i++) {
        const char *name = list_nth(stored->inputs, i);

        if (has_string(alteration->doubted, name))
            return DELETE_SYNOPSIS;
        if (strcmp(name, list_nth(old_names, i)) != 0)
            renamed = true;
    }
    if (renamed || alteration->replaces_rows || alteration->survivors != NIL)
        return UPDATE_SYNOPSIS;
    return LEAVE_SYNOPSIS;
}

static bool affects_a_synopsis(Oid relid, const Alteration *alteration)
{
    List *synopses = catalog_read(relid, NULL);
    ListCell *cell;

    foreach (cell, synopses)
        if (find_consequence(lfirst(cell), alteration) != LEAVE_SYNOPSIS)
            return true;
    return false;
}

static void update_synopsis(StoredSynopsis *stored, const Alteration *alteration)
{
    carry_across_rewrite(stored, alteration->survivors);
    if (alteration->replaces_rows)
        last_segment(stored)->stamp->flags |= STAMP_UNUSABLE;
    catalog_update(stored);
}

/* A reader's cache may learn of a commit a moment after its snapshot does, but the log cannot. */
static void note_loss(Oid relid, const Alteration *alteration)
{
    if ((!alteration->replaces_rows && alteration->survivors == NIL) || !table_exists(relid) ||
        synopses_to_track(relid) == NIL)
        return;
    if (alteration->replaces_rows)
        log_gap(relid);
    wake_worker();
}

/* Looks before locking and again after, so that DDL which changes nothing here never waits for a build. */
static void reconcile(Oid relid, const Alteration *alteration)
{
    ListCell *cell;

    if (!affects_a_synopsis(relid, alteration))
        return;
    (void)lock_synopses(relid, true);

    List *synopses = catalog_read(relid, NULL);
    foreach (cell, synopses) {
        StoredSynopsis *stored = lfirst(cell);
        Consequence consequence = find_consequence(stored, alteration);

        if (consequence == DELETE_SYNOPSIS)
            catalog_delete(stored);
        else if (consequence == UPDATE_SYNOPSIS)
            update_synopsis(stored, alteration);
    }
    tidy_log(relid);
    note_loss(relid, alteration);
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
    for (uint64 row = 0; row < SPI_processed; row++) {
        Datum relid = SPI_getbinval(SPI_tuptable->vals[row], SPI_tuptable->tupdesc, 1, &is_null);

        relids = lappend_oid(relids, DatumGetObjectId(relid));
    }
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

static List *doubted_columns(const AlterTableStmt *statement)
{
    List *names = NIL;
    ListCell *cell;

    foreach (cell, statement->cmds) {
        const AlterTableCmd *command = lfirst(cell);

        if (command->name != NULL && !keeps_values(command->subtype))
            names = lappend(names, command->name);
    }
    return names;
}

static Alteration alteration_by(const Node *statement)
{
    Alteration alteration = {.survivors = survivors_of(statement)};

    if (IsA(statement, AlterTableStmt))
        alteration.doubted = doubted_columns((const AlterTableStmt *)statement);
    /* A concurrent refresh keeps the file, so the stamp would not notice it. */
    if (IsA(statement, RefreshMatViewStmt))
        alteration.replaces_rows = ((const RefreshMatViewStmt *)statement)->concurrent;
    return alteration;
}

/* Those that the statement names, and the typed tables of a composite type that it alters. */
static List *altered_relations(void)
{
    return query_relids(
        "SELECT objid FROM pg_event_trigger_ddl_commands() WHERE classid = 'pg_class'::regclass "
        "UNION SELECT c.oid FROM pg_event_trigger_ddl_commands() d, pg_class t, pg_class c "
        "WHERE d.command_tag = 'ALTER TYPE' AND t.relkind = 'c' AND d.objid IN (t.oid, "
        "t.reltype) AND c.reloftype = t.reltype");
}

static void after_statement(const Node *statement)
{
    Alteration alteration = alteration_by(statement);
    List *tables = NIL;
    ListCell *cell;

    rewrite.statement = NULL;

    List *altered = altered_relations();
    foreach (cell, altered) {
        Oid relid = lfirst_oid(cell);

        if (is_own_table(relid))
            keep_triggers_enabled(relid);
        if (reaches_children(statement, &alteration))
            tables = list_concat(tables, find_all_inheritors(relid, NoLock, NULL));
        else
            tables = lappend_oid(tables, relid);
    }
    foreach (cell, alteration.survivors)
        tables = list_append_unique_oid(tables, ((Survivor *)lfirst(cell))->relid);

    foreach (cell, tables)
        reconcile(lfirst_oid(cell), &alteration);
}

/* A dropped column is listed under its table's OID. */
static void after_drop(void)
{
    List *relids = query_relids("SELECT DISTINCT objid FROM pg_event_trigger_dropped_objects() WHERE "
                                "classid = 'pg_class'::regclass");
    Alteration nothing_else = {0};
    ListCell *cell;

    foreach (cell, relids)
        reconcile(lfirst_oid(cell), &nothing_else);
}

static Oid rewritten_table(void)
{
    List *relids = query_relids("SELECT pg_event_trigger_table_rewrite_oid()");

    return linitial_oid(relids);
}

KDE_SQL_FUNCTION(kde_follow_ddl)
{
    EventTriggerData *event = (EventTriggerData *)fcinfo->context;

    if (!CALLED_AS_EVENT_TRIGGER(fcinfo))
        ereport(ERROR, errcode(ERRCODE_E_R_I_E_EVENT_TRIGGER_PROTOCOL_VIOLATED),
                errmsg("this function is an event trigger"));

    if (strcmp(event->event, "ddl_command_end") == 0)
        after_statement(event->parsetree);
    else if (strcmp(event->event, "table_rewrite") == 0)
        before_rewrite(event->parsetree, rewritten_table());
    else
        after_drop();
    PG_RETURN_VOID();
}
