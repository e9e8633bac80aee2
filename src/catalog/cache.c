#include "catalog/cache.h"

#include "access/table.h"
#include "access/xact.h"
#include "catalog/pg_inherits.h"
#include "lib/ilist.h"
#include "storage/lmgr.h"
#include "utils/hsearch.h"
#include "utils/inval.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"
#include "utils/timestamp.h"

#include "pg/expression.h"
#include "pg/settings.h"

/* Other connections report their statistics some time after they commit. */
#define QUIET_LIFETIME_MS 100
#define MAX_TABLE_ENTRIES 20000

/* Two snapshots with the same signature see the same rows. */
typedef struct Signature {
    TransactionId xmin, xmax, own;
    uint32 running, running_subtransactions;
    CommandId command;
} Signature;

/*
 * Every write to the catalog invalidates its table's relcache entry, so an entry lasts until then. One that
 * does not show the latest rows, or that can go out of date silently, lasts only as long as its snapshot.
 */
typedef struct TableEntry {
    Oid relid;
    MemoryContext memory; /* NULL if it holds nothing */
    bool has_synopses, invalidated, lasting;
    uint64 era, last_use, leaves_era;
    List *synopses, *retired, *leaves;
} TableEntry;

/* A StoredSynopsis, as cached_synopses hands them out. */
typedef struct Watched {
    StoredSynopsis stored;
    uint64 quiet_era;
    TimestampTz quiet_at;
} Watched;

/* A row version of the catalog, which never changes. */
typedef struct SegmentKey {
    TimestampTz built_at;
    Oid relid;
    TransactionId xmin;
    BlockNumber block;
    uint32 offset;
} SegmentKey;

typedef struct SegmentEntry {
    SegmentKey key;
    dlist_node recency;
    Contents *contents;
    uint64 last_use;
    size_t bytes;
} SegmentEntry;

static struct {
    MemoryContext root, scratch;
    HTAB *tables, *segments;
    Signature signature;
    Oid catalog;
    /* An era ends when the snapshot changes or anything is invalidated; leaves mind only the second. */
    uint64 era, invalidations, use;
    bool all_invalidated, in_use;
    dlist_head recency;
    size_t bytes;
    TimestampTz now;
} cache;

void cache_forget(Oid relid)
{
    TableEntry *entry = hash_search(cache.tables, &relid, HASH_FIND, NULL);

    cache.era++;
    cache.invalidations++;
    if (entry != NULL)
        entry->invalidated = true;
}

static void note_change(Datum unused, Oid relid)
{
    cache_forget(relid);
    cache.all_invalidated |= !OidIsValid(relid) || relid == cache.catalog;
}

static void note_enum_change(Datum unused, int cache_id, uint32 hash)
{
    note_change(unused, InvalidOid);
}

static void note_rollback(SubXactEvent event, SubTransactionId own, SubTransactionId parent, void *unused)
{
    cache.era += event == SUBXACT_EVENT_ABORT_SUB;
}

