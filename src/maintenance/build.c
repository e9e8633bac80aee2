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
Visit begin_visit(Oid relid)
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

void end_visit(const Visit *visit)
{
    leave_owner_scope(visit->scope);
    PopActiveSnapshot();
    table_close(visit->table, NoLock);
    MemoryContextSwitchTo(visit->caller);
    MemoryContextDelete(visit->memory);
}

Order *place_order(const Visit *visit, const Definition *definition)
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

Stamp *stamp_for(const Visit *visit, const Definition *definition, List **inputs)
{
    List *columns = stamped_columns(definition_columns(visit->relid, definition_names(definition)));

    *inputs = column_names(columns);
    return stamp_with_columns(visit->stamp, columns);
}

void store_segments(const Visit *visit, StoredSynopsis *stored, Stamp *stamp, const List *segments)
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

void rebuild(const Visit *visit, const List *definitions)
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
