/* What arrives from a dump or a subscription. An empty table's trigger files each row, and keeps none. */
#include "catalog/contents.h"

#include "access/table.h"
#include "catalog/dependency.h"
#include "catalog/namespace.h"
#include "commands/extension.h"
#include "commands/trigger.h"
#include "replication/logicalworker.h"
#include "utils/inval.h"
#include "utils/rel.h"

#include "catalog/fields.h"
#include "pg/attempt.h"
#include "pg/bridge.h"
#include "pg/expression.h"
#include "pg/group_text.h"
#include "pg/keys.h"
#include "pg/sql_values.h"
#include "synopsis/common/sample.h"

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
    List *columns = list_length(*names) <= KDE_MAX_DIMS ? definition_columns(relid, *names) : NIL;

    if (list_length(columns) != list_length(*names))
        refuse_row("it has too many columns");
    for (int i = 0; i < list_length(columns); i++)
        require_type(list_nth(columns, i));
    *names = column_names(columns);
    return columns;
}

/* Returns the plain columns behind the definition. Groups of another database's OIDs clear `portable`. */
static List *check_definition(Oid relid, Definition *definition, bool *portable)
{
    List *key = definition->append_key != NULL ? list_make1(definition->append_key) : NIL;
    List *columns = restored_columns(relid, &definition->columns, require_range_type);
    List *groups = restored_columns(relid, &definition->group_by, require_group_type);

    for (int i = 0; i < list_length(groups); i++)
        *portable &= !type_names_objects(((const Column *)list_nth(groups, i))->type);
    columns = list_concat(list_concat(columns, groups), restored_columns(relid, &key, require_range_type));
    columns = list_concat(columns, restored_columns(relid, &definition->measures, require_range_type));
    definition->append_key = key != NIL ? linitial(key) : NULL;
    if (columns == NIL || definition->sample_size < MIN_SAMPLE_SIZE ||
        definition->sample_size > MAX_SAMPLE_SIZE || definition->max_bytes < 0)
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
    Definition definition = definition_of_fields(fields);
    Bytes content = bytes_of_datum(fields->values[FIELD_CONTENT]);
    bool portable = true, has_rows = table->rd_rel->relkind != RELKIND_PARTITIONED_TABLE;
    List *inputs = check_definition(relid, &definition, &portable);
    if (has_rows)
        check_status(validate_content(content), "its content");
    StoredSynopsis *stored = position == 0 ? catalog_replace(relid, &definition, column_names(inputs))
                                           : catalog_find(relid, &definition);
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
    segment->build_snapshot = palloc0(BUILD_SNAPSHOT_BYTES(0));
    segment->build_snapshot->lost_rows = DatumGetInt64(fields->values[FIELD_CHANGED_ROWS]);
    catalog_insert(stored, segment, strings_of_array(fields->values[FIELD_GROUPS]), content);
    leave_owner_scope(scope);
    table_close(table, NoLock);
}

static Oid table_named(const char *name)
{
    List *parts = split_sql_name(name);

    if (parts == NIL || list_length(parts) > 2)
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
