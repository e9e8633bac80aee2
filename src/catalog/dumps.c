/*
 * Dumps and replication. The catalog itself is never dumped. pg_dump reads an empty table beside it, through
 * a filter that adds the rows of kde_dump(); on a restore that table's trigger files each row and keeps none.
 */
#include "catalog/cache.h"

#include "access/table.h"
#include "access/xact.h"
#include "catalog/dependency.h"
#include "catalog/namespace.h"
#include "commands/extension.h"
#include "commands/trigger.h"
#include "funcapi.h"
#include "nodes/makefuncs.h"
#include "replication/logicalworker.h"
#include "utils/inval.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/varlena.h"

#include "catalog/fields.h"
#include "pg/attempt.h"
#include "pg/bandwidth_values.h"
#include "pg/bridge.h"
#include "pg/expression.h"
#include "pg/group_text.h"
#include "pg/keys.h"
#include "synopsis/building/sample.h"

static void dump_synopsis(FunctionCallInfo fcinfo, const Stored *stored)
{
    ReturnSetInfo *set = (ReturnSetInfo *)fcinfo->resultinfo;
    const Segment *last = last_segment(stored);
    Relation table = table_open(stored->relid, NoLock);
    Activity now = table_activity(table);
    double stale = stale_fraction(last->stamp, now, why_untracked(stored, table, now) == NULL);
    int64 changed = Max(last->baseline->lost_rows, (int64)(stale * (double)stored->rows));

    table_close(table, NoLock);
    for (int i = 0; i < list_length(stored->segments); i++) {
        const Segment *segment = list_nth(stored->segments, i);
        MemoryContext memory =
            AllocSetContextCreate(CurrentMemoryContext, "kdeaqp dump", ALLOCSET_DEFAULT_SIZES);
        MemoryContext caller = MemoryContextSwitchTo(memory);
        Fields fields = {0};
        Bytes content;
        List *groups;
        size_t size;
        if (!catalog_read_slice(stored, segment, 0, INT32_MAX, &content, &size) ||
            !catalog_read_groups(stored, segment, &groups))
            elog(ERROR, "a stored synopsis of table %u has vanished", stored->relid);
        fill_fields(&fields, stored, segment, i);
        set_field(&fields, FIELD_TABLE, CStringGetTextDatum(table_sql_name(stored->relid)));
        set_field(&fields, FIELD_CHANGED_ROWS, Int64GetDatum(changed));
        set_field(&fields, FIELD_GROUPS, array_of_strings(groups));
        set_field(&fields, FIELD_CONTENT, datum_of_bytes(content));
        tuplestore_puttuple(set->setResult, tuple_of_fields(&fields, set->setDesc));
        MemoryContextSwitchTo(caller);
        MemoryContextDelete(memory);
    }
}

/* pg_dump has locked the tables that it dumps, so one that is locked against us is not among them. */
static void dump_readable(void *fcinfo)
{
    List *tables = tables_with_synopses(GetActiveSnapshot());
    ListCell *table, *cell;

    foreach (table, tables) {
        Oid relid = lfirst_oid(table);
        bool locked;
        if (check_access(relid, NIL) != ACCESS_GRANTED || get_rel_persistence(relid) == RELPERSISTENCE_TEMP)
            continue;
        List *synopses = peek_synopses(relid, &locked);
        foreach (cell, locked ? NIL : synopses)
            if (check_access(relid, stored_columns(lfirst(cell))) == ACCESS_GRANTED)
                dump_synopsis(fcinfo, lfirst(cell));
    }
}

KDE_SQL_FUNCTION(kde_dump)
{
    begin_result_set(fcinfo);
    /* So that nobody moves the rows between listing them and reading them. */
    table_close(table_open(catalog_relid(), AccessShareLock), NoLock);
    with_cache(dump_readable, fcinfo);
    return (Datum)0;
}

typedef struct DumpCheck {
    Oid relid;
    Recipe recipe;
    bool current;
} DumpCheck;

