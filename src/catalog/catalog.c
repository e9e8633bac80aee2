#include "catalog/catalog.h"

#include "access/detoast.h"
#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/indexing.h"
#include "storage/lmgr.h"
#include "utils/fmgroids.h"
#include "utils/inval.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

#include "catalog/fields.h"
#include "pg/bridge.h"
#include "pg/sql_values.h"
#include "pg/user_table.h"

/* An advisory lock tag that SQL's own advisory locks, whose last field is 1 or 2, cannot collide with. */
#define SYNOPSES_LOCK_CLASS 0x6B65
/* Every release's catalog has the table as its first column. */
#define TABLE_ATTRIBUTE 1

typedef bool (*RowVisitor)(HeapTuple tuple, TupleDesc description, void *context);

/* Visits one table's rows, or all, in order until the visitor returns false. Returns whether it did. */
static bool scan_catalog(Oid relid, Snapshot snapshot, RowVisitor visit, void *context)
{
    Relation catalog = open_catalog(AccessShareLock);
    int key_count = OidIsValid(relid) ? 1 : 0;
    bool stopped = false;
    ScanKeyData key;

    if (catalog == NULL)
        return false;

    Relation index = index_open(catalog_index_relid(), AccessShareLock);
    snapshot = RegisterSnapshot(snapshot != NULL ? snapshot : GetLatestSnapshot());
    ScanKeyInit(&key, TABLE_ATTRIBUTE, BTEqualStrategyNumber, F_OIDEQ, ObjectIdGetDatum(relid));
    SysScanDesc scan = systable_beginscan_ordered(catalog, index, snapshot, key_count, &key);

    while (!stopped) {
        HeapTuple tuple = systable_getnext_ordered(scan, ForwardScanDirection);

        if (!HeapTupleIsValid(tuple))
            break;
        stopped = !visit(tuple, RelationGetDescr(catalog), context);
    }

    systable_endscan_ordered(scan);
    UnregisterSnapshot(snapshot);
    index_close(index, AccessShareLock);
    table_close(catalog, AccessShareLock);
    return stopped;
}

static bool continues_synopsis(const StoredSynopsis *stored, const Fields *fields)
{
    /* Version 1.0 has no numbers, so a first segment is what starts a synopsis there. */
    return stored->relid == DatumGetObjectId(fields->values[FIELD_TABLE]) &&
           stored->number == DatumGetInt32(fields->values[FIELD_NUMBER]) &&
           DatumGetInt32(fields->values[FIELD_SEGMENT]) != 0;
}

static bool add_row(HeapTuple tuple, TupleDesc description, void *context)
{
    List **synopses = context;
    Fields fields = fields_of_tuple(tuple, description);

    if (*synopses == NIL || !continues_synopsis(llast(*synopses), &fields))
        *synopses = lappend(*synopses, synopsis_of_fields(&fields));

    StoredSynopsis *stored = llast(*synopses);
    Segment *segment = segment_of_fields(&fields, list_length(stored->inputs));
    segment->tid = tuple->t_self;
    segment->xmin = HeapTupleHeaderGetRawXmin(tuple->t_data);
    if (DatumGetInt32(fields.values[FIELD_SEGMENT]) != list_length(stored->segments))
        segment->stamp->flags |= STAMP_UNUSABLE; /* an earlier segment is missing */

    stored->segments = lappend(stored->segments, segment);
    stored->rows += segment->rows;
    return true;
}

List *catalog_read(Oid relid, Snapshot snapshot)
{
    List *synopses = NIL;

    (void)scan_catalog(relid, snapshot, add_row, (void *)&synopses);
    return synopses;
}

static bool add_table(HeapTuple tuple, TupleDesc description, void *context)
{
    List **tables = context;
    bool is_null;
    Oid relid = DatumGetObjectId(heap_getattr(tuple, TABLE_ATTRIBUTE, description, &is_null));
    bool is_listed = *tables != NIL && llast_oid(*tables) == relid;

    if (!is_listed && table_exists(relid))
        *tables = lappend_oid(*tables, relid);
    return true;
}

List *tables_with_synopses(Snapshot snapshot)
{
    List *tables = NIL;

    (void)scan_catalog(InvalidOid, snapshot, add_table, (void *)&tables);
    return tables;
}

typedef struct RowFetch {
    const Segment *segment;
    /* Called, unless NULL, while the catalog is open and the snapshot keeps the row's TOAST values. */
    void (*detoast)(const Fields *fields, void *argument);
    void *argument;
    Fields fields; /* the result */
} RowFetch;