static HTAB *create_table(const char *name, size_t key_bytes, size_t entry_bytes)
{
    HASHCTL control = {.keysize = key_bytes, .entrysize = entry_bytes, .hcxt = cache.root};
    return hash_create(name, 16, &control, HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
}

static void initialise(void)
{
    cache.root = AllocSetContextCreate(TopMemoryContext, "kdeaqp", ALLOCSET_SMALL_SIZES);
    /* A lookup that outgrows the first block has the C library take and return pages, every time. */
    cache.scratch = AllocSetContextCreate(cache.root, "kdeaqp scratch", (size_t)512 << 10, (size_t)64 << 10,
                                          ALLOCSET_DEFAULT_MAXSIZE);
    cache.tables = create_table("kdeaqp tables", sizeof(Oid), sizeof(TableEntry));
    cache.segments = create_table("kdeaqp segments", sizeof(SegmentKey), sizeof(SegmentEntry));
    cache.era = cache.invalidations = 1;
    CacheRegisterRelcacheCallback(note_change, (Datum)0);
    CacheRegisterSyscacheCallback(ENUMOID, note_enum_change, (Datum)0);
    RegisterSubXactCallback(note_rollback, NULL);
}

static void free_if_unused(Contents *contents)
{
    if (contents->evicted && contents->holders == 0)
        MemoryContextDelete(contents->memory);
}

static void release_contents(void *contents)
{
    ((Contents *)contents)->holders--;
    free_if_unused(contents);
}

void hold_contents(Contents *contents, MemoryContext holder)
{
    MemoryContextCallback *release = MemoryContextAlloc(holder, sizeof(MemoryContextCallback));

    *release = (MemoryContextCallback){.func = release_contents, .arg = contents};
    MemoryContextRegisterResetCallback(holder, release);
    contents->holders++;
}

static void evict(SegmentEntry *entry)
{
    cache.bytes -= entry->bytes;
    dlist_delete(&entry->recency);
    entry->contents->evicted = true;
    free_if_unused(entry->contents);
    hash_search(cache.segments, &entry->key, HASH_REMOVE, NULL);
}

static void begin_use(void)
{
    Snapshot snapshot = GetActiveSnapshot();
    Signature signature = {snapshot->xmin, snapshot->xmax,    GetTopTransactionIdIfAny(),
                           snapshot->xcnt, snapshot->subxcnt, snapshot->curcid};
    HASH_SEQ_STATUS scan;

    AcceptInvalidationMessages();
    cache.use++;
    cache.now = GetCurrentTimestamp();
    cache.era += memcmp(&signature, &cache.signature, sizeof signature) != 0;
    cache.signature = signature;
    counters_begin();
    if (!cache.all_invalidated && cache.catalog == catalog_relid() &&
        hash_get_num_entries(cache.tables) < MAX_TABLE_ENTRIES)
        return;
    cache.all_invalidated = false;
    cache.catalog = catalog_relid();
    hash_seq_init(&scan, cache.tables);
    for (TableEntry *entry = hash_seq_search(&scan); entry != NULL; entry = hash_seq_search(&scan)) {
        if (entry->memory != NULL)
            MemoryContextDelete(entry->memory);
        hash_search(cache.tables, &entry->relid, HASH_REMOVE, NULL);
    }
}

/*
 * Parts are read as they are needed, so the segments just used may have grown. They are the first in the
 * list.
 */
static void end_use(void)
{
    dlist_mutable_iter iterator;

    dlist_foreach_modify (iterator, &cache.recency) {
        SegmentEntry *entry = dlist_container(SegmentEntry, recency, iterator.cur);
        if (entry->last_use != cache.use)
            break;
        cache.bytes -= entry->bytes;
        cache.bytes += entry->bytes = MemoryContextMemAllocated(entry->contents->memory, false);
        if (entry->contents->row_moved) {
            cache.all_invalidated = true;
            evict(entry);
        }
    }
    while (cache.bytes > (size_t)settings.cache_size * 1024)
        evict(dlist_tail_element(SegmentEntry, recency, &cache.recency));
}

bool cache_in_use(void)
{
    return cache.in_use;
}

void with_cache(void (*work)(void *), void *argument)
{
    if (cache.in_use)
        ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
                errmsg("a synopsis cannot be read from inside a function that another lookup calls"));
    if (cache.segments == NULL)
        initialise();
    MemoryContext caller = MemoryContextSwitchTo(cache.scratch);
    cache.in_use = true;
    PG_TRY();
    {
        begin_use();
        work(argument);
    }
    PG_FINALLY();
    {
        cache.in_use = false;
        MemoryContextSwitchTo(caller);
        MemoryContextReset(cache.scratch);
        end_use();
    }
    PG_END_TRY();
}

void with_latest_cache(void (*work)(void *), void *argument)
{
    PushActiveSnapshot(IsInParallelMode() ? GetActiveSnapshot() : GetLatestSnapshot());
    with_cache(work, argument);
    PopActiveSnapshot();
}

static bool snapshot_sees(const List *synopses)
{
    Snapshot snapshot = GetActiveSnapshot();

    for (int i = 0; i < list_length(synopses); i++) {
        TransactionId xmin = last_segment(list_nth(synopses, i))->xmin;
        if (TransactionIdFollowsOrEquals(xmin, snapshot->xmin) && XidInMVCCSnapshot(xmin, snapshot))
            return false;
    }
    return true;
}

