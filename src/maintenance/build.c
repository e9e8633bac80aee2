#include "maintenance/build.h"

#include <math.h>

#include "access/table.h"
#include "access/xact.h"
#include "catalog/objectaddress.h"
#include "catalog/pg_inherits.h"
#include "storage/bufmgr.h"
#include "storage/lmgr.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "catalog/changes.h"
#include "maintenance/budget.h"
#include "maintenance/progress.h"
#include "pg/bandwidth_values.h"
#include "pg/expression.h"
#include "pg/group_text.h"

/* Each segment adds to a query's time, so after this many a refresh rebuilds. */
#define MAX_SEGMENTS 48
/* An appended segment gets this many times its share of the points and bytes, having fewer cells to average
 * over. */
#define APPEND_GENEROSITY 2
#define FEWEST_APPENDED_POINTS 1024
#define FEWEST_APPENDED_PAGES 128
/* New rows are fetched one by one, so beyond this many a parallel scan of the table is the better way. */
#define MOST_APPENDED_ROWS 20000000

static void require_owner(Oid relid)
{
    if (!owns_relation(relid))
        aclcheck_error(ACLCHECK_NOT_OWNER, get_relkind_objtype(get_rel_relkind(relid)), get_rel_name(relid));
}

static void lock_member(Oid relid, bool wait)
{
    if (wait)
        LockRelationOid(relid, AccessShareLock);
    if ((!wait && !ConditionalLockRelationOid(relid, AccessShareLock)) || !lock_synopses(relid, wait))
        ereport(ERROR, errcode(ERRCODE_LOCK_NOT_AVAILABLE), errmsg("table %s is locked", table_label(relid)));
}

List *lock_family(Oid relid, bool wait)
{
    List *family = NIL;
    ListCell *cell;

    /* Before the lock too, so that others cannot make the table's builders queue. */
    lock_table(relid, NoLock);
    require_owner(relid);
    if (!can_have_synopsis(relid))
        ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
                errmsg("%s cannot have a synopsis", table_label(relid)),
                errhint("Use a table, a materialized view or a foreign table. Simple views use their table's "
                        "synopsis."));
    lock_member(relid, wait);
    lock_table(relid, NoLock);
    List *all = find_all_inheritors(relid, NoLock, NULL);
    foreach (cell, all) {
        if (!table_exists(lfirst_oid(cell)) || is_other_sessions(lfirst_oid(cell)))
            continue;
        require_owner(lfirst_oid(cell));
        lock_member(lfirst_oid(cell), wait);
        if (table_exists(lfirst_oid(cell)))
            family = lappend_oid(family, lfirst_oid(cell));
    }
    return family;
}

void purge_orphans(void)
{
    List *synopses = catalog_read(InvalidOid, NULL);
    ListCell *cell, *orphan;

    foreach (cell, synopses) {
        Oid relid = ((StoredSynopsis *)lfirst(cell))->relid;
        if (table_exists(relid) || !lock_synopses(relid, false) || table_exists(relid))
            continue;
        List *orphans = catalog_read(relid, NULL);
        foreach (orphan, orphans)
            catalog_delete(lfirst(orphan));
    }
}

/* One table's turn in a build or a refresh. */
typedef struct Visit {
    Oid relid;
    Relation table;
    Stamp *stamp; /* with no columns */
    BuildSnapshot *build_snapshot;
    TimestampTz began;
    const pg_tz *zone;
    MemoryContext memory, caller;
    OwnerScope scope;
} Visit;

/* The counters are read before the snapshot is taken, so that no change can fall between them unseen. */
static Visit begin_visit(Oid relid)
{
    Visit visit = {.relid = relid,
                   .began = GetCurrentTimestamp(),
                   .zone = session_timezone,
                   .memory =
                       AllocSetContextCreate(CurrentMemoryContext, "kdeaqp build", ALLOCSET_DEFAULT_SIZES)};

    visit.caller = MemoryContextSwitchTo(visit.memory);
    visit.table = table_open(relid, NoLock);
    CommandCounterIncrement();
    counters_begin();
    visit.stamp = stamp_create(visit.table, NIL);
    Epoch epoch = counters_epoch();
    /* One snapshot for every pass, and the latest at any isolation level, to match the counters. */
    PushCopiedSnapshot(GetLatestSnapshot());
    visit.build_snapshot = build_snapshot_create(visit.table, epoch);
    visit.scope = enter_owner_scope(relid);
    fix_text_settings();
    set_scoped("jit", "off");
    set_scoped("synchronize_seqscans", "off");
    set_scoped("row_security", "off");
    return visit;
}

static void end_visit(const Visit *visit)
{
    leave_owner_scope(visit->scope);
    PopActiveSnapshot();
    table_close(visit->table, NoLock);
    MemoryContextSwitchTo(visit->caller);
    MemoryContextDelete(visit->memory);
}

