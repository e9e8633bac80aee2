#include "catalog/catalog.h"

#include "access/genam.h"
#include "access/heapam.h"
#include "access/table.h"
#include "access/tableam.h"
#include "access/xact.h"
#include "catalog/indexing.h"
#include "catalog/pg_extension.h"
#include "commands/trigger.h"
#include "executor/tuptable.h"
#include "storage/lmgr.h"
#include "utils/fmgroids.h"
#include "utils/inval.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#include "pg/bridge.h"
#include "pg/sql_values.h"

typedef enum {
    FIELD_TABLE,
    FIELD_COLUMNS,
    FIELD_GROUP_BY,
    FIELD_SEGMENT,
    FIELD_METHOD,
    FIELD_SAMPLE_SIZE,
    FIELD_SCAN,
    FIELD_CALIBRATE,
    FIELD_GIVEN_BANDWIDTH,
    FIELD_APPEND_KEY,
    FIELD_SEED,
    FIELD_BUILT_AT,
    FIELD_ROWS,
    FIELD_BYTES,
    FIELD_SAMPLED,
    FIELD_BANDWIDTH,
    FIELD_WATERMARK,
    FIELD_WATERMARK_ROWS,
    FIELD_STAMP,
    FIELD_GROUPS,
    FIELD_CONTENT,
    FIELD_COUNT
} Field;

typedef struct Fields {
    Datum values[FIELD_COUNT];
    bool nulls[FIELD_COUNT];
} Fields;

const char *const scan_mode_names[SCAN_MODES] = {"auto", "full", "sample"};

static struct {
    Oid schema, relid;
} installed;

static void forget_catalog(Datum unused, Oid relid)
{
    if (relid == installed.relid || !OidIsValid(relid))
        installed.relid = InvalidOid;
}

Oid catalog_relid(void)
{
    static bool registered;
    ScanKeyData key;

    if (OidIsValid(installed.relid))
        return installed.relid;
    if (!registered)
        CacheRegisterRelcacheCallback(forget_catalog, (Datum)0);
    registered = true;

    Relation extensions = table_open(ExtensionRelationId, AccessShareLock);
    ScanKeyInit(&key, Anum_pg_extension_extname, BTEqualStrategyNumber, F_NAMEEQ, CStringGetDatum("kdeaqp"));
    SysScanDesc scan = systable_beginscan(extensions, ExtensionNameIndexId, true, NULL, 1, &key);
    HeapTuple tuple = systable_getnext(scan);
    installed.schema =
        HeapTupleIsValid(tuple) ? ((Form_pg_extension)GETSTRUCT(tuple))->extnamespace : InvalidOid;
    systable_endscan(scan);
    table_close(extensions, AccessShareLock);
    return installed.relid =
               OidIsValid(installed.schema) ? get_relname_relid("kde_catalog", installed.schema) : InvalidOid;
}

Oid extension_schema(void)
{
    return OidIsValid(catalog_relid()) ? installed.schema : InvalidOid;
}

const char *extension_schema_sql(void)
{
    return quote_identifier(get_namespace_name(extension_schema()));
}

static Relation open_catalog(LOCKMODE mode)
{
    Relation catalog = table_open(catalog_relid(), mode);

    if (RelationGetNumberOfAttributes(catalog) != FIELD_COUNT)
        ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                errmsg("kde_catalog does not match the kdeaqp library"),
                errhint("Run ALTER EXTENSION kdeaqp UPDATE."));
    return catalog;
}

static ArrayType *array_field(const Fields *fields, Field field)
{
    return fields->nulls[field] ? NULL : DatumGetArrayTypePCopy(fields->values[field]);
}

static char *text_field(const Fields *fields, Field field)
{
    return fields->nulls[field] ? NULL : TextDatumGetCString(fields->values[field]);
}

static List *names_field(const Fields *fields, Field field)
{
    List *names = strings_of_array(fields->values[field]);

    check_status(list_member_ptr(names, NULL) || list_length(names) > KDE_MAX_DIMS ? KDE_DAMAGED : KDE_OK,
                 "a row of kde_catalog");
    return names;
}

