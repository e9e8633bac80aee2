#include "tracking/log_trigger.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/dependency.h"
#include "catalog/indexing.h"
#include "catalog/namespace.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_trigger.h"
#include "commands/trigger.h"
#include "nodes/makefuncs.h"
#include "storage/lmgr.h"
#include "utils/fmgroids.h"
#include "utils/inval.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

#include "catalog/installation.h"
#include "pg/attempt.h"

/* PostgreSQL adds the OID to the name of an internal trigger. */
#define TRIGGER_NAME "kdeaqp_log"
/* ALTER TABLE changes triggers under a lock that conflicts with this one. No writer's or vacuum's does. */
#define AGAINST_ALTER_TABLE RowExclusiveLock

/* By the cache alone, since the caller may have no right on the schema. InvalidOid before the update. */
static Oid catalog_function(const char *name, const Oid *argument_types, int argument_count)
{
    if (!objects_are_from(RELEASE_1_2))
        return InvalidOid;
    return GetSysCacheOid3(PROCNAMEARGSNSP, Anum_pg_proc_oid, CStringGetDatum(name),
                           PointerGetDatum(buildoidvector(argument_types, argument_count)),
                           ObjectIdGetDatum(get_namespace_oid(CATALOG_SCHEMA, true)));
}

static Oid trigger_function(void)
{
    return catalog_function("log_change", NULL, 0);
}

const Trigger *find_log_trigger(Relation table)
{
    Oid function = table->trigdesc != NULL ? trigger_function() : InvalidOid;
    const TriggerDesc *triggers = table->trigdesc;

    for (int i = 0; triggers != NULL && i < triggers->numtriggers; i++)
        if (triggers->triggers[i].tgfoid == function && triggers->triggers[i].tgisinternal)
            return &triggers->triggers[i];
    return NULL;
}

Bitmapset *columns_of_trigger(const Trigger *trigger)
{
    Bitmapset *columns = NULL;

    for (int i = 0; i < trigger->tgnargs; i++)
        columns = bms_add_member(columns, pg_strtoint16(trigger->tgargs[i]));
    return columns;
}

/* A copy of its row, or NULL. With no snapshot, the latest is read. */
static HeapTuple read_trigger(Relation triggers, Oid oid, Snapshot snapshot)
{
    ScanKeyData key;

    ScanKeyInit(&key, Anum_pg_trigger_oid, BTEqualStrategyNumber, F_OIDEQ, ObjectIdGetDatum(oid));
    SysScanDesc scan = systable_beginscan(triggers, TriggerOidIndexId, true, snapshot, 1, &key);
    HeapTuple tuple = heap_copytuple(systable_getnext(scan));
    systable_endscan(scan);
    return tuple;
}

/* Freezing and VACUUM FULL keep the raw xmin. */
static TriggerVersion version_seen(Oid oid, Snapshot snapshot)
{
    Relation triggers = table_open(TriggerRelationId, AccessShareLock);
    HeapTuple tuple = read_trigger(triggers, oid, snapshot);

    table_close(triggers, AccessShareLock);
    if (tuple == NULL)
        return (TriggerVersion){0};
    return (TriggerVersion){.oid = oid, .xmin = HeapTupleHeaderGetRawXmin(tuple->t_data)};
}

static bool is_seen(TriggerVersion version, Snapshot snapshot)
{
    TriggerVersion seen = version_seen(version.oid, snapshot);

    return OidIsValid(seen.oid) && seen.xmin == version.xmin;
}

bool trigger_is_untouched(TriggerVersion version)
{
    return is_seen(version, GetActiveSnapshot());
}

List *tables_with_log_trigger(void)
{
    Relation triggers = table_open(TriggerRelationId, AccessShareLock);
    List *tables = NIL;
    ScanKeyData key;

    ScanKeyInit(&key, Anum_pg_trigger_tgfoid, BTEqualStrategyNumber, F_OIDEQ,
                ObjectIdGetDatum(trigger_function()));
    SysScanDesc scan = systable_beginscan(triggers, InvalidOid, false, NULL, 1, &key);
    for (HeapTuple tuple = systable_getnext(scan); tuple != NULL; tuple = systable_getnext(scan))
        tables = lappend_oid(tables, ((Form_pg_trigger)GETSTRUCT(tuple))->tgrelid);
    systable_endscan(scan);
    table_close(triggers, AccessShareLock);
    return tables;
}