static Order *place_order(const Visit *visit, const Definition *definition)
{
    Order *order = palloc(sizeof(Order));

    *order = (Order){.definition = *definition,
                     .columns = definition_columns(visit->relid, definition->columns),
                     .group_by = definition_columns(visit->relid, definition->group_by),
                     .measures = definition_columns(visit->relid, definition->measures),
                     .session_zone = visit->zone,
                     .table_bytes = (double)visit->stamp->activity.pages * BLCKSZ};
    return order;
}

static Stamp *stamp_for(const Visit *visit, const Definition *definition, List **inputs)
{
    List *columns = stamped_columns(definition_columns(visit->relid, definition_names(definition)));

    *inputs = column_names(columns);
    return stamp_with_columns(visit->stamp, columns);
}

static void store_segments(const Visit *visit, StoredSynopsis *stored, Stamp *stamp, const List *segments)
{
    for (int i = 0; i < list_length(segments); i++) {
        const NewSegment *made = list_nth(segments, i);
        Segment *segment = palloc(sizeof(Segment));
        *segment = (Segment){.built_at = GetCurrentTimestamp(),
                             .checked_at = visit->began,
                             .rows = made->rows,
                             .bytes = (int32)made->bytes,
                             .sampled = made->sampled,
                             .bandwidth = made->bandwidth,
                             .stamp = stamp,
                             .build_snapshot = visit->build_snapshot};
        catalog_insert(stored, segment, made->group_texts, made->content);
        stored->segments = lappend(stored->segments, segment);
    }
}

static void give_remarks(const Visit *visit, const Order *order)
{
    const Remarks *remarks = &order->remarks;

    /* Empty partitions are too common to remark on. */
    if (visit->table->rd_rel->relispartition && order->rows == 0)
        return;
    for (int a = 0; a < list_length(order->definition.columns); a++)
        if (remarks->constant_axes & 1U << a)
            ereport(NOTICE, errmsg("column \"%s\" is constant in the sample, so its bandwidth is zero",
                                   (char *)list_nth(order->definition.columns, a)));
    if (remarks->too_few)
        ereport(NOTICE,
                errmsg("too few finite values for the selector, so the bandwidth is diagonal or zero"));
    if (remarks->collinear)
        ereport(NOTICE, errmsg("the columns are collinear, so each has its own bandwidth"));
    if (remarks->at_bound)
        notice_search_bound();
}

static void rebuild(const Visit *visit, const List *definitions)
{
    NewSegment definition_alone = {.content = {(const uint8_t *)"", 0}};
    List *orders = NIL, *inputs;
    ListCell *cell;

    foreach (cell, definitions)
        orders = lappend(orders, place_order(visit, lfirst(cell)));
    if (orders != NIL && visit->table->rd_rel->relkind != RELKIND_PARTITIONED_TABLE)
        build_segments(visit->table, &(TableScan){.relid = visit->relid}, orders);
    foreach (cell, orders) {
        Order *order = lfirst(cell);
        Stamp *stamp = stamp_for(visit, &order->definition, &inputs);
        stamp->rows = order->rows;
        stamp->unreported = list_length(order->segments) == 1
                                ? Max(stamp->rows - (stamp->activity.inserted - stamp->activity.deleted), 0)
                                : 0;
        store_segments(visit, catalog_replace(visit->relid, &order->definition, inputs), stamp,
                       order->segments != NIL ? order->segments : list_make1(&definition_alone));
        give_remarks(visit, order);
    }
}

static int64 pages_of(Oid relid)
{
    Relation table = table_open(relid, NoLock);
    int64 pages = RELKIND_HAS_STORAGE(table->rd_rel->relkind) ? RelationGetNumberOfBlocks(table) : 0;

    table_close(table, NoLock);
    return pages;
}

/* Half of max_bytes is shared evenly among the tables that have rows, and half by their sizes. */
static double *byte_shares(const List *family)
{
    double *shares = palloc(sizeof(double) * list_length(family)), pages = 0, leaves = 0;
    ListCell *cell;

    foreach (cell, family) {
        pages += shares[foreach_current_index(cell)] = (double)pages_of(lfirst_oid(cell));
        leaves += get_rel_relkind(lfirst_oid(cell)) != RELKIND_PARTITIONED_TABLE;
    }
    foreach (cell, family) {
        double *share = &shares[foreach_current_index(cell)];
        *share = get_rel_relkind(lfirst_oid(cell)) == RELKIND_PARTITIONED_TABLE
                     ? 1
                     : (1 / leaves + (pages > 0 ? *share / pages : 1 / leaves)) / 2;
    }
    return shares;
}

