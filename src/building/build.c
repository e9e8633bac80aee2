#include "building/build.h"

#include "access/table.h"
#include "access/xact.h"
#include "catalog/objectaddress.h"
#include "catalog/pg_inherits.h"
#include "pgstat.h"
#include "storage/lmgr.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "building/segment_build.h"
#include "pg/bandwidth_values.h"
#include "pg/bridge.h"
#include "pg/group_text.h"

/* Each segment adds to a query's time, so after this many a refresh rebuilds. */
#define MAX_SEGMENTS 48
/*
 * An appended segment gets this many times its share of the points, since it has fewer cells to
 * average over.
 */
#define APPEND_GENEROSITY 2
#define FEWEST_APPENDED_POINTS 1024

static void require_owner(Oid relid)
{
    if (!owns_relation(relid))
        aclcheck_error(ACLCHECK_NOT_OWNER, get_relkind_objtype(get_rel_relkind(relid)), get_rel_name(relid));
}

List *lock_family(Oid relid)
{
    List *family = NIL, *all;
    ListCell *cell;

    /* Before the lock too, so that others cannot make the table's users queue. */
    lock_table(relid, NoLock);
    require_owner(relid);
    char kind = get_rel_relkind(relid);
    if ((kind != RELKIND_RELATION && kind != RELKIND_MATVIEW && kind != RELKIND_PARTITIONED_TABLE &&
         kind != RELKIND_FOREIGN_TABLE) ||
        relid < FirstNormalObjectId || relid == catalog_relid() || is_other_sessions(relid))
        ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
                errmsg("%s cannot have a synopsis", table_label(relid)),
                errhint("Use a table, a materialized view or a foreign table. Simple views use their table's "
                        "synopsis."));
    lock_table(relid, ShareUpdateExclusiveLock);
    all = find_all_inheritors(relid, ShareUpdateExclusiveLock, NULL);
    foreach (cell, all) {
        if (is_other_sessions(lfirst_oid(cell)))
            continue;
        require_owner(lfirst_oid(cell));
        family = lappend_oid(family, lfirst_oid(cell));
    }
    return family;
}

/* The table's synopsis on the same columns and groups, retired or not; or NULL. */
static Stored *find_stored(Oid relid, const Recipe *recipe)
{
    List *synopses = catalog_read(relid, NULL);
    ListCell *cell;

    foreach (cell, synopses) {
        Stored *stored = lfirst(cell);
        (void)stored_resolve(stored);
        if (same_synopsis(&stored->recipe, recipe))
            return stored;
    }
    return NULL;
}

void purge_orphans(void)
{
    List *synopses = catalog_read(InvalidOid, NULL);
    ListCell *cell, *orphan;

    foreach (cell, synopses) {
        Oid relid = ((Stored *)lfirst(cell))->relid;
        if (table_exists(relid) || !ConditionalLockRelationOid(relid, ShareUpdateExclusiveLock) ||
            table_exists(relid))
            continue;
        List *orphans = catalog_read(relid, NULL);
        foreach (orphan, orphans)
            catalog_delete(lfirst(orphan));
    }
}

/* One table's turn in a build or a refresh. */
typedef struct Visit {
    Relation table;
    TableScan scan;
    Stamp *stamp;
    MemoryContext memory, caller;
    OwnerScope scope;
} Visit;

