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
#include "pg/user_table.h"

/* Other connections report their statistics some time after they commit. */
#define QUIET_LIFETIME_MS 100
/* At this many, all the tables' entries are dropped. */
#define MAX_TABLE_ENTRIES 20000
#define FIRST_HASH_ENTRIES 16
/* A lookup that outgrows the first block has the C library take and return pages, every time. */
#define SCRATCH_FIRST_BLOCK_BYTES ((size_t)512 * 1024)
#define SCRATCH_NEXT_BLOCK_BYTES ((size_t)64 * 1024)
/* A segment's blocks are small, since whole blocks count against kdeaqp.cache_size. */
#define SEGMENT_FIRST_BLOCK_BYTES 4096
#define SEGMENT_LARGEST_BLOCK_BYTES ((size_t)64 * 1024)

/* Two snapshots with the same key see the same rows. */
typedef struct SnapshotKey {
    TransactionId xmin, xmax, own;
    uint32 running, running_subtransactions;
    CommandId command;
} SnapshotKey;

/*
 * Every write to the catalog invalidates its table's relcache entry, so an entry lasts until then. One that
 * does not show the latest rows, or that can go out of date silently, lasts only as long as its snapshot.
 */
typedef struct TableEntry {
    Oid relid;
    MemoryContext memory; /* NULL if it holds nothing */
    uint64 last_use;
    bool invalidated;
    bool has_synopses; /* they have been read, though there may be none */
    bool lasting;      /* they outlast the generation in which they were read */
    uint64 generation;
    List *synopses, *retired;
    uint64 leaves_invalidations; /* the cache's count when the leaves were listed; 0 if they are not */
    List *leaves;
} TableEntry;

/* A StoredSynopsis, as cached_synopses hands them out. */
typedef struct CachedSynopsis {
    StoredSynopsis stored;
    uint64 quiet_generation;
    Quietness quietness;
    TimestampTz quiet_at;
} CachedSynopsis;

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
    SnapshotKey snapshot_key;
    Oid catalog;
    uint64 generation;    /* ends when the snapshot changes or anything is invalidated */
    uint64 invalidations; /* counts only the second */
    uint64 use;           /* counts the calls of with_cache */
    bool all_invalidated, in_use;
    dlist_head recency; /* of the segments, with the last used first */
    size_t bytes;       /* of the segments */
    TimestampTz now;    /* when this use began */
} cache;

void cache_forget(Oid relid)
{
    TableEntry *entry = hash_search(cache.tables, &relid, HASH_FIND, NULL);

    cache.generation++;
    cache.invalidations++;
    if (entry != NULL)
        entry->invalidated = true;
}

static void note_change(Datum unused, Oid relid)
{
    cache_forget(relid);
    if (!OidIsValid(relid) || relid == cache.catalog)
        cache.all_invalidated = true;
}

static void note_enum_change(Datum unused, int cache_id, uint32 hash)
{
    note_change(unused, InvalidOid);
}

static void note_rollback(SubXactEvent event, SubTransactionId own, SubTransactionId parent, void *unused)
{
    if (event == SUBXACT_EVENT_ABORT_SUB)
        cache.generation++;
}