static Definition *share_of_definition(const Definition *definition, double share)
{
    Definition *copy = memcpy(palloc(sizeof(Definition)), definition, sizeof(Definition));

    copy->max_bytes = definition->max_bytes > 0 && share < 1
                          ? (int64)Max((double)definition->max_bytes * share, 1)
                          : definition->max_bytes;
    return copy;
}

void build_family(const List *family, const List *definitions)
{
    const double *shares = byte_shares(family);
    ListCell *member, *cell;

    foreach (member, family) {
        Visit visit = begin_visit(lfirst_oid(member));
        List *own = NIL;
        progress_table(visit.relid, foreach_current_index(member) + 1, list_length(family));
        foreach (cell, definitions)
            own = lappend(own, share_of_definition(lfirst(cell), shares[foreach_current_index(member)]));
        rebuild(&visit, own);
        end_visit(&visit);
    }
}

static int64 stored_bytes(const StoredSynopsis *stored)
{
    int64 bytes = 0;

    for (int i = 0; stored != NULL && i < list_length(stored->segments); i++)
        bytes += ((const Segment *)list_nth(stored->segments, i))->bytes;
    return bytes;
}

int64 family_bytes(const List *family, const Definition *definition)
{
    int64 bytes = 0;
    ListCell *cell;

    foreach (cell, family)
        bytes += stored_bytes(catalog_find(lfirst_oid(cell), definition));
    return bytes;
}

static Stamp *stamp_after(const Visit *visit, StoredSynopsis *stored, const Changes *changes)
{
    Stamp *stamp = stamp_for(visit, &stored->definition, &stored->inputs);

    stamp->activity.inserted = changes->counted_inserts;
    stamp->rows = last_segment(stored)->stamp->rows + (int64)changes->new_count;
    return stamp;
}

/* The synopses were last refreshed together, so they lack the same rows. Returns those that had no room. */
static List *append(const Visit *visit, const List *synopses, const Changes *changes)
{
    List *orders = NIL, *full = NIL;
    ListCell *cell, *order_cell;

    foreach (cell, synopses) {
        StoredSynopsis *stored = lfirst(cell);
        Order *order = place_order(visit, &stored->definition);
        double share = Min(APPEND_GENEROSITY * (double)changes->new_count / (double)Max(stored->rows, 1), 1);
        order->definition.sample_size =
            (int)Min(Max(share * stored->definition.sample_size, FEWEST_APPENDED_POINTS),
                     stored->definition.sample_size);
        order->definition.max_bytes = 0;
        order->table_bytes = Max(share * order->table_bytes, FEWEST_APPENDED_PAGES * BLCKSZ);
        orders = lappend(orders, order);
    }
    build_segments(visit->table, &(TableScan){visit->relid, changes->new_rows, changes->new_count, false},
                   orders);
    forboth (cell, synopses, order_cell, orders) {
        StoredSynopsis *stored = lfirst(cell);
        const Order *order = lfirst(order_cell);
        if (stored->definition.max_bytes > 0 &&
            stored_bytes(stored) + order->bytes > stored->definition.max_bytes)
            full = lappend(full, stored);
        else
            store_segments(visit, stored, stamp_after(visit, stored, changes), order->segments);
    }
    return full;
}

static RefreshAction judge(const Visit *visit, StoredSynopsis *stored, double min_stale, Changes *changes)
{
    if (stored == NULL || !stored_validate(stored, visit->table) ||
        (min_stale < 0 && stored->definition.append_key == NULL))
        return REFRESH_REBUILT;
    if (visit->table->rd_rel->relkind == RELKIND_PARTITIONED_TABLE)
        return REFRESH_UNCHANGED;
    Sweep sweep = {.memory = CurrentMemoryContext};
    /* Proof can take a sweep, so it is asked for only when the new rows are about to be taken in. */
    *changes = find_changes(stored, visit->table, COUNT_NEW_ROWS, HUGE_VAL, &sweep);
    if (why_untracked(stored, visit->table, visit->stamp->activity) != NULL)
        return REFRESH_REBUILT;
    if (changes->removed > 0)
        return changes->stale_fraction > min_stale ? REFRESH_REBUILT : REFRESH_UNCHANGED;
    *changes = find_changes(stored, visit->table, LOCATE_NEW_ROWS, HUGE_VAL, &sweep);
    if (changes->new_count > 0 && changes->stale_fraction > min_stale)
        *changes = find_changes(stored, visit->table, PROVE_NEW_ROWS, HUGE_VAL, &sweep);
    bool unreadable = changes->removed > 0 || changes->added > 0;
    if (changes->stale_fraction <= Max(min_stale, 0)) {
        /* Moving the build snapshot spares each connection the sweep that found nothing. */
        if (!unreadable && changes->new_count == 0 && OidIsValid(sweep.file)) {
            last_segment(stored)->stamp = stamp_after(visit, stored, changes);
            last_segment(stored)->build_snapshot = visit->build_snapshot;
        }
        if (!unreadable) {
            last_segment(stored)->checked_at = visit->began;
            catalog_update(stored);
        }
        return REFRESH_UNCHANGED;
    }
    return unreadable || changes->stale_fraction >= 1 || changes->new_count > MOST_APPENDED_ROWS ||
                   list_length(stored->segments) >= MAX_SEGMENTS
               ? REFRESH_REBUILT
               : REFRESH_APPENDED;
}

