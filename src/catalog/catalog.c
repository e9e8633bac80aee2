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

/* An advisory lock tag that SQL's own advisory locks, whose last field is 1 or 2, cannot collide with. */
#define SYNOPSES_LOCK_CLASS 0x6B65

typedef bool (*RowVisitor)(HeapTuple tuple, TupleDesc description, void *context);

/* Until the visitor returns false. Returns whether it did. */
static bool scan_catalog(Oid relid, Snapshot snapshot, RowVisitor visit, void *context)
{
    Relation catalog = open_catalog(AccessShareLock);
    bool stopped = false;
    ScanKeyData key;
    HeapTuple tuple;

    if (catalog == NULL)
        return false;
    Relation index = index_open(catalog_index_relid(), AccessShareLock);
    snapshot = RegisterSnapshot(snapshot != NULL ? snapshot : GetLatestSnapshot());
    ScanKeyInit(&key, FIELD_TABLE + 1, BTEqualStrategyNumber, F_OIDEQ, ObjectIdGetDatum(relid));
    SysScanDesc scan = systable_beginscan_ordered(catalog, index, snapshot, OidIsValid(relid), &key);
    while (!stopped && HeapTupleIsValid(tuple = systable_getnext_ordered(scan, ForwardScanDirection)))
        stopped = !visit(tuple, RelationGetDescr(catalog), context);
    systable_endscan_ordered(scan);
    UnregisterSnapshot(snapshot);
    index_close(index, AccessShareLock);
    table_close(catalog, AccessShareLock);
    return stopped;
}

static bool add_row(HeapTuple tuple, TupleDesc description, void *context)
{
    List **synopses = context;
    Fields fields = fields_of_tuple(tuple, description);
    Oid relid = DatumGetObjectId(fields.values[FIELD_TABLE]);
    int number = DatumGetInt32(fields.values[FIELD_NUMBER]),
        position = DatumGetInt32(fields.values[FIELD_SEGMENT]);
    const StoredSynopsis *previous = *synopses != NIL ? llast(*synopses) : NULL;

    /* Version 1.0 has no numbers, so a first segment is what starts a synopsis there. */
    if (previous == NULL || previous->relid != relid || previous->number != number || position == 0) {
        StoredSynopsis *fresh = palloc(sizeof(StoredSynopsis));
        *fresh =
            (StoredSynopsis){.relid = relid, .number = number, .definition = definition_of_fields(&fields)};
        fresh->inputs = inputs_of_fields(&fields, &fresh->definition);
        *synopses = lappend(*synopses, fresh);
    }
    StoredSynopsis *stored = llast(*synopses);
    Segment *segment = segment_of_fields(&fields, list_length(stored->inputs));
    segment->tid = tuple->t_self;
    segment->xmin = HeapTupleHeaderGetRawXmin(tuple->t_data);
    if (position != list_length(stored->segments))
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
    Oid relid = DatumGetObjectId(heap_getattr(tuple, FIELD_TABLE + 1, description, &is_null));

    if ((*tables == NIL || llast_oid(*tables) != relid) && table_exists(relid))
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
    void (*use)(const Fields *fields, struct RowFetch *fetch);
    size_t offset, size, whole;
    Bytes slice;
    List *texts;
    Fields fields;
} RowFetch;

/* A row is found through its table's key, and never by its place alone: a rewrite of the catalog reuses
 * places. */
static bool fetch_row(HeapTuple tuple, TupleDesc description, void *context)
{
    RowFetch *fetch = context;
    ItemPointerData tid = fetch->segment->tid;

    if (!ItemPointerEquals(&tuple->t_self, &tid) ||
        HeapTupleHeaderGetRawXmin(tuple->t_data) != fetch->segment->xmin)
        return true;
    fetch->fields = fields_of_tuple(heap_copytuple(tuple), description);
    if (DatumGetTimestampTz(fetch->fields.values[FIELD_BUILT_AT]) != fetch->segment->built_at)
        return true;
    if (fetch->use != NULL)
        fetch->use(&fetch->fields, fetch);
    return false;
}

