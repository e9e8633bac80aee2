#include "catalog/cache.h"

#include "access/table.h"
#include "access/xact.h"
#include "catalog/pg_inherits.h"
#include "lib/ilist.h"
#include "utils/hsearch.h"
#include "utils/inval.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#include "pg/bridge.h"
#include "pg/group_text.h"
#include "pg/keys.h"
#include "pg/settings.h"

/* Other connections report their statistics some time after they commit. */
#define STALENESS_LIFETIME_MS 100
#define MAX_DIRECTORY_BYTES ((size_t)32 << 20)

/* Two snapshots with the same signature see the same rows. */
typedef struct Signature {
    TransactionId xmin, xmax, own;
    uint32 running, running_subtransactions;
    CommandId command;
} Signature;

typedef struct TableEntry {
    Oid relid;
    bool has_synopses, has_leaves;
    List *synopses, *leaves;
} TableEntry;

/* A Stored with its staleness, as cached_synopses hands them out. */
typedef struct Watched {
    Stored stored;
    double staleness;
    TimestampTz measured_at;
} Watched;

/* A row version of one physical catalog, which never changes. */
typedef struct SegmentKey {
    Oid file;
    TransactionId xmin;
    BlockNumber block;
    uint32 offset;
} SegmentKey;

typedef struct SegmentEntry {
    SegmentKey key;
    dlist_node recency;
    Oid relid;
    MemoryContext memory;
    Decoded *decoded;
    size_t bytes;
} SegmentEntry;

static struct {
    MemoryContext root, directory_memory, scratch;
    HTAB *directory, *segments;
    Signature signature;
    Oid catalog_file;
    bool outdated, in_use;
    dlist_head recency;
    size_t bytes;
    TimestampTz now;
} cache;

static void note_change(Datum unused, Oid relid)
{
    cache.outdated = true;
}

static void note_rollback(SubXactEvent event, SubTransactionId own, SubTransactionId parent, void *unused)
{
    cache.outdated |= event == SUBXACT_EVENT_ABORT_SUB;
}

static HTAB *create_table(const char *name, size_t key_bytes, size_t entry_bytes, MemoryContext memory)
{
    HASHCTL control = {.keysize = key_bytes, .entrysize = entry_bytes, .hcxt = memory};
    return hash_create(name, 16, &control, HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
}

static void initialise(void)
{
    cache.root = AllocSetContextCreate(TopMemoryContext, "kdeaqp", ALLOCSET_SMALL_SIZES);
    cache.directory_memory = AllocSetContextCreate(cache.root, "kdeaqp directory", ALLOCSET_DEFAULT_SIZES);
    cache.scratch =
        AllocSetContextCreate(cache.root, "kdeaqp scratch", 0, (size_t)64 << 10, ALLOCSET_DEFAULT_MAXSIZE);
    cache.segments = create_table("kdeaqp segments", sizeof(SegmentKey), sizeof(SegmentEntry), cache.root);
    CacheRegisterRelcacheCallback(note_change, (Datum)0);
    RegisterSubXactCallback(note_rollback, NULL);
}

static void evict(SegmentEntry *entry)
{
    cache.bytes -= entry->bytes;
    dlist_delete(&entry->recency);
    MemoryContextDelete(entry->memory);
    hash_search(cache.segments, &entry->key, HASH_REMOVE, NULL);
}

static void refresh_directory(void)
{
    Snapshot snapshot = GetActiveSnapshot();
    Signature signature = {snapshot->xmin, snapshot->xmax,    GetTopTransactionIdIfAny(),
                           snapshot->xcnt, snapshot->subxcnt, snapshot->curcid};

    if (cache.directory != NULL && !cache.outdated &&
        memcmp(&signature, &cache.signature, sizeof signature) == 0 &&
        MemoryContextMemAllocated(cache.directory_memory, false) < MAX_DIRECTORY_BYTES)
        return;
    cache.directory = NULL;
    cache.outdated = false;
    cache.signature = signature;
    MemoryContextReset(cache.directory_memory);
    cache.catalog_file =
        OidIsValid(catalog_relid())
            ? DatumGetObjectId(DirectFunctionCall1(pg_relation_filenode, ObjectIdGetDatum(catalog_relid())))
            : InvalidOid;
    cache.directory = create_table("kdeaqp tables", sizeof(Oid), sizeof(TableEntry), cache.directory_memory);
}

bool cache_in_use(void)
{
    return cache.in_use;
}

void with_cache(void (*work)(void *), void *argument)
{
    if (cache.in_use)
        ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
                errmsg("a synopsis cannot be read from inside an operator that another lookup calls"));
    if (cache.segments == NULL)
        initialise();
    MemoryContext caller = MemoryContextSwitchTo(cache.scratch);
    cache.in_use = true;
    PG_TRY();
    {
        cache.now = GetCurrentTimestamp();
        refresh_directory();
        work(argument);
    }
    PG_FINALLY();
    {
        cache.in_use = false;
        MemoryContextSwitchTo(caller);
        MemoryContextReset(cache.scratch);
        while (cache.bytes > (size_t)settings.cache_size * 1024)
            evict(dlist_tail_element(SegmentEntry, recency, &cache.recency));
    }
    PG_END_TRY();
}