static Recipe recipe_of_fields(const Fields *fields)
{
    return (Recipe){names_field(fields, FIELD_COLUMNS),
                    names_field(fields, FIELD_GROUP_BY),
                    text_field(fields, FIELD_APPEND_KEY),
                    text_field(fields, FIELD_METHOD),
                    DatumGetInt32(fields->values[FIELD_SAMPLE_SIZE]),
                    choose_option(text_field(fields, FIELD_SCAN), "scan", scan_mode_names, SCAN_MODES),
                    DatumGetBool(fields->values[FIELD_CALIBRATE]),
                    array_field(fields, FIELD_GIVEN_BANDWIDTH),
                    DatumGetInt64(fields->values[FIELD_SEED])};
}

List *recipe_names(const Recipe *recipe)
{
    List *names = list_concat_copy(recipe->columns, recipe->group_by);
    return recipe->append_key != NULL ? lappend(names, recipe->append_key) : names;
}

/* A stamp of the wrong size reads as zeros, which match no table. */
static Stamp *stamp_of_fields(const Fields *fields, const Recipe *recipe)
{
    size_t bytes = STAMP_BYTES(list_length(recipe_names(recipe)));
    ArrayType *array = array_field(fields, FIELD_STAMP);
    Stamp *stamp = palloc0(bytes);

    if (array != NULL && !ARR_HASNULL(array) && ARR_SIZE(array) - ARR_DATA_OFFSET(array) == bytes)
        memcpy(stamp, ARR_DATA_PTR(array), bytes);
    return stamp;
}

static Datum array_of_stamp(const Stamp *stamp, const Recipe *recipe)
{
    int count = (int)(STAMP_BYTES(list_length(recipe_names(recipe))) / sizeof(int64));
    Datum *elements = palloc(sizeof(Datum) * count);

    for (int i = 0; i < count; i++)
        elements[i] = Int64GetDatum(((const int64 *)stamp)[i]);
    return PointerGetDatum(
        construct_array(elements, count, INT8OID, sizeof(int64), FLOAT8PASSBYVAL, TYPALIGN_DOUBLE));
}

static List *add_row(List *synopses, HeapTuple tuple, TupleDesc description)
{
    Segment *segment = palloc(sizeof(Segment));
    Fields fields;

    heap_deform_tuple(tuple, description, fields.values, fields.nulls);
    if (synopses == NIL || DatumGetInt32(fields.values[FIELD_SEGMENT]) == 0 ||
        ((Stored *)llast(synopses))->relid != DatumGetObjectId(fields.values[FIELD_TABLE])) {
        Stored *fresh = palloc(sizeof(Stored));
        *fresh = (Stored){.relid = DatumGetObjectId(fields.values[FIELD_TABLE]),
                          .recipe = recipe_of_fields(&fields)};
        synopses = lappend(synopses, fresh);
    }
    Stored *stored = llast(synopses);
    *segment = (Segment){tuple->t_self,
                         HeapTupleHeaderGetRawXmin(tuple->t_data),
                         DatumGetTimestampTz(fields.values[FIELD_BUILT_AT]),
                         DatumGetInt64(fields.values[FIELD_ROWS]),
                         DatumGetInt32(fields.values[FIELD_BYTES]),
                         DatumGetBool(fields.values[FIELD_SAMPLED]),
                         array_field(&fields, FIELD_BANDWIDTH),
                         text_field(&fields, FIELD_WATERMARK),
                         DatumGetInt64(fields.values[FIELD_WATERMARK_ROWS]),
                         stamp_of_fields(&fields, &stored->recipe)};
    stored->segments = lappend(stored->segments, segment);
    stored->rows += segment->rows;
    return synopses;
}

List *catalog_read(Oid relid, Snapshot snapshot)
{
    List *synopses = NIL;
    ScanKeyData key;
    HeapTuple tuple;

    if (!OidIsValid(catalog_relid()))
        return NIL;
    Relation catalog = open_catalog(AccessShareLock),
             index = index_open(get_relname_relid("kde_catalog_pkey", RelationGetNamespace(catalog)),
                                AccessShareLock);
    snapshot = RegisterSnapshot(snapshot != NULL ? snapshot : GetLatestSnapshot());
    ScanKeyInit(&key, FIELD_TABLE + 1, BTEqualStrategyNumber, F_OIDEQ, ObjectIdGetDatum(relid));
    SysScanDesc scan = systable_beginscan_ordered(catalog, index, snapshot, OidIsValid(relid), &key);
    while (HeapTupleIsValid(tuple = systable_getnext_ordered(scan, ForwardScanDirection)))
        synopses = add_row(synopses, tuple, RelationGetDescr(catalog));
    systable_endscan_ordered(scan);
    UnregisterSnapshot(snapshot);
    index_close(index, AccessShareLock);
    table_close(catalog, AccessShareLock);
    return synopses;
}

