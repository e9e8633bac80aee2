#include "maintenance/build.h"

#include "access/table.h"
#include "access/xact.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#include "maintenance/progress.h"
#include "pg/bandwidth_values.h"
#include "pg/expression.h"
#include "pg/text_settings.h"

/* The counters are read before the snapshot is taken, so that no change can fall between them unseen. */
TableBuild begin_table_build(Oid relid)
{
    TableBuild build = {
        .relid = relid,
        .began = GetCurrentTimestamp(),
        .zone = session_timezone,
        .memory = AllocSetContextCreate(CurrentMemoryContext, "kdeaqp build", ALLOCSET_DEFAULT_SIZES)};

    build.caller = MemoryContextSwitchTo(build.memory);
    build.table = table_open(relid, NoLock);
    CommandCounterIncrement();
    counters_begin();
    build.stamp = stamp_create(build.table, NIL);
    Epoch epoch = counters_epoch();
    /* One snapshot for every pass, and the latest at any isolation level, to match the counters. */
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

static void give_remarks(const TableBuild *build, const SynopsisSpec *spec)
{
    const Remarks *remarks = &spec->remarks;

    /* Empty partitions are too common to remark on. */
    if (build->table->rd_rel->relispartition && spec->rows == 0)
        return;
    for (int a = 0; a < list_length(spec->definition.columns); a++)
        if (remarks->constant_axes & 1U << a)
            ereport(NOTICE, errmsg("column \"%s\" is constant in the sample, so its bandwidth is zero",
                                   (char *)list_nth(spec->definition.columns, a)));
    if (remarks->too_few)
        ereport(NOTICE,
                errmsg("too few finite values for the selector, so the bandwidth is diagonal or zero"));
    if (remarks->collinear)
        ereport(NOTICE, errmsg("the columns are collinear, so each has its own bandwidth"));
    if (remarks->at_bound)
        notice_search_bound();
}

void rebuild(const TableBuild *build, const List *definitions)
{
    NewSegment definition_alone = {.content = {(const uint8_t *)"", 0}};
    List *specs = NIL, *inputs;
    ListCell *cell;

    foreach (cell, definitions)
        specs = lappend(specs, make_spec(build, lfirst(cell)));
    if (specs != NIL && build->table->rd_rel->relkind != RELKIND_PARTITIONED_TABLE)
        build_segments(build->table, &(TableScan){.relid = build->relid}, specs);
    foreach (cell, specs) {
        SynopsisSpec *spec = lfirst(cell);
        Stamp *stamp = stamp_for(build, &spec->definition, &inputs);
        stamp->rows = spec->rows;
        stamp->unreported = list_length(spec->segments) == 1
                                ? Max(stamp->rows - (stamp->activity.inserted - stamp->activity.deleted), 0)
                                : 0;
        store_segments(build, catalog_replace(build->relid, &spec->definition, inputs), stamp,
                       spec->segments != NIL ? spec->segments : list_make1(&definition_alone));
        give_remarks(build, spec);
    }
}

void build_family(const List *family, const List *definitions)
{
    const double *shares = byte_shares(family);
    ListCell *member, *cell;

    foreach (member, family) {
        TableBuild build = begin_table_build(lfirst_oid(member));
        List *own = NIL;
        progress_table(build.relid, foreach_current_index(member) + 1, list_length(family));
        foreach (cell, definitions)
            own = lappend(own, share_of_definition(lfirst(cell), shares[foreach_current_index(member)]));
        rebuild(&build, own);
        end_table_build(&build);
    }
}