static bool same_rows(const Changes *one, const Changes *other)
{
    return one->new_count == other->new_count &&
           memcmp(one->new_rows, other->new_rows, sizeof(ItemPointerData) * one->new_count) == 0 &&
           one->counted_inserts == other->counted_inserts;
}

/* Sets the action of each Refreshed. A partition keeps the options that it was last built with. */
static void refresh_table(Oid relid, const List *tasks, double min_stale, double byte_share)
{
    Visit visit = begin_visit(relid);
    int count = list_length(tasks);
    Changes *changes = palloc(sizeof(Changes) * count);
    StoredSynopsis **stored = palloc(sizeof(StoredSynopsis *) * count);
    List *definitions = NIL, *appended = NIL;

    for (int i = 0; i < count; i++) {
        Refreshed *task = list_nth(tasks, i);
        stored[i] = catalog_find(relid, task->definition);
        task->action = judge(&visit, stored[i], min_stale, &changes[i]);
    }
    for (int i = 0; i < count; i++) {
        Refreshed *task = list_nth(tasks, i);
        List *together = NIL;
        for (int k = i;
             task->action == REFRESH_APPENDED && !list_member_ptr(appended, stored[i]) && k < count; k++)
            if (((Refreshed *)list_nth(tasks, k))->action == REFRESH_APPENDED &&
                same_rows(&changes[i], &changes[k]))
                together = lappend(together, stored[k]);
        appended = list_concat(appended, together);
        List *full = together != NIL ? append(&visit, together, &changes[i]) : NIL;
        for (int k = i; k < count; k++)
            if (list_member_ptr(full, stored[k]))
                ((Refreshed *)list_nth(tasks, k))->action = REFRESH_REBUILT;
        if (task->action == REFRESH_REBUILT)
            definitions =
                lappend(definitions, stored[i] != NULL ? &stored[i]->definition
                                                       : share_of_definition(task->definition, byte_share));
    }
    rebuild(&visit, definitions);
    end_visit(&visit);
}

static bool is_done(const List *done, Oid relid, const Definition *definition)
{
    for (int i = 0; i < list_length(done); i++) {
        const Refreshed *task = list_nth(done, i);
        if (task->relid == relid && same_synopsis(task->definition, definition))
            return true;
    }
    return false;
}

/* New partitions can take a family past its limit. Then all are built again, with smaller shares. */
static void keep_within_max_bytes(const List *family, const Definition *definition, const List *results)
{
    ListCell *cell;

    if (definition->max_bytes == 0 || get_rel_relkind(linitial_oid(family)) != RELKIND_PARTITIONED_TABLE ||
        !exceeds_limit(definition, family_bytes(family, definition)))
        return;
    build_family(family, list_make1((void *)definition));
    foreach (cell, results)
        if (((Refreshed *)lfirst(cell))->definition == definition)
            ((Refreshed *)lfirst(cell))->action = REFRESH_REBUILT;
}

List *refresh_family(const List *family, double min_stale, const List *done)
{
    List *synopses = catalog_read(linitial_oid(family), NULL), *definitions = NIL, *results = NIL;
    const double *shares = byte_shares(family);
    ListCell *member, *cell;

    foreach (cell, synopses) {
        StoredSynopsis *stored = lfirst(cell);
        if (!stored_resolve(stored)) {
            catalog_delete(stored);
            continue;
        }
        require_access(stored->relid, stored_columns(stored));
        definitions = lappend(definitions, &stored->definition);
    }
    foreach (member, family) {
        List *tasks = NIL;
        foreach (cell, definitions) {
            Refreshed task = {lfirst_oid(member), lfirst(cell), REFRESH_UNCHANGED};
            if (!is_done(done, task.relid, task.definition))
                tasks = lappend(tasks, memcpy(palloc(sizeof task), &task, sizeof task));
        }
        progress_table(lfirst_oid(member), foreach_current_index(member) + 1, list_length(family));
        if (tasks != NIL)
            refresh_table(lfirst_oid(member), tasks, list_length(family) > 1 ? Max(min_stale, 0) : min_stale,
                          shares[foreach_current_index(member)]);
        results = list_concat(results, tasks);
    }
    foreach (cell, definitions)
        keep_within_max_bytes(family, lfirst(cell), results);
    return results;
}