/* The snapshot that found the segment keeps its row from being vacuumed. */
static Fields fetch_row(Relation catalog, const Segment *segment)
{
    TupleTableSlot *slot = table_slot_create(catalog, NULL);
    ItemPointerData tid = segment->tid;
    Fields fields;

    if (!table_tuple_fetch_row_version(catalog, &tid, SnapshotAny, slot))
        elog(ERROR, "a row of kde_catalog has vanished");
    heap_deform_tuple(ExecCopySlotHeapTuple(slot), RelationGetDescr(catalog), fields.values, fields.nulls);
    ExecDropSingleTupleTableSlot(slot);
    return fields;
}

Bytes catalog_read_content(const Segment *segment, List **group_texts)
{
    Relation catalog = open_catalog(AccessShareLock);
    Fields fields = fetch_row(catalog, segment);
    Bytes content = bytes_of_datum(fields.values[FIELD_CONTENT]);

    *group_texts = strings_of_array(fields.values[FIELD_GROUPS]);
    table_close(catalog, AccessShareLock);
    return content;
}

static void set_field(Fields *fields, Field field, const void *pointer)
{
    fields->values[field] = PointerGetDatum(pointer);
    fields->nulls[field] = pointer == NULL;
}

static void set_local_fields(Fields *fields, const Recipe *recipe, const Stamp *stamp)
{
    fields->values[FIELD_COLUMNS] = array_of_strings(recipe->columns);
    fields->values[FIELD_GROUP_BY] = array_of_strings(recipe->group_by);
    set_field(fields, FIELD_APPEND_KEY,
              recipe->append_key != NULL ? cstring_to_text(recipe->append_key) : NULL);
    set_field(fields, FIELD_STAMP, DatumGetPointer(array_of_stamp(stamp, recipe)));
}

/* Makes the change visible, and has every plan on the table made again. */
static void finish_write(Relation catalog, Oid relid)
{
    table_close(catalog, NoLock);
    if (table_exists(relid))
        CacheInvalidateRelcacheByRelid(relid);
    CommandCounterIncrement();
}

void catalog_insert(Oid relid, const Recipe *recipe, int number, const Segment *segment,
                    const List *group_texts, Bytes content)
{
    Relation catalog = open_catalog(RowExclusiveLock);
    Fields fields = {.values = {[FIELD_TABLE] = ObjectIdGetDatum(relid),
                                [FIELD_SEGMENT] = Int32GetDatum(number),
                                [FIELD_METHOD] = CStringGetTextDatum(recipe->method),
                                [FIELD_SAMPLE_SIZE] = Int32GetDatum(recipe->sample_size),
                                [FIELD_SCAN] = CStringGetTextDatum(scan_mode_names[recipe->scan]),
                                [FIELD_CALIBRATE] = BoolGetDatum(recipe->calibrate),
                                [FIELD_SEED] = Int64GetDatum(recipe->seed),
                                [FIELD_BUILT_AT] = TimestampTzGetDatum(segment->built_at),
                                [FIELD_ROWS] = Int64GetDatum(segment->rows),
                                [FIELD_BYTES] = Int32GetDatum(segment->bytes),
                                [FIELD_SAMPLED] = BoolGetDatum(segment->sampled),
                                [FIELD_WATERMARK_ROWS] = Int64GetDatum(segment->watermark_rows),
                                [FIELD_GROUPS] = array_of_strings(group_texts),
                                [FIELD_CONTENT] = datum_of_bytes(content)}};

    set_local_fields(&fields, recipe, segment->stamp);
    set_field(&fields, FIELD_GIVEN_BANDWIDTH, recipe->bandwidth);
    set_field(&fields, FIELD_BANDWIDTH, segment->bandwidth);
    set_field(&fields, FIELD_WATERMARK,
              segment->watermark != NULL ? cstring_to_text(segment->watermark) : NULL);
    CatalogTupleInsert(catalog, heap_form_tuple(RelationGetDescr(catalog), fields.values, fields.nulls));
    finish_write(catalog, relid);
}