static bool fetch_if_sought(HeapTuple tuple, TupleDesc description, void *context)
{
    RowFetch *fetch = context;
    ItemPointerData tid = fetch->segment->tid;

    if (!ItemPointerEquals(&tuple->t_self, &tid) ||
        HeapTupleHeaderGetRawXmin(tuple->t_data) != fetch->segment->xmin)
        return true;
    fetch->fields = fields_of_tuple(heap_copytuple(tuple), description);
    if (DatumGetTimestampTz(fetch->fields.values[FIELD_BUILT_AT]) != fetch->segment->built_at)
        return true;

    if (fetch->detoast != NULL)
        fetch->detoast(&fetch->fields, fetch->argument);
    return false;
}

/* By its table's key, and never by its place alone: a rewrite of the catalog reuses places. */
static bool fetch_row(const StoredSynopsis *stored, Snapshot snapshot, RowFetch *fetch)
{
    return scan_catalog(stored->relid, snapshot, fetch_if_sought, fetch);
}

typedef struct ContentSlice {
    size_t offset, size; /* that are asked for */
    Bytes bytes;
    size_t whole;
} ContentSlice;

static void detoast_slice(const Fields *fields, void *argument)
{
    ContentSlice *slice = argument;
    Datum content = fields->values[FIELD_CONTENT];

    slice->whole = toast_raw_datum_size(content) - VARHDRSZ;
    bytea *part =
        DatumGetByteaPSlice(content, Min(slice->offset, slice->whole), Min(slice->size, slice->whole));
    slice->bytes = bytes_of_datum(PointerGetDatum(part));
}

bool catalog_read_slice(const StoredSynopsis *stored, const Segment *segment, size_t offset, size_t size,
                        Bytes *slice, size_t *whole)
{
    ContentSlice read = {.offset = offset, .size = size};
    RowFetch fetch = {.segment = segment, .detoast = detoast_slice, .argument = &read};
    bool found = fetch_row(stored, GetActiveSnapshot(), &fetch);

    *slice = read.bytes;
    *whole = read.whole;
    return found;
}

static void detoast_groups(const Fields *fields, void *argument)
{
    List **texts = argument;

    *texts = strings_of_array(fields->values[FIELD_GROUPS]);
}

bool catalog_read_groups(const StoredSynopsis *stored, const Segment *segment, List **group_texts)
{
    RowFetch fetch = {.segment = segment, .detoast = detoast_groups, .argument = (void *)group_texts};

    *group_texts = NIL;
    return fetch_row(stored, GetActiveSnapshot(), &fetch);
}

bool lock_synopses(Oid relid, bool wait)
{
    LOCKTAG tag;

    SET_LOCKTAG_ADVISORY(tag, MyDatabaseId, 0, relid, SYNOPSES_LOCK_CLASS);
    if (LockAcquire(&tag, ExclusiveLock, false, !wait) == LOCKACQUIRE_NOT_AVAIL)
        return false;
    /* Held until the transaction ends, so that the rows which a writer has read stay in their places. */
    table_close(open_catalog(RowExclusiveLock), NoLock);
    AcceptInvalidationMessages();
    return true;
}

/* Makes the change visible, and has the table's synopses read again and its plans made again. */
static void finish_write(Relation catalog, Oid relid)
{
    table_close(catalog, NoLock);
    if (table_exists(relid))
        CacheInvalidateRelcacheByRelid(relid);
    CommandCounterIncrement();
}

static Oid toast_table_of(Oid relid)
{
    Relation table = table_open(relid, AccessShareLock);
    Oid toast = table->rd_rel->reltoastrelid;

    table_close(table, AccessShareLock);
    return toast;
}

void forbid_scans_of_toast(Oid relid)
{
    Oid toast = toast_table_of(relid);
    HeapTuple tuple = SearchSysCacheCopy1(RELOID, ObjectIdGetDatum(toast));

    if (!HeapTupleIsValid(tuple) || !((Form_pg_class)GETSTRUCT(tuple))->relispopulated ||
        !ConditionalLockRelationOid(toast, ShareUpdateExclusiveLock))
        return;

    Relation classes = table_open(RelationRelationId, RowExclusiveLock);
    tuple = SearchSysCacheCopy1(RELOID, ObjectIdGetDatum(toast)); /* it may have changed before the lock */
    ((Form_pg_class)GETSTRUCT(tuple))->relispopulated = false;
    CatalogTupleUpdate(classes, &tuple->t_self, tuple);
    table_close(classes, RowExclusiveLock);
    CommandCounterIncrement();
}