static void announce_change(Relation triggers, Relation table)
{
    table_close(triggers, RowExclusiveLock);
    CacheInvalidateRelcache(table);
    CommandCounterIncrement();
}

/* DROP TRIGGER would lock readers out too. */
void drop_log_trigger(Relation table)
{
    if (find_log_trigger(table) != NULL)
        LockRelationOid(RelationGetRelid(table), AGAINST_ALTER_TABLE);

    /* It may have gone during the wait. */
    const Trigger *trigger = find_log_trigger(table);
    if (trigger == NULL)
        return;

    Oid oid = trigger->tgoid;
    Relation triggers = table_open(TriggerRelationId, RowExclusiveLock);
    CatalogTupleDelete(triggers, &read_trigger(triggers, oid, NULL)->t_self);
    (void)deleteDependencyRecordsFor(TriggerRelationId, oid, false);
    announce_change(triggers, table);
}

static List *arguments_for(const Bitmapset *columns)
{
    List *arguments = NIL;

    for (int number = bms_next_member(columns, 0); number > 0; number = bms_next_member(columns, number))
        arguments = lappend(arguments, makeString(psprintf("%d", number)));
    return arguments;
}

/* As pg_trigger has them: each with a zero byte after it. */
static Datum stored_arguments(const List *arguments)
{
    StringInfoData bytes;
    ListCell *cell;

    initStringInfo(&bytes);
    foreach (cell, arguments)
        appendBinaryStringInfo(&bytes, strVal(lfirst(cell)), (int)strlen(strVal(lfirst(cell))) + 1);
    return PointerGetDatum(cstring_to_text_with_len(bytes.data, bytes.len));
}

typedef struct Narrowing {
    Relation table;
    Oid trigger;
    List *arguments;
} Narrowing;

static void replace_arguments(void *argument)
{
    const Narrowing *work = argument;
    int replaced[] = {Anum_pg_trigger_tgnargs, Anum_pg_trigger_tgargs};
    Datum values[] = {Int16GetDatum(list_length(work->arguments)), stored_arguments(work->arguments)};
    bool nulls[lengthof(replaced)] = {false};
    Relation triggers = table_open(TriggerRelationId, RowExclusiveLock);
    HeapTuple tuple =
        heap_modify_tuple_by_cols(read_trigger(triggers, work->trigger, NULL), RelationGetDescr(triggers),
                                  lengthof(replaced), replaced, values, nulls);

    CatalogTupleUpdate(triggers, &tuple->t_self, tuple);
    announce_change(triggers, work->table);
}

bool narrow_log_trigger(Relation table, const Bitmapset *columns, TriggerVersion *version)
{
    Narrowing work = {.table = table, .trigger = version->oid, .arguments = arguments_for(columns)};

    if (!ConditionalLockRelationOid(RelationGetRelid(table), AGAINST_ALTER_TABLE) ||
        !is_seen(*version, NULL) || attempt(replace_arguments, &work) != NULL)
        return false;
    *version = version_seen(version->oid, NULL);
    return true;
}

/* So that DROP EXTENSION takes the trigger along, and does not ask for CASCADE. */
static void go_with_function(ObjectAddress trigger)
{
    ObjectAddress function;

    ObjectAddressSet(function, ProcedureRelationId, trigger_function());
    (void)deleteDependencyRecordsForClass(TriggerRelationId, trigger.objectId, ProcedureRelationId,
                                          DEPENDENCY_NORMAL);
    recordDependencyOn(&trigger, &function, DEPENDENCY_AUTO);
}

/* It fires always, or it would miss what logical replication applies. */
TriggerVersion create_log_trigger(Relation table, const Bitmapset *columns)
{
    CreateTrigStmt *statement = makeNode(CreateTrigStmt);

    statement->trigname = TRIGGER_NAME;
    statement->args = arguments_for(columns);
    statement->row = true;
    statement->timing = TRIGGER_TYPE_AFTER;
    statement->events = TRIGGER_TYPE_INSERT | TRIGGER_TYPE_UPDATE | TRIGGER_TYPE_DELETE;

    drop_log_trigger(table);
    ObjectAddress trigger =
        CreateTriggerFiringOn(statement, NULL, RelationGetRelid(table), InvalidOid, InvalidOid, InvalidOid,
                              trigger_function(), InvalidOid, NULL, true, false, TRIGGER_FIRES_ALWAYS);
    CommandCounterIncrement();
    go_with_function(trigger);
    CommandCounterIncrement();
    return version_seen(trigger.objectId, NULL);
}