static void check_dumpable(void *argument)
{
    DumpCheck *check = argument;
    List *synopses = table_exists(check->relid) && get_rel_persistence(check->relid) != RELPERSISTENCE_TEMP
                         ? cached_synopses(check->relid)
                         : NIL;

    for (int i = 0; i < list_length(synopses); i++)
        check->current |= same_synopsis(&((const Stored *)list_nth(synopses, i))->recipe, &check->recipe);
}

/* The filter of version 1.0's SQL objects. */
KDE_SQL_FUNCTION(kde_is_dumped)
{
    DumpCheck check = {
        PG_GETARG_OID(0),
        {.columns = strings_of_array(PG_GETARG_DATUM(1)), .group_by = strings_of_array(PG_GETARG_DATUM(2))},
        false};

    require_access(catalog_relid(), NIL);
    if (!list_member_ptr(check.recipe.columns, NULL) && !list_member_ptr(check.recipe.group_by, NULL))
        with_cache(check_dumpable, &check);
    PG_RETURN_BOOL(check.current);
}

typedef struct Arrival {
    Fields fields;
    Oid relid;
} Arrival;

static void refuse_row(const char *why)
{
    ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("%s", why));
}

static List *restored_columns(Oid relid, List **names, void (*require_type)(const Column *))
{
    List *columns = list_length(*names) <= KDE_MAX_DIMS ? columns_or_expressions(relid, *names) : NIL;

    if (list_length(columns) != list_length(*names))
        refuse_row("it has too many columns");
    for (int i = 0; i < list_length(columns); i++)
        require_type(list_nth(columns, i));
    *names = column_names(columns);
    return columns;
}

/* Returns the plain columns behind the recipe. `portable` is cleared if its groups are another database's
 * OIDs. */
static List *check_recipe(Oid relid, Recipe *recipe, bool *portable)
{
    List *key = recipe->append_key != NULL ? list_make1(recipe->append_key) : NIL;
    List *columns = restored_columns(relid, &recipe->columns, require_range_type);
    List *groups = restored_columns(relid, &recipe->group_by, require_group_type);

    for (int i = 0; i < list_length(groups); i++)
        *portable &= !type_names_objects(((const Column *)list_nth(groups, i))->type);
    columns = list_concat(list_concat(columns, groups), restored_columns(relid, &key, require_range_type));
    columns = list_concat(columns, restored_columns(relid, &recipe->measures, require_range_type));
    recipe->append_key = key != NIL ? linitial(key) : NULL;
    (void)method_of_name(recipe->method);
    if (columns == NIL || recipe->sample_size < MIN_SAMPLE_SIZE || recipe->sample_size > MAX_SAMPLE_SIZE ||
        recipe->max_bytes < 0)
        refuse_row("its options are out of range");
    return stamped_columns(columns);
}

/* The row's stamp was another database's, so it is made anew, and says that changes are unknown. */
static void file_row(void *argument)
{
    Arrival *arrival = argument;
    const Fields *fields = &arrival->fields;
    Oid relid = arrival->relid;
    int position = DatumGetInt32(fields->values[FIELD_SEGMENT]);

    if (!fields->present[FIELD_CONTENT] || !fields->present[FIELD_GROUPS] || !can_have_synopsis(relid) ||
        DatumGetInt64(fields->values[FIELD_ROWS]) < 0 ||
        DatumGetInt64(fields->values[FIELD_ROWS]) > (int64)MAX_ROW_COUNT)
        refuse_row("it is not a synopsis of a table");
    Relation table = table_open(relid, AccessShareLock);
    (void)lock_synopses(relid, true);
    OwnerScope scope = enter_owner_scope(relid);
    fix_text_settings();
    Recipe recipe = recipe_of_fields(fields);
    Bytes content = bytes_of_datum(fields->values[FIELD_CONTENT]);
    bool portable = true, has_rows = table->rd_rel->relkind != RELKIND_PARTITIONED_TABLE;
    List *inputs = check_recipe(relid, &recipe, &portable);
    if (has_rows)
        check_status(validate_content(content), "its content");
    Stored *stored =
        position == 0 ? catalog_replace(relid, &recipe, column_names(inputs)) : catalog_find(relid, &recipe);
    if (stored == NULL || list_length(stored->segments) != position ||
        !same_names(stored->inputs, column_names(inputs)) ||
        list_length(stored->inputs) != list_length(inputs))
        refuse_row("an earlier segment of it is missing");

    Segment *segment = segment_of_fields(fields, 0);
    segment->bytes = has_rows ? Max(segment->bytes, (int32)content.size) : 0;
    counters_begin();
    segment->stamp = stamp_create(table, inputs);
    stamp_restore(segment->stamp, table, stored->rows + segment->rows);
    segment->stamp->flags |= portable || !has_rows || content.data[4] == 1 ? 0 : STAMP_UNUSABLE;
    segment->baseline = palloc0(BASELINE_BYTES(0));
    segment->baseline->lost_rows = DatumGetInt64(fields->values[FIELD_CHANGED_ROWS]);
    catalog_insert(stored, segment, strings_of_array(fields->values[FIELD_GROUPS]), content);
    leave_owner_scope(scope);
    table_close(table, NoLock);
}

