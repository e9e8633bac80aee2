/* What arrives from a dump or a subscription. An empty table's trigger passes each row to the catalog. */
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
#include "pg/privileges.h"
#include "pg/sql_values.h"
#include "pg/text_settings.h"
#include "pg/user_table.h"
#include "synopsis/common/sample.h"

typedef struct Arrival {
    Fields fields;
    Oid relid;
} Arrival;

static __attribute__((noreturn)) void refuse_row(const char *why)
{
    ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("%s", why));
}

/* Finds the Columns, checks their types, and writes their names as this database would. */
static List *restored_columns(Oid relid, List **names, void (*require_type)(const Column *))
{
    ListCell *cell;

    if (list_length(*names) > KDE_MAX_DIMS)
        refuse_row("it has too many columns");

    List *columns = definition_columns(relid, *names);
    foreach (cell, columns)
        require_type(lfirst(cell));
    *names = column_names(columns);
    return columns;
}

static bool options_are_in_range(const Definition *definition)
{
    return definition->sample_size >= MIN_SAMPLE_SIZE && definition->sample_size <= MAX_SAMPLE_SIZE &&
           definition->max_bytes >= 0;
}

/* Returns the plain Columns behind the definition, and sets `*groups` to its group Columns. */
static List *check_definition(Oid relid, Definition *definition, List **groups)
{
    List *columns = restored_columns(relid, &definition->columns, require_range_type);

    *groups = restored_columns(relid, &definition->group_by, require_group_type);
    columns = list_concat(columns, *groups);
    if (definition->append_key != NULL) {
        List *key = list_make1(definition->append_key);

        columns = list_concat(columns, restored_columns(relid, &key, require_range_type));
        definition->append_key = linitial(key);
    }
    columns = list_concat(columns, restored_columns(relid, &definition->measures, require_range_type));

    if (columns == NIL || !options_are_in_range(definition))
        refuse_row("its options are out of range");
    return stamped_columns(columns);
}

/* From format 2 on, a value of a type such as regclass is stored as its OID, which was another database's. */
static bool groups_are_oids(const List *groups, Bytes content)
{
    ListCell *cell;

    if (is_tree_alone(content))
        return false;
    foreach (cell, groups)
        if (type_names_objects(((const Column *)lfirst(cell))->type))
            return true;
    return false;
}

static bool is_synopsis_row(const Fields *fields)
{
    int64 rows = DatumGetInt64(fields->values[FIELD_ROWS]);
    int64 fewest = DatumGetInt32(fields->values[FIELD_SEGMENT]) > 0 ? -(int64)MAX_ROW_COUNT : 0;

    return fields->present[FIELD_CONTENT] && fields->present[FIELD_GROUPS] && rows >= fewest &&
           rows <= (int64)MAX_ROW_COUNT;
}

/* A first segment starts a synopsis. A later one must come next in a synopsis of the same columns. */
static StoredSynopsis *synopsis_to_extend(Oid relid, const Definition *definition, List *inputs, int position)
{
    StoredSynopsis *stored =
        position == 0 ? catalog_replace(relid, definition, inputs) : catalog_find(relid, definition);

    if (stored == NULL || list_length(stored->segments) != position || !same_names(stored->inputs, inputs))
        refuse_row("an earlier segment of it is missing");
    return stored;
}

/* The row's stamp was another database's, so it is made anew, and says that changes are unknown. */
static Segment *restored_segment(const Fields *fields, Relation table, const List *inputs, int64 earlier_rows)
{
    Segment *segment = segment_of_fields(fields, 0);

    counters_begin();
    segment->stamp = stamp_create(table, inputs);
    stamp_restore(segment->stamp, table, earlier_rows + segment->rows);
    segment->build_snapshot = palloc0(BUILD_SNAPSHOT_BYTES(0));
    segment->build_snapshot->lost_rows = DatumGetInt64(fields->values[FIELD_CHANGED_ROWS]);
    return segment;
}