void catalog_insert(const StoredSynopsis *stored, const Segment *segment, const List *group_texts,
                    Bytes content)
{
    Relation catalog = open_catalog(RowExclusiveLock);
    Fields fields = {0};

    if (objects_are_from(RELEASE_1_2))
        forbid_scans_of_toast(RelationGetRelid(catalog));
    fill_fields(&fields, stored, segment, list_length(stored->segments));
    set_field(&fields, FIELD_GROUPS, array_of_strings(group_texts));
    set_field(&fields, FIELD_CONTENT, datum_of_bytes(content));
    CatalogTupleInsert(catalog, tuple_of_fields(&fields, RelationGetDescr(catalog)));
    finish_write(catalog, stored->relid);
}

/* `replaced` has what is to be new beside those that fill_fields sets. */
static void update_row(Relation catalog, const StoredSynopsis *stored, int position, const Fields *replaced)
{
    Segment *segment = list_nth(stored->segments, position);
    RowFetch fetch = {.segment = segment};

    if (!fetch_row(stored, NULL, &fetch))
        elog(ERROR, "a stored synopsis of table %u has vanished", stored->relid);
    fill_fields(&fetch.fields, stored, segment, position);
    for (int field = 0; field < FIELD_COUNT; field++)
        if (replaced->present[field])
            set_field(&fetch.fields, field, replaced->values[field]);
    CatalogTupleUpdate(catalog, &segment->tid, tuple_of_fields(&fetch.fields, RelationGetDescr(catalog)));
}

void catalog_rewrite(const StoredSynopsis *stored, int position, const List *group_texts, Bytes content)
{
    Relation catalog = open_catalog(RowExclusiveLock);
    Fields replaced = {0};

    set_field(&replaced, FIELD_GROUPS, array_of_strings(group_texts));
    set_field(&replaced, FIELD_CONTENT, datum_of_bytes(content));
    update_row(catalog, stored, position, &replaced);
    finish_write(catalog, stored->relid);
}

static void update_segments_from(const StoredSynopsis *stored, int position)
{
    Relation catalog = open_catalog(RowExclusiveLock);
    Fields nothing_else = {0};

    for (int i = position; i < list_length(stored->segments); i++)
        update_row(catalog, stored, i, &nothing_else);
    finish_write(catalog, stored->relid);
}

void catalog_update(const StoredSynopsis *stored)
{
    update_segments_from(stored, 0);
}

void catalog_update_last(const StoredSynopsis *stored)
{
    update_segments_from(stored, list_length(stored->segments) - 1);
}

void catalog_delete_from(const StoredSynopsis *stored, int position)
{
    Relation catalog = open_catalog(RowExclusiveLock);

    for (int i = position; i < list_length(stored->segments); i++)
        CatalogTupleDelete(catalog, &((Segment *)list_nth(stored->segments, i))->tid);
    finish_write(catalog, stored->relid);
}

void catalog_delete(const StoredSynopsis *stored)
{
    catalog_delete_from(stored, 0);
}

StoredSynopsis *catalog_find(Oid relid, const Definition *definition)
{
    List *synopses = catalog_read(relid, NULL);
    ListCell *cell;

    foreach (cell, synopses) {
        StoredSynopsis *stored = lfirst(cell);

        /* For its present names. One that does not resolve is known by those that it was stored with. */
        (void)stored_resolve_definition(stored);
        if (same_synopsis(&stored->definition, definition))
            return stored;
    }
    return NULL;
}

static int next_synopsis_number(Oid relid)
{
    List *synopses = catalog_read(relid, NULL);

    if (synopses == NIL)
        return 1;
    return ((const StoredSynopsis *)llast(synopses))->number + 1;
}

StoredSynopsis *catalog_replace(Oid relid, const Definition *definition, List *inputs)
{
    StoredSynopsis *earlier = catalog_find(relid, definition);
    StoredSynopsis *fresh = palloc(sizeof(StoredSynopsis));

    *fresh = (StoredSynopsis){.relid = relid, .definition = *definition, .inputs = inputs};
    if (earlier != NULL) {
        fresh->number = earlier->number;
        catalog_delete(earlier);
    } else {
        fresh->number = next_synopsis_number(relid);
    }
    return fresh;
}