/* An entry that this use has handed out is kept until the use ends. */
static TableEntry *table_entry(Oid relid)
{
    bool found;
    TableEntry *entry = hash_search(cache.tables, &relid, HASH_ENTER, &found);

    if (!found)
        *entry = (TableEntry){.relid = relid};
    if (entry->last_use != cache.use &&
        (entry->invalidated || (entry->has_synopses && entry->era != cache.era &&
                                !(entry->lasting && snapshot_sees(entry->synopses))))) {
        if (entry->memory != NULL)
            MemoryContextDelete(entry->memory);
        *entry = (TableEntry){.relid = relid};
    }
    if (entry->last_use != cache.use && entry->leaves_era != cache.invalidations) {
        list_free(entry->leaves);
        entry->leaves = NIL;
        entry->leaves_era = 0;
    }
    entry->last_use = cache.use;
    return entry;
}

static MemoryContext entry_memory(TableEntry *entry)
{
    if (entry->memory == NULL)
        entry->memory = AllocSetContextCreate(cache.root, "kdeaqp table", ALLOCSET_SMALL_SIZES);
    return entry->memory;
}

static SegmentKey key_of(const StoredSynopsis *stored, const Segment *segment)
{
    return (SegmentKey){segment->built_at, stored->relid, segment->xmin,
                        ItemPointerGetBlockNumberNoCheck(&segment->tid),
                        ItemPointerGetOffsetNumberNoCheck(&segment->tid)};
}

static List *row_places(const List *synopses)
{
    List *places = NIL;
    ListCell *stored, *cell;

    foreach (stored, synopses)
        foreach (cell, ((StoredSynopsis *)lfirst(stored))->segments) {
            SegmentKey key = key_of(lfirst(stored), lfirst(cell));
            places = lappend_oid(lappend_oid(lappend_oid(places, key.xmin), key.block), key.offset);
        }
    return places;
}

/* A table can be emptied in place, and a composite type altered, with no word to this table's entry. */
static bool can_change_silently(const StoredSynopsis *stored)
{
    List *inputs = input_columns(stored_columns(stored));

    for (int i = 0; i < list_length(inputs); i++) {
        Oid type = ((const Column *)list_nth(inputs, i))->type;
        if (type >= FirstNormalObjectId && !type_is_enum(type))
            return true;
    }
    return (last_segment(stored)->stamp->flags & (STAMP_EMPTIES_IN_PLACE | STAMP_AWAITS_LOAD)) ||
           TransactionIdIsCurrentTransactionId(last_segment(stored)->xmin);
}

/* Drops the table's segments that a rebuild has replaced. */
static void evict_replaced(Oid relid, const List *synopses)
{
    dlist_mutable_iter iterator;
    ListCell *stored, *segment;

    dlist_foreach_modify (iterator, &cache.recency) {
        SegmentEntry *entry = dlist_container(SegmentEntry, recency, iterator.cur);
        bool current = entry->key.relid != relid || entry->last_use == cache.use;
        foreach (stored, current ? NIL : synopses)
            foreach (segment, ((StoredSynopsis *)lfirst(stored))->segments) {
                SegmentKey key = key_of(lfirst(stored), lfirst(segment));
                current |= memcmp(&key, &entry->key, sizeof key) == 0;
            }
        if (!current)
            evict(entry);
    }
}

static void read_synopses(TableEntry *entry)
{
    Oid relid = entry->relid;
    List *latest =
        IsInParallelMode() || !objects_are_from(RELEASE_1_1) ? NIL : row_places(catalog_read(relid, NULL));
    List *current = NIL, *retired = NIL;
    uint64 era = cache.era;
    ListCell *cell;

    MemoryContext caller = MemoryContextSwitchTo(entry_memory(entry));
    List *synopses = catalog_read(relid, GetActiveSnapshot());
    Relation table =
        synopses != NIL && !is_other_sessions(relid) ? try_table_open(relid, AccessShareLock) : NULL;
    bool lasting =
        !IsInParallelMode() && objects_are_from(RELEASE_1_1) && equal(latest, row_places(synopses));
    foreach (cell, synopses) {
        Watched *watched = palloc(sizeof(Watched));
        *watched = (Watched){.stored = *(StoredSynopsis *)lfirst(cell)};
        if (table == NULL || !stored_resolve(&watched->stored)) {
            lasting = false;
            continue;
        }
        List **list = stored_holds(&watched->stored, table) ? &current : &retired;
        *list = lappend(*list, watched);
        lasting &= !can_change_silently(&watched->stored);
    }
    if (table != NULL)
        table_close(table, AccessShareLock);
    MemoryContextSwitchTo(caller);
    evict_replaced(relid, current);
    entry->has_synopses = true;
    entry->lasting = lasting;
    entry->era = era;
    entry->synopses = current;
    entry->retired = retired;
}