static void take_slice(const Fields *fields, RowFetch *fetch)
{
    Datum content = fields->values[FIELD_CONTENT];

    fetch->whole = toast_raw_datum_size(content) - VARHDRSZ;
    fetch->slice = bytes_of_datum(PointerGetDatum(
        DatumGetByteaPSlice(content, Min(fetch->offset, fetch->whole), Min(fetch->size, fetch->whole))));
}

bool catalog_read_slice(const StoredSynopsis *stored, const Segment *segment, size_t offset, size_t size,
                        Bytes *slice, size_t *whole)
{
    RowFetch fetch = {.segment = segment, .use = take_slice, .offset = offset, .size = size};
    bool found = scan_catalog(stored->relid, GetActiveSnapshot(), fetch_row, &fetch);

    *slice = fetch.slice;
    *whole = fetch.whole;
    return found;
}

static void take_groups(const Fields *fields, RowFetch *fetch)
{
    fetch->texts = strings_of_array(fields->values[FIELD_GROUPS]);
}

bool catalog_read_groups(const StoredSynopsis *stored, const Segment *segment, List **group_texts)
{
    RowFetch fetch = {.segment = segment, .use = take_groups};
    bool found = scan_catalog(stored->relid, GetActiveSnapshot(), fetch_row, &fetch);

    *group_texts = fetch.texts;
    return found;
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

/*
 * The install script marks the TOAST table as one that no query may scan, and pg_upgrade makes it anew
 * without the mark. If the lock is taken, a later write will do this.
 */
static void close_toast_table(Oid toast)
{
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
        close_toast_table(catalog->rd_rel->reltoastrelid);
    fill_fields(&fields, stored, segment, list_length(stored->segments));
    set_field(&fields, FIELD_GROUPS, array_of_strings(group_texts));
    set_field(&fields, FIELD_CONTENT, datum_of_bytes(content));
    CatalogTupleInsert(catalog, tuple_of_fields(&fields, RelationGetDescr(catalog)));
    finish_write(catalog, stored->relid);
}

void catalog_update(const StoredSynopsis *stored)
{
    Relation catalog = open_catalog(RowExclusiveLock);

    for (int i = 0; i < list_length(stored->segments); i++) {
        Segment *segment = list_nth(stored->segments, i);
        RowFetch fetch = {.segment = segment};
        if (!scan_catalog(stored->relid, NULL, fetch_row, &fetch))
            elog(ERROR, "a stored synopsis of table %u has vanished", stored->relid);
        fill_fields(&fetch.fields, stored, segment, i);
        CatalogTupleUpdate(catalog, &segment->tid, tuple_of_fields(&fetch.fields, RelationGetDescr(catalog)));
    }
    finish_write(catalog, stored->relid);
}

void catalog_delete(const StoredSynopsis *stored)
{
    Relation catalog = open_catalog(RowExclusiveLock);

    for (int i = 0; i < list_length(stored->segments); i++)
        CatalogTupleDelete(catalog, &((Segment *)list_nth(stored->segments, i))->tid);
    finish_write(catalog, stored->relid);
}

StoredSynopsis *catalog_find(Oid relid, const Definition *definition)
{
    List *synopses = catalog_read(relid, NULL);
    ListCell *cell;

    foreach (cell, synopses) {
        StoredSynopsis *stored = lfirst(cell);
        (void)stored_resolve(stored);
        if (same_synopsis(&stored->definition, definition))
            return stored;
    }
    return NULL;
}

StoredSynopsis *catalog_replace(Oid relid, const Definition *definition, List *inputs)
{
    StoredSynopsis *earlier = catalog_find(relid, definition), *fresh = palloc(sizeof(StoredSynopsis));
    List *synopses = earlier == NULL ? catalog_read(relid, NULL) : NIL;

    *fresh = (StoredSynopsis){.relid = relid,
                              .number = earlier != NULL   ? earlier->number
                                        : synopses != NIL ? ((StoredSynopsis *)llast(synopses))->number + 1
                                                          : 1,
                              .definition = *definition,
                              .inputs = inputs};
    if (earlier != NULL)
        catalog_delete(earlier);
    return fresh;
}