void catalog_update(const Stored *stored)
{
    Relation catalog = open_catalog(RowExclusiveLock);

    for (int i = 0; i < list_length(stored->segments); i++) {
        Segment *segment = list_nth(stored->segments, i);
        Fields fields = fetch_row(catalog, segment);
        set_local_fields(&fields, &stored->recipe, segment->stamp);
        CatalogTupleUpdate(catalog, &segment->tid,
                           heap_form_tuple(RelationGetDescr(catalog), fields.values, fields.nulls));
    }
    finish_write(catalog, stored->relid);
}

void catalog_delete(const Stored *stored)
{
    Relation catalog = open_catalog(RowExclusiveLock);

    for (int i = 0; i < list_length(stored->segments); i++)
        CatalogTupleDelete(catalog, &((Segment *)list_nth(stored->segments, i))->tid);
    finish_write(catalog, stored->relid);
}

Segment *last_segment(const Stored *stored)
{
    return llast(stored->segments);
}

bool stored_resolve(Stored *stored)
{
    Recipe *recipe = &stored->recipe;
    int dims = list_length(recipe->columns), groups = list_length(recipe->group_by);
    List *columns =
        stamp_columns(last_segment(stored)->stamp, list_length(recipe_names(recipe)), stored->relid);

    if (columns == NIL || dims == 0)
        return false;
    stored->columns = list_truncate(list_copy(columns), dims);
    stored->group_by = list_truncate(list_copy_tail(columns, dims), groups);
    for (int i = 0; i < dims + groups; i++)
        lfirst(i < dims ? list_nth_cell(recipe->columns, i) : list_nth_cell(recipe->group_by, i - dims)) =
            ((Column *)list_nth(columns, i))->name;
    if (recipe->append_key != NULL)
        recipe->append_key = ((Column *)llast(columns))->name;
    return true;
}

bool stored_validate(Stored *stored, Relation table)
{
    return stored_resolve(stored) && stamp_holds(last_segment(stored)->stamp, table);
}

bool same_names(const List *some, const List *others)
{
    for (int i = 0; i < list_length(some); i++)
        if (!has_string(others, list_nth(some, i)))
            return false;
    return list_length(some) == list_length(others);
}

bool same_synopsis(const Recipe *one, const Recipe *other)
{
    return same_names(one->columns, other->columns) && same_names(one->group_by, other->group_by);
}

/* Only a restore inserts through SQL. Its stamps are another database's, so they are made anew. */
KDE_SQL_FUNCTION(kde_stamp_restored)
{
    TriggerData *trigger = (TriggerData *)fcinfo->context;
    List *columns = NIL;
    Fields fields;

    if (!CALLED_AS_TRIGGER(fcinfo) || RelationGetRelid(trigger->tg_relation) != catalog_relid() ||
        !TRIGGER_FIRED_FOR_ROW(trigger->tg_event))
        ereport(ERROR, errcode(ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED),
                errmsg("this function is the trigger of kde_catalog"));
    table_close(open_catalog(AccessShareLock), NoLock);
    heap_deform_tuple(trigger->tg_trigtuple, RelationGetDescr(trigger->tg_relation), fields.values,
                      fields.nulls);
    /* NOT NULL is checked after this trigger. */
    for (int field = 0; field <= FIELD_ROWS; field++)
        if (fields.nulls[field] && TupleDescAttr(RelationGetDescr(trigger->tg_relation), field)->attnotnull)
            return PointerGetDatum(trigger->tg_trigtuple);

    Recipe recipe = recipe_of_fields(&fields);
    Relation table = try_table_open(DatumGetObjectId(fields.values[FIELD_TABLE]), AccessShareLock);
    List *names = recipe_names(&recipe);
    for (int i = 0; table != NULL && i < list_length(names); i++)
        columns = lappend(columns, column_find(RelationGetRelid(table), list_nth(names, i)));
    bool usable = columns != NIL && !list_member_ptr(columns, NULL);
    if (usable) {
        Stamp *stamp = stamp_create(table, columns);
        stamp_restore(stamp, table, stamp_of_fields(&fields, &recipe)->rows);
        set_local_fields(&fields, &recipe, stamp);
        CacheInvalidateRelcache(table);
    } else {
        ereport(WARNING, errmsg("skipping a synopsis on (%s), whose table or columns do not exist",
                                join_names(names)));
    }
    if (table != NULL)
        table_close(table, AccessShareLock);
    return PointerGetDatum(
        usable ? heap_form_tuple(RelationGetDescr(trigger->tg_relation), fields.values, fields.nulls) : NULL);
}