void with_latest_cache(void (*work)(void *), void *argument)
{
    PushActiveSnapshot(IsInParallelMode() ? GetActiveSnapshot() : GetLatestSnapshot());
    with_cache(work, argument);
    PopActiveSnapshot();
}

static TableEntry *table_entry(Oid relid)
{
    bool found;
    TableEntry *entry = hash_search(cache.directory, &relid, HASH_ENTER, &found);

    if (!found)
        *entry = (TableEntry){.relid = relid};
    return entry;
}

static SegmentKey key_of(const Segment *segment)
{
    return (SegmentKey){cache.catalog_file, segment->xmin, ItemPointerGetBlockNumberNoCheck(&segment->tid),
                        ItemPointerGetOffsetNumberNoCheck(&segment->tid)};
}

List *cached_synopses(Oid relid)
{
    TableEntry *entry = table_entry(relid);
    List *current = NIL;
    ListCell *cell;

    if (entry->has_synopses)
        return entry->synopses;
    MemoryContext caller = MemoryContextSwitchTo(cache.directory_memory);
    List *synopses = catalog_read(relid, GetActiveSnapshot());
    Relation table =
        synopses != NIL && !is_other_sessions(relid) ? try_table_open(relid, AccessShareLock) : NULL;
    foreach (cell, synopses) {
        if (table == NULL || !stored_validate(lfirst(cell), table))
            continue;
        Watched *watched = palloc(sizeof(Watched));
        *watched = (Watched){.stored = *(Stored *)lfirst(cell)};
        current = lappend(current, watched);
    }
    if (table != NULL)
        table_close(table, AccessShareLock);
    MemoryContextSwitchTo(caller);
    entry->has_synopses = true;
    return entry->synopses = current;
}

List *cached_leaves(Oid relid)
{
    TableEntry *entry = table_entry(relid);
    List *leaves = NIL;
    ListCell *cell;

    if (entry->has_leaves)
        return entry->leaves;
    List *family = find_all_inheritors(relid, AccessShareLock, NULL);
    MemoryContext caller = MemoryContextSwitchTo(cache.directory_memory);
    foreach (cell, family)
        if (get_rel_relkind(lfirst_oid(cell)) != RELKIND_PARTITIONED_TABLE &&
            (lfirst_oid(cell) == relid || !is_other_sessions(lfirst_oid(cell))))
            leaves = lappend_oid(leaves, lfirst_oid(cell));
    MemoryContextSwitchTo(caller);
    entry->has_leaves = true;
    return entry->leaves = leaves;
}