static HTAB *create_table(const char *name, size_t key_bytes, size_t entry_bytes)
{
    HASHCTL control = {.keysize = key_bytes, .entrysize = entry_bytes, .hcxt = cache.root};

    return hash_create(name, FIRST_HASH_ENTRIES, &control, HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
}

static void initialise(void)
{
    cache.root = AllocSetContextCreate(TopMemoryContext, "kdeaqp", ALLOCSET_SMALL_SIZES);
    cache.scratch = AllocSetContextCreate(cache.root, "kdeaqp scratch", SCRATCH_FIRST_BLOCK_BYTES,
                                          SCRATCH_NEXT_BLOCK_BYTES, ALLOCSET_DEFAULT_MAXSIZE);
    cache.tables = create_table("kdeaqp tables", sizeof(Oid), sizeof(TableEntry));
    cache.segments = create_table("kdeaqp segments", sizeof(SegmentKey), sizeof(SegmentEntry));
    /* An entry has zero for what it has not noted yet. */
    cache.generation = 1;
    cache.invalidations = 1;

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

static SnapshotKey key_of_snapshot(Snapshot snapshot)
{
    return (SnapshotKey){.xmin = snapshot->xmin,
                         .xmax = snapshot->xmax,
                         .own = GetTopTransactionIdIfAny(),
                         .running = snapshot->xcnt,
                         .running_subtransactions = snapshot->subxcnt,
                         .command = snapshot->curcid};
}

static void clear_table_entry(TableEntry *entry)
{
    if (entry->memory != NULL)
        MemoryContextDelete(entry->memory);
    *entry = (TableEntry){.relid = entry->relid};
}

static void drop_table_entries(void)
{
    HASH_SEQ_STATUS scan;

    hash_seq_init(&scan, cache.tables);
    for (TableEntry *entry = hash_seq_search(&scan); entry != NULL; entry = hash_seq_search(&scan)) {
        clear_table_entry(entry);
        hash_search(cache.tables, &entry->relid, HASH_REMOVE, NULL);
    }
}

static void begin_use(void)
{
    SnapshotKey snapshot_key = key_of_snapshot(GetActiveSnapshot());

    AcceptInvalidationMessages();
    cache.use++;
    cache.now = GetCurrentTimestamp();
    if (memcmp(&snapshot_key, &cache.snapshot_key, sizeof snapshot_key) != 0)
        cache.generation++;
    cache.snapshot_key = snapshot_key;
    counters_begin();

    if (cache.all_invalidated || cache.catalog != catalog_relid() ||
        hash_get_num_entries(cache.tables) >= MAX_TABLE_ENTRIES) {
        cache.all_invalidated = false;
        cache.catalog = catalog_relid();
        drop_table_entries();
    }
}

/* Parts are read as they are needed, so the segments just used, which lead the list, may have grown. */
static void end_use(void)
{
    dlist_mutable_iter iterator;

    dlist_foreach_modify (iterator, &cache.recency) {
        SegmentEntry *entry = dlist_container(SegmentEntry, recency, iterator.cur);
        if (entry->last_use != cache.use)
            break;

        cache.bytes -= entry->bytes;
        entry->bytes = MemoryContextMemAllocated(entry->contents->memory, false);
        cache.bytes += entry->bytes;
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

static bool is_out_of_date(const TableEntry *entry)
{
    if (entry->invalidated)
        return true;
    if (!entry->has_synopses || entry->generation == cache.generation)
        return false;
    return !entry->lasting || !snapshot_sees(entry->synopses);
}

static TableEntry *table_entry(Oid relid)
{
    bool found;
    TableEntry *entry = hash_search(cache.tables, &relid, HASH_ENTER, &found);

    if (!found)
        *entry = (TableEntry){.relid = relid};
    /* An entry that this use has handed out is kept until the use ends. */
    if (entry->last_use == cache.use)
        return entry;

    if (is_out_of_date(entry))
        clear_table_entry(entry);
    /* A change to any descendant can change the leaves. */
    if (entry->leaves_invalidations != cache.invalidations) {
        list_free(entry->leaves);
        entry->leaves = NIL;
        entry->leaves_invalidations = 0;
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
    return (SegmentKey){.built_at = segment->built_at,
                        .relid = stored->relid,
                        .xmin = segment->xmin,
                        .block = ItemPointerGetBlockNumberNoCheck(&segment->tid),
                        .offset = ItemPointerGetOffsetNumberNoCheck(&segment->tid)};
}

/* Numbers that are equal for two readings of the catalog just if those met the same row versions. */
static List *row_versions(const List *synopses)
{
    List *numbers = NIL;
    ListCell *synopsis_cell, *segment_cell;

    foreach (synopsis_cell, synopses) {
        const StoredSynopsis *stored = lfirst(synopsis_cell);

        foreach (segment_cell, stored->segments) {
            SegmentKey key = key_of(stored, lfirst(segment_cell));

            numbers = lappend_oid(numbers, key.xmin);
            numbers = lappend_oid(numbers, key.block);
            numbers = lappend_oid(numbers, key.offset);
        }
    }
    return numbers;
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

    const Segment *last = last_segment(stored);
    return (last->stamp->flags & (STAMP_EMPTIES_IN_PLACE | STAMP_AWAITS_LOAD)) ||
           TransactionIdIsCurrentTransactionId(last->xmin);
}

static bool has_segment(const List *synopses, const SegmentKey *sought)
{
    ListCell *synopsis_cell, *segment_cell;

    foreach (synopsis_cell, synopses) {
        const StoredSynopsis *stored = lfirst(synopsis_cell);

        foreach (segment_cell, stored->segments) {
            SegmentKey key = key_of(stored, lfirst(segment_cell));

            if (memcmp(&key, sought, sizeof key) == 0)
                return true;
        }
    }
    return false;
}

/* Drops the table's segments that a rebuild has replaced, unless this use has handed them out. */
static void evict_replaced(Oid relid, const List *synopses)
{
    dlist_mutable_iter iterator;

    dlist_foreach_modify (iterator, &cache.recency) {
        SegmentEntry *entry = dlist_container(SegmentEntry, recency, iterator.cur);

        if (entry->key.relid == relid && entry->last_use != cache.use && !has_segment(synopses, &entry->key))
            evict(entry);
    }
}

/* A table's synopses, as the catalog and their stamps have them. */
typedef struct SortedSynopses {
    List *current, *retired; /* CachedSynopsis of each */
    bool stable;             /* an invalidation will tell of any change to that */
} SortedSynopses;

/* Those that do not resolve are left out. */
static SortedSynopses sort_synopses(Oid relid, const List *synopses)
{
    SortedSynopses sorted = {.stable = true};
    ListCell *cell;

    if (synopses == NIL)
        return sorted;
    Relation table = is_other_sessions(relid) ? NULL : try_table_open(relid, AccessShareLock);
    if (table == NULL)
        return (SortedSynopses){.stable = false};

    foreach (cell, synopses) {
        CachedSynopsis *cached = palloc(sizeof(CachedSynopsis));

        *cached = (CachedSynopsis){.stored = *(StoredSynopsis *)lfirst(cell)};
        if (!stored_resolve_definition(&cached->stored)) {
            sorted.stable = false;
            continue;
        }

        if (stored_holds(&cached->stored, table))
            sorted.current = lappend(sorted.current, cached);
        else
            sorted.retired = lappend(sorted.retired, cached);
        if (can_change_silently(&cached->stored))
            sorted.stable = false;
    }
    table_close(table, AccessShareLock);
    return sorted;
}

/* Not in parallel mode, which has no newer snapshot to compare with, nor under version 1.0's objects. */
static bool entries_can_last(void)
{
    return !IsInParallelMode() && objects_are_from(RELEASE_1_1);
}

static void read_synopses(TableEntry *entry)
{
    Oid relid = entry->relid;
    List *latest = entries_can_last() ? row_versions(catalog_read(relid, NULL)) : NIL;
    uint64 generation = cache.generation; /* before the reading, which can bring invalidations */

    MemoryContext caller = MemoryContextSwitchTo(entry_memory(entry));
    List *synopses = catalog_read(relid, GetActiveSnapshot());
    SortedSynopses sorted = sort_synopses(relid, synopses);
    MemoryContextSwitchTo(caller);

    evict_replaced(relid, sorted.current);
    entry->lasting = sorted.stable && entries_can_last() && equal(latest, row_versions(synopses));
    entry->generation = generation;
    entry->synopses = sorted.current;
    entry->retired = sorted.retired;
    entry->has_synopses = true;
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
    if (is_other_sessions(relid))
        return NIL;

    List *all = catalog_read(relid, GetActiveSnapshot());
    foreach (cell, all)
        if (stored_resolve(lfirst(cell)))
            synopses = lappend(synopses, lfirst(cell));
    return synopses;
}

static List *find_leaves(Oid relid)
{
    List *family = find_all_inheritors(relid, NoLock, NULL);
    List *leaves = NIL;
    ListCell *cell;

    foreach (cell, family) {
        Oid member = lfirst_oid(cell);

        if (get_rel_relkind(member) == RELKIND_PARTITIONED_TABLE)
            continue;
        if (member == relid || !is_other_sessions(member))
            leaves = lappend_oid(leaves, member);
    }
    return leaves;
}

List *cached_leaves(Oid relid)
{
    TableEntry *entry = table_entry(relid);
    uint64 invalidations = cache.invalidations; /* before the listing, which can bring more */

    if (entry->leaves_invalidations != 0)
        return entry->leaves;

    List *leaves = find_leaves(relid);
    MemoryContext caller = MemoryContextSwitchTo(entry_memory(entry));
    entry->leaves = list_copy(leaves);
    MemoryContextSwitchTo(caller);
    entry->leaves_invalidations = invalidations;
    return entry->leaves;
}

static SegmentEntry *load_segment(const StoredSynopsis *stored, const Segment *segment, SegmentKey key)
{
    /* An error while reading frees this with the scratch context. */
    MemoryContext memory = AllocSetContextCreate(cache.scratch, "kdeaqp synopsis", 0,
                                                 SEGMENT_FIRST_BLOCK_BYTES, SEGMENT_LARGEST_BLOCK_BYTES);
    Contents *contents = MemoryContextAlloc(memory, sizeof(Contents));

    *contents = (Contents){.memory = memory, .stored = stored, .segment = segment};
    contents_open(contents);

    SegmentEntry *entry = hash_search(cache.segments, &key, HASH_ENTER, NULL);
    *entry = (SegmentEntry){.key = key, .contents = contents};
    MemoryContextSetParent(memory, cache.root);
    dlist_push_head(&cache.recency, &entry->recency);
    return entry;
}

Contents *cached_contents(const StoredSynopsis *stored, const Segment *segment)
{
    SegmentKey key = key_of(stored, segment);
    SegmentEntry *entry = hash_search(cache.segments, &key, HASH_FIND, NULL);

    if (entry == NULL)
        entry = load_segment(stored, segment, key);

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

bool cached_quiet(const StoredSynopsis *stored, Quietness wanted)
{
    const CachedSynopsis *cached = (const CachedSynopsis *)stored;

    if (cached->quiet_generation != cache.generation || cached->quietness < wanted)
        return false;
    return cached->quietness == QUIET_BY_LOG ||
           !TimestampDifferenceExceeds(cached->quiet_at, cache.now, QUIET_LIFETIME_MS);
}

void note_quiet(const StoredSynopsis *stored, Quietness known)
{
    CachedSynopsis *cached = (CachedSynopsis *)stored;

    cached->quiet_generation = cache.generation;
    cached->quietness = known;
    cached->quiet_at = cache.now;
}