List *cached_synopses(Oid relid)
{
    TableEntry *entry = table_entry(relid);

    if (!entry->has_synopses)
        read_synopses(entry);
    return entry->synopses;
}

List *cached_retired(Oid relid)
{
    (void)cached_synopses(relid);
    return table_entry(relid)->retired;
}

List *peek_synopses(Oid relid, bool *locked)
{
    List *synopses = NIL;
    ListCell *cell;

    *locked = !ConditionalLockRelationOid(relid, AccessShareLock);
    if (!*locked)
        return cached_synopses(relid);
    List *all = is_other_sessions(relid) ? NIL : catalog_read(relid, GetActiveSnapshot());
    foreach (cell, all)
        if (stored_resolve(lfirst(cell)))
            synopses = lappend(synopses, lfirst(cell));
    return synopses;
}

List *cached_leaves(Oid relid)
{
    TableEntry *entry = table_entry(relid);
    uint64 era = cache.invalidations;
    List *leaves = NIL;
    ListCell *cell;

    if (entry->leaves_era != 0)
        return entry->leaves;
    List *family = find_all_inheritors(relid, NoLock, NULL);
    foreach (cell, family)
        if (get_rel_relkind(lfirst_oid(cell)) != RELKIND_PARTITIONED_TABLE &&
            (lfirst_oid(cell) == relid || !is_other_sessions(lfirst_oid(cell))))
            leaves = lappend_oid(leaves, lfirst_oid(cell));
    MemoryContext caller = MemoryContextSwitchTo(entry_memory(entry));
    entry->leaves = list_copy(leaves);
    MemoryContextSwitchTo(caller);
    entry->leaves_era = era;
    return entry->leaves;
}

Contents *cached_contents(const StoredSynopsis *stored, const Segment *segment)
{
    SegmentKey key = key_of(stored, segment);
    SegmentEntry *entry = hash_search(cache.segments, &key, HASH_FIND, NULL);

    if (entry == NULL) {
        /* An error while reading frees this with the scratch context. */
        MemoryContext memory =
            AllocSetContextCreate(cache.scratch, "kdeaqp synopsis", 0, 4096, (size_t)64 << 10);
        Contents *contents = MemoryContextAlloc(memory, sizeof(Contents));
        *contents = (Contents){.memory = memory, .stored = stored, .segment = segment};
        contents_open(contents);
        entry = hash_search(cache.segments, &key, HASH_ENTER, NULL);
        *entry = (SegmentEntry){.key = key, .contents = contents};
        MemoryContextSetParent(memory, cache.root);
        dlist_push_head(&cache.recency, &entry->recency);
    }
    dlist_move_head(&cache.recency, &entry->recency);
    entry->last_use = cache.use;
    entry->contents->stored = stored;
    entry->contents->segment = segment;
    return entry->contents;
}

const Contents *known_problem(const StoredSynopsis *stored)
{
    for (int i = 0; i < list_length(stored->segments); i++) {
        SegmentKey key = key_of(stored, list_nth(stored->segments, i));
        SegmentEntry *entry = hash_search(cache.segments, &key, HASH_FIND, NULL);
        if (entry != NULL && entry->contents->problem != NULL)
            return entry->contents;
    }
    return NULL;
}

bool cached_quiet(const StoredSynopsis *stored)
{
    const Watched *watched = (const Watched *)stored;
    return watched->quiet_era == cache.era &&
           !TimestampDifferenceExceeds(watched->quiet_at, cache.now, QUIET_LIFETIME_MS);
}

void note_quiet(const StoredSynopsis *stored)
{
    ((Watched *)stored)->quiet_era = cache.era;
    ((Watched *)stored)->quiet_at = cache.now;
}