static void store_segment(const Fields *fields, Relation table)
{
    Oid relid = RelationGetRelid(table);
    Definition definition = definition_of_fields(fields);
    Bytes content = bytes_of_datum(fields->values[FIELD_CONTENT]);
    int position = DatumGetInt32(fields->values[FIELD_SEGMENT]);
    bool has_content = table->rd_rel->relkind != RELKIND_PARTITIONED_TABLE;
    List *groups;

    List *inputs = check_definition(relid, &definition, &groups);
    if (has_content)
        check_status(validate_content(content), "its content");

    StoredSynopsis *stored = synopsis_to_extend(relid, &definition, column_names(inputs), position);
    if (stored->rows + DatumGetInt64(fields->values[FIELD_ROWS]) < 0)
        refuse_row("it takes away more rows than it has");

    Segment *segment = restored_segment(fields, table, inputs, stored->rows);
    segment->bytes = has_content ? Max(segment->bytes, (int32)content.size) : 0;
    if (has_content && groups_are_oids(groups, content))
        segment->stamp->flags |= STAMP_UNUSABLE;
    catalog_insert(stored, segment, strings_of_array(fields->values[FIELD_GROUPS]), content);
}

/* As the table's owner, since the definition's expressions are parsed. */
static void store_row(void *argument)
{
    const Arrival *arrival = argument;

    if (!is_synopsis_row(&arrival->fields) || !can_have_synopsis(arrival->relid))
        refuse_row("it is not a synopsis of a table");

    Relation table = table_open(arrival->relid, AccessShareLock);
    (void)lock_synopses(arrival->relid, true);
    OwnerScope scope = enter_owner_scope(arrival->relid);
    fix_text_settings();
    store_segment(&arrival->fields, table);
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

/* The first column has the table's name as text, or else its OID. */
static Oid table_of_row(const Fields *fields, TupleDesc description)
{
    Datum table = fields->values[FIELD_TABLE];

    if (TupleDescAttr(description, 0)->atttypid == TEXTOID)
        return table_named(TextDatumGetCString(table));
    return DatumGetObjectId(table);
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

static void warn_of_skipping(Oid relid, const char *why)
{
    ereport(WARNING, errmsg("skipping a synopsis of table %s: %s", table_label(relid), why),
            errhint("The table's owner can build it again with kde_build."));
}

/* A row that cannot be stored never fails the restore. One whose table was left out is skipped in silence. */
static void restore_row(HeapTuple tuple, TupleDesc description)
{
    Arrival arrival = {.fields = fields_of_tuple(tuple, description)};

    if (!arrival.fields.present[FIELD_TABLE])
        return;
    arrival.relid = table_of_row(&arrival.fields, description);
    if (!table_exists(arrival.relid))
        return;
    if (!owns_relation(arrival.relid)) {
        warn_of_skipping(arrival.relid, "you do not own the table");
        return;
    }

    ErrorData *error = attempt(store_row, &arrival);
    if (error != NULL)
        warn_of_skipping(arrival.relid, error->message);
}

/* Checks, stamps and stores a row of a dump. The trigger's own table keeps no row. */
KDE_SQL_FUNCTION(kde_stamp_restored)
{
    TriggerData *trigger = require_own_trigger(fcinfo);

    if (!IsLogicalWorker())
        restore_row(trigger->tg_trigtuple, RelationGetDescr(trigger->tg_relation));
    return PointerGetDatum(NULL);
}

/*
 * Rows that arrive by logical replication describe another server's tables, and are dropped. Any other write
 * by SQL is a superuser's. It goes through, and every connection then reads the catalog again.
 */
KDE_SQL_FUNCTION(kde_guard_catalog)
{
    TriggerData *trigger = require_own_trigger(fcinfo);

    if (IsLogicalWorker())
        return PointerGetDatum(NULL);
    CacheInvalidateRelcache(trigger->tg_relation);
    return PointerGetDatum(TRIGGER_FIRED_BY_UPDATE(trigger->tg_event) ? trigger->tg_newtuple
                                                                      : trigger->tg_trigtuple);
}