static Visit begin_visit(Oid relid, const Recipe *recipe)
{
    Visit visit = {.memory =
                       AllocSetContextCreate(CurrentMemoryContext, "kdeaqp build", ALLOCSET_DEFAULT_SIZES)};

    visit.caller = MemoryContextSwitchTo(visit.memory);
    visit.table = table_open(relid, NoLock);
    visit.scan = (TableScan){
        .relid = relid,
        .columns = columns_require(relid, recipe->columns),
        .group_by = columns_require(relid, recipe->group_by),
        .append_key = recipe->append_key != NULL ? column_require(relid, recipe->append_key) : NULL};
    pgstat_clear_snapshot();
    CommandCounterIncrement();
    visit.stamp = stamp_create(visit.table, columns_require(relid, recipe_names(recipe)));
    /* One snapshot for every pass, and a fresh one, since the lock may have taken a while. */
    PushActiveSnapshot(GetTransactionSnapshot());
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

static ArrayType *bandwidth_in_units(const Synopsis *synopsis)
{
    Bandwidth bandwidth = synopsis->bandwidth;
    double matrix[KDE_MAX_DIMS * KDE_MAX_DIMS];

    for (int a = 0; a < bandwidth.dims; a++)
        bandwidth.width[a] /= (double)raw_per_unit(synopsis->shape.codings[a]);
    bandwidth_to_matrix(&bandwidth, matrix);
    return DatumGetArrayTypeP(array_of_doubles(matrix, bandwidth.dims, bandwidth.dims));
}

static int64 rows_in(const List *segments)
{
    int64 rows = 0;

    for (int i = 0; i < list_length(segments); i++) {
        const Synopsis *synopsis = &((const Built *)list_nth(segments, i))->synopsis;
        rows += llround(synopsis->row_count * synopsis->sampling.weight);
    }
    return rows;
}

static void store_segments(Visit *visit, const Recipe *recipe, const List *segments, int first_number)
{
    Host host = host_in(CurrentMemoryContext);
    char *watermark = visit->scan.append_key != NULL ? scan_watermark(&visit->scan) : NULL;
    int64 watermark_rows = watermark != NULL ? scan_rows_at(&visit->scan, watermark) : 0;

    for (int i = 0; i < list_length(segments); i++) {
        Built *built = list_nth(segments, i);
        Bytes content = synopsis_encode(&host, &built->synopsis);
        Segment segment = {.built_at = GetCurrentTimestamp(),
                           .rows = rows_in(list_make1(built)),
                           .bytes = (int32)content.size,
                           .sampled = built->synopsis.sampling.replicates > 0,
                           .bandwidth = bandwidth_in_units(&built->synopsis),
                           .watermark = watermark,
                           .watermark_rows = watermark_rows,
                           .stamp = visit->stamp};
        List *texts = NIL;
        for (size_t g = 0; g < built->synopsis.group_count; g++) {
            texts = append_label_texts(texts, built->labels[g], list_length(recipe->group_by));
            segment.bytes += (int32)built->labels[g].size;
        }
        catalog_insert(visit->scan.relid, recipe, first_number + i, &segment, texts, content);
    }
}

static void give_remarks(const Visit *visit, const Recipe *recipe, const Remarks *remarks)
{
    /* Empty partitions are too common to remark on. */
    if (visit->table->rd_rel->relispartition && visit->stamp->rows == 0)
        return;
    for (int a = 0; a < list_length(recipe->columns); a++)
        if (remarks->constant_axes & 1U << a)
            ereport(NOTICE, errmsg("column \"%s\" is constant in the sample, so its bandwidth is zero",
                                   (char *)list_nth(recipe->columns, a)));
    if (remarks->too_few)
        ereport(NOTICE,
                errmsg("too few finite values for the selector, so the bandwidth is diagonal or zero"));
    if (remarks->collinear)
        ereport(NOTICE, errmsg("the columns are collinear, so each has its own bandwidth"));
    if (remarks->at_bound)
        notice_search_bound();
}

static void rebuild(Visit *visit, const Recipe *recipe)
{
    bool has_rows = visit->table->rd_rel->relkind != RELKIND_PARTITIONED_TABLE;
    Stamp *stamp = visit->stamp;
    Remarks remarks = {0};
    List *segments = has_rows ? build_segments(visit->table, &visit->scan, recipe, &remarks) : NIL;
    Stored *earlier = find_stored(visit->scan.relid, recipe);

    if (earlier != NULL)
        catalog_delete(earlier);
    stamp->rows = rows_in(segments);
    stamp->unreported = list_length(segments) == 1
                            ? Max(stamp->rows - (stamp->activity.inserted - stamp->activity.deleted), 0)
                            : 0;
    if (has_rows)
        store_segments(visit, recipe, segments, 0);
    else
        catalog_insert(visit->scan.relid, recipe, 0,
                       &(Segment){.built_at = GetCurrentTimestamp(), .stamp = stamp}, NIL,
                       (Bytes){(const uint8_t *)"", 0});
    give_remarks(visit, recipe, &remarks);
}

void build_table(Oid relid, const Recipe *recipe)
{
    Visit visit = begin_visit(relid, recipe);

    rebuild(&visit, recipe);
    end_visit(&visit);
}

/* Appending is right only if nothing but inserts happened, and only at or past the watermark. */
static bool can_append(const Visit *visit, const Stored *stored, double stale)
{
    const Segment *last = last_segment(stored);
    Activity then = last->stamp->activity, now = visit->stamp->activity;

    return last->watermark != NULL && stale >= 0 && stale < 1 &&
           list_length(stored->segments) < MAX_SEGMENTS && !activity_was_reset(then, now) &&
           now.updated == then.updated && now.deleted == then.deleted &&
           scan_rows_at(&visit->scan, last->watermark) == last->watermark_rows;
}

static RefreshAction append(Visit *visit, const Stored *stored, double stale)
{
    const Segment *last = last_segment(stored);
    Stamp *stamp = visit->stamp;
    Recipe recipe = stored->recipe;
    Remarks remarks = {0};

    recipe.sample_size = (int)Min(Max(APPEND_GENEROSITY * stale * recipe.sample_size, FEWEST_APPENDED_POINTS),
                                  recipe.sample_size);
    visit->scan.after = last->watermark;
    List *segments = build_segments(visit->table, &visit->scan, &recipe, &remarks);
    visit->scan.after = NULL;

    int64 rows = rows_in(segments),
          unexplained = stamp->activity.inserted - last->stamp->activity.inserted - rows;
    if (unexplained > 0 && unexplained != last->stamp->unreported)
        return REFRESH_REBUILT;
    if (rows == 0)
        return REFRESH_UNCHANGED;
    stamp->rows = last->stamp->rows + rows;
    stamp->unreported = Max(last->stamp->unreported - unexplained, 0);
    store_segments(visit, &stored->recipe, segments, list_length(stored->segments));
    return REFRESH_APPENDED;
}

RefreshAction refresh_table(Oid relid, const Recipe *recipe, double min_stale)
{
    Stored *stored = find_stored(relid, recipe);
    RefreshAction action = REFRESH_REBUILT;

    /* A partition keeps the options that it was last built with. */
    recipe = stored != NULL ? &stored->recipe : recipe;
    Visit visit = begin_visit(relid, recipe);
    if (stored != NULL && stored_validate(stored, visit.table)) {
        double stale = stale_fraction(last_segment(stored)->stamp, visit.table);
        bool reset = activity_was_reset(last_segment(stored)->stamp->activity, visit.stamp->activity);
        bool wanted = stale > min_stale || stale < 0 || reset;
        if ((wanted || min_stale <= 0) && can_append(&visit, stored, stale))
            action = append(&visit, stored, stale);
        else if (!wanted || last_segment(stored)->bytes == 0)
            action = REFRESH_UNCHANGED;
    }
    if (action == REFRESH_REBUILT)
        rebuild(&visit, recipe);
    end_visit(&visit);
    return action;
}
