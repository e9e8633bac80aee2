#include "maintenance/table_build.h"

#include "access/table.h"
#include "access/xact.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#include "maintenance/segment_build.h"
#include "pg/bandwidth_values.h"
#include "pg/expression.h"
#include "pg/settings.h"
#include "pg/text_settings.h"
#include "tracking/log_buffers.h"
#include "tracking/log_limit.h"

struct LazyChanges {
    bool were_read;
    LoggedChanges changes;
};

TableBuild begin_table_build(Oid relid)
{
    TableBuild build = {.relid = relid, .began = GetCurrentTimestamp(), .zone = session_timezone};

    build.memory = AllocSetContextCreate(CurrentMemoryContext, "kdeaqp build", ALLOCSET_DEFAULT_SIZES);
    build.caller = MemoryContextSwitchTo(build.memory);
    build.table = table_open(relid, NoLock);
    build.logged = palloc0(sizeof(LazyChanges));
    write_log_buffers(relid);
    CommandCounterIncrement();

    /* The counters are read before the snapshot is taken, so that no change can fall between them unseen. */
    counters_begin();
    build.stamp = stamp_create(build.table, NIL);
    Epoch epoch = counters_epoch();

    /* One snapshot for every scan, and the latest at any isolation level, to match the counters. */
    PushCopiedSnapshot(GetLatestSnapshot());
    build.build_snapshot = build_snapshot_create(build.table, epoch);

    build.scope = enter_owner_scope(relid);
    fix_text_settings();
    set_scoped("jit", "off");
    set_scoped("synchronize_seqscans", "off");
    set_scoped("row_security", "off");
    return build;
}

void end_table_build(const TableBuild *build)
{
    leave_owner_scope(build->scope);
    PopActiveSnapshot();
    table_close(build->table, NoLock);
    MemoryContextSwitchTo(build->caller);
    MemoryContextDelete(build->memory);
}

/* A log may end somewhat past its limit. */
const LoggedChanges *logged_changes_of(const TableBuild *build)
{
    if (!build->logged->were_read) {
        MemoryContext caller = MemoryContextSwitchTo(build->memory);

        build->logged->changes = find_logged_changes(build->table, 2.0 * MOST_LOGGED_IMAGES);
        build->logged->were_read = true;
        MemoryContextSwitchTo(caller);
    }
    return &build->logged->changes;
}

bool is_tracked(const TableBuild *build, const StoredSynopsis *stored)
{
    return stored_holds(stored, build->table) &&
           why_untracked(stored, build->table, logged_changes_of(build)) == NULL;
}

SynopsisSpec *make_spec(const TableBuild *build, const Definition *definition)
{
    SynopsisSpec *spec = palloc(sizeof(SynopsisSpec));

    *spec = (SynopsisSpec){.definition = *definition,
                           .columns = definition_columns(build->relid, definition->columns),
                           .group_by = definition_columns(build->relid, definition->group_by),
                           .measures = definition_columns(build->relid, definition->measures),
                           .session_zone = build->zone,
                           .table_bytes = (double)build->stamp->activity.pages * BLCKSZ};
    return spec;
}

Stamp *stamp_for(const TableBuild *build, const Definition *definition, List **inputs)
{
    List *columns = stamped_columns(definition_columns(build->relid, definition_names(definition)));

    *inputs = column_names(columns);
    return stamp_with_columns(build->stamp, columns);
}

void store_segments(const TableBuild *build, StoredSynopsis *stored, Stamp *stamp, const List *segments)
{
    for (int i = 0; i < list_length(segments); i++) {
        const NewSegment *made = list_nth(segments, i);
        Segment *segment = palloc(sizeof(Segment));

        *segment = (Segment){.built_at = GetCurrentTimestamp(),
                             .checked_at = build->began,
                             .rows = made->rows,
                             .bytes = (int32)made->bytes,
                             .sampled = made->sampled,
                             .bandwidth = made->bandwidth,
                             .stamp = stamp,
                             .build_snapshot = build->build_snapshot};
        catalog_insert(stored, segment, made->group_texts, made->content);
        stored->segments = lappend(stored->segments, segment);
    }
}

static void give_remarks(const TableBuild *build, const Definition *definition, const NewSynopsis *made)
{
    const Remarks *remarks = &made->remarks;

    /* Empty partitions are too common to remark on. */
    if (build->table->rd_rel->relispartition && made->rows == 0)
        return;

    for (int a = 0; a < list_length(definition->columns); a++)
        if (remarks->constant_axes & (1U << a))
            ereport(NOTICE, errmsg("column \"%s\" is constant in the sample, so its bandwidth is zero",
                                   (char *)list_nth(definition->columns, a)));
    if (remarks->too_few)
        ereport(NOTICE,
                errmsg("too few finite values for the selector, so the bandwidth is diagonal or zero"));
    if (remarks->collinear)
        ereport(NOTICE, errmsg("the columns are collinear, so each has its own bandwidth"));
    if (remarks->at_bound)
        notice_search_bound();
}

/* A partitioned table has no rows. It stores its definition in a segment of no bytes. */
static void store_definition_alone(const TableBuild *build, const Definition *definition)
{
    NewSegment empty = {.content = {.data = (const uint8_t *)"", .size = 0}};
    List *inputs;
    Stamp *stamp = stamp_for(build, definition, &inputs);

    store_segments(build, catalog_replace(build->relid, definition, inputs), stamp, list_make1(&empty));
}

static void store_synopsis(const TableBuild *build, const SynopsisSpec *spec, const NewSynopsis *made)
{
    Definition definition = spec->definition;
    bool is_sampled = ((const NewSegment *)linitial(made->segments))->sampled;
    List *inputs;
    Stamp *stamp = stamp_for(build, &definition, &inputs);

    definition.sample_size = made->sample_size;
    stamp_rows(stamp, made->rows, is_sampled);

    store_segments(build, catalog_replace(build->relid, &definition, inputs), stamp, made->segments);
    give_remarks(build, &definition, made);
}

void build_table(const TableBuild *build, const List *definitions)
{
    TableScan scan = {.relid = build->relid};
    List *specs = NIL;
    ListCell *cell, *made_cell;

    if (definitions == NIL)
        return;
    foreach (cell, definitions)
        specs = lappend(specs, make_spec(build, lfirst(cell)));

    if (build->table->rd_rel->relkind == RELKIND_PARTITIONED_TABLE) {
        foreach (cell, definitions)
            store_definition_alone(build, lfirst(cell));
        return;
    }

    List *made = build_segments(build->table, &scan, specs);
    forboth (cell, specs, made_cell, made)
        store_synopsis(build, lfirst(cell), lfirst(made_cell));
}