static Oid table_named(char *name)
{
    List *parts;

    if (!SplitIdentifierString(name, '.', &parts) || parts == NIL || list_length(parts) > 2)
        return InvalidOid;
    if (list_length(parts) == 1)
        return RelnameGetRelid(linitial(parts));
    Oid schema = get_namespace_oid(linitial(parts), true);
    return OidIsValid(schema) ? get_relname_relid(lsecond(parts), schema) : InvalidOid;
}

/* Anyone may attach a trigger function to a table of their own, with columns of any type. */
static TriggerData *require_own_trigger(FunctionCallInfo fcinfo)
{
    TriggerData *trigger = (TriggerData *)fcinfo->context;

    if (!CALLED_AS_TRIGGER(fcinfo) || !TRIGGER_FIRED_FOR_ROW(trigger->tg_event) ||
        !TRIGGER_FIRED_BEFORE(trigger->tg_event) ||
        getExtensionOfObject(RelationRelationId, RelationGetRelid(trigger->tg_relation)) !=
            get_extension_oid("kdeaqp", false))
        ereport(ERROR, errcode(ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED),
                errmsg("this function is a trigger of kdeaqp's own tables"));
    return trigger;
}

/* A row that cannot be filed never fails the restore. One whose table was left out is skipped in silence. */
KDE_SQL_FUNCTION(kde_stamp_restored)
{
    TriggerData *trigger = require_own_trigger(fcinfo);
    Arrival arrival = {fields_of_tuple(trigger->tg_trigtuple, RelationGetDescr(trigger->tg_relation)),
                       InvalidOid};
    Datum table = arrival.fields.values[FIELD_TABLE];

    if (IsLogicalWorker() || !arrival.fields.present[FIELD_TABLE])
        return PointerGetDatum(NULL);
    arrival.relid = TupleDescAttr(RelationGetDescr(trigger->tg_relation), 0)->atttypid == TEXTOID
                        ? table_named(TextDatumGetCString(table))
                        : DatumGetObjectId(table);
    if (!table_exists(arrival.relid))
        return PointerGetDatum(NULL);
    ErrorData *error = owns_relation(arrival.relid) ? attempt(file_row, &arrival)
                                                    : &(ErrorData){.message = "you do not own the table"};
    if (error != NULL)
        ereport(WARNING,
                errmsg("skipping a synopsis of table %s: %s", table_label(arrival.relid), error->message),
                errhint("The table's owner can build it again with kde_build."));
    return PointerGetDatum(NULL);
}

/* Rows that arrive by logical replication describe another server's tables. Other SQL is a superuser's. */
KDE_SQL_FUNCTION(kde_guard_catalog)
{
    TriggerData *trigger = require_own_trigger(fcinfo);

    if (IsLogicalWorker())
        return PointerGetDatum(NULL);
    CacheInvalidateRelcache(trigger->tg_relation);
    return PointerGetDatum(TRIGGER_FIRED_BY_UPDATE(trigger->tg_event) ? trigger->tg_newtuple
                                                                      : trigger->tg_trigtuple);
}