double cached_staleness(const Stored *stored)
{
    Watched *watched = (Watched *)stored;

    if (watched->measured_at == 0 ||
        TimestampDifferenceExceeds(watched->measured_at, cache.now, STALENESS_LIFETIME_MS)) {
        Relation table = table_open(stored->relid, AccessShareLock);
        watched->staleness = stale_fraction(last_segment(stored)->stamp, table);
        watched->measured_at = cache.now;
        table_close(table, AccessShareLock);
    }
    return watched->staleness;
}

static bool suits_columns(const Synopsis *synopsis, const Stored *stored, const List *group_texts)
{
    bool suits = synopsis->shape.dims == list_length(stored->columns) &&
                 (stored->group_by != NIL || synopsis->group_count <= 1) &&
                 (size_t)list_length(group_texts) == synopsis->group_count * list_length(stored->group_by);

    for (int a = 0; suits && a < synopsis->shape.dims; a++)
        suits = coding_suits_type(synopsis->shape.codings[a], ((Column *)list_nth(stored->columns, a))->type);
    return suits;
}

static Decoded *decode(const Stored *stored, const Segment *segment, MemoryContext memory)
{
    MemoryContext reading = AllocSetContextCreate(cache.scratch, "kdeaqp reading", ALLOCSET_DEFAULT_SIZES);
    MemoryContext caller = MemoryContextSwitchTo(reading);
    char *subject = psprintf("a synopsis of table %s", table_label(stored->relid));
    Decoded *decoded = MemoryContextAllocZero(memory, sizeof(Decoded));
    Host host = host_in(memory);
    List *texts;

    check_status(synopsis_decode(&host, catalog_read_content(segment, &texts), &decoded->synopsis), subject);
    check_status(suits_columns(&decoded->synopsis, stored, texts) ? KDE_OK : KDE_DAMAGED, subject);
    MemoryContextSwitchTo(memory);
    if (texts != NIL)
        decoded->group_values = values_of_texts(stored->relid, stored->group_by, texts);
    MemoryContextSwitchTo(caller);
    MemoryContextDelete(reading);
    return decoded;
}

/* Drops the table's decoded segments that a rebuild has replaced. */
static void evict_replaced(Oid relid)
{
    dlist_mutable_iter iterator;
    ListCell *stored, *segment;

    dlist_foreach_modify (iterator, &cache.recency) {
        SegmentEntry *entry = dlist_container(SegmentEntry, recency, iterator.cur);
        bool current = entry->relid != relid;
        foreach (stored, current ? NIL : cached_synopses(relid))
            foreach (segment, ((Stored *)lfirst(stored))->segments) {
                SegmentKey key = key_of(lfirst(segment));
                current |= memcmp(&key, &entry->key, sizeof key) == 0;
            }
        if (!current || entry->key.file != cache.catalog_file)
            evict(entry);
    }
}

const Decoded *cached_decode(const Stored *stored, const Segment *segment)
{
    SegmentKey key = key_of(segment);
    SegmentEntry *entry = hash_search(cache.segments, &key, HASH_FIND, NULL);

    if (entry != NULL) {
        dlist_move_head(&cache.recency, &entry->recency);
        return entry->decoded;
    }
    evict_replaced(stored->relid);
    /* An error while decoding frees this with the scratch context. */
    MemoryContext memory = AllocSetContextCreate(cache.scratch, "kdeaqp synopsis", ALLOCSET_DEFAULT_SIZES);
    Decoded *decoded = decode(stored, segment, memory);
    entry = hash_search(cache.segments, &key, HASH_ENTER, NULL);
    *entry = (SegmentEntry){.key = key,
                            .relid = stored->relid,
                            .memory = memory,
                            .decoded = decoded,
                            .bytes = MemoryContextMemAllocated(memory, true)};
    MemoryContextSetParent(memory, cache.root);
    dlist_push_head(&cache.recency, &entry->recency);
    cache.bytes += entry->bytes;
    return decoded;
}
