#include "functions/kde_list.h"

#include "access/table.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#include "catalog/cache.h"
#include "catalog/usage.h"
#include "pg/bandwidth_values.h"
#include "pg/privileges.h"

static const StoredSynopsis *matching(Oid relid, const Definition *definition, bool *locked)
{
    List *synopses = peek_synopses(relid, locked);

    for (int i = 0; i < list_length(synopses); i++) {
        const StoredSynopsis *stored = list_nth(synopses, i);
        if (same_synopsis(&stored->definition, definition))
            return stored;
    }
    return NULL;
}

/* Negative if unknown. */
static double counted_staleness(const StoredSynopsis *stored)
{
    Relation table = table_open(stored->relid, AccessShareLock);
    Activity now = table_activity(table);
    double stale = why_untracked(stored, table, now) != NULL
                       ? -1
                       : stale_fraction(last_segment(stored)->stamp, now, true);

    table_close(table, AccessShareLock);
    return stale;
}

Listed list_over_family(Oid relid, const Definition *definition)
{
    Listed listed = {
        .method = definition->bandwidth != NULL ? "given" : method_names[method_of_name(definition->method)],
        .built_at = DT_NOEND,
        .checked_at = DT_NOEND};
    List *leaves = cached_leaves(relid);
    double changed = 0;
    int64 largest = -1;
    bool unknown = false, missing = false, locked;
    ListCell *leaf, *cell;

    foreach (leaf, leaves) {
        const StoredSynopsis *stored = matching(lfirst_oid(leaf), definition, &locked);
        missing |= stored == NULL;
        if (stored == NULL)
            continue;
        double stale = locked ? -1 : counted_staleness(stored);
        listed.rows += stored->rows;
        listed.points += stored->columns != NIL ? Min(stored->rows, stored->definition.sample_size) : 0;
        listed.built_at = Min(listed.built_at, last_segment(stored)->built_at);
        listed.checked_at =
            Min(listed.checked_at, Max(last_segment(stored)->checked_at, last_segment(stored)->built_at));
        unknown |= stale < 0;
        changed += stale * (double)Max(stored->rows, 1);
        foreach (cell, stored->segments) {
            const Segment *segment = lfirst(cell);
            listed.bytes += segment->bytes;
            listed.sampled |= segment->sampled;
            listed.bandwidth = segment->rows > largest ? segment->bandwidth : listed.bandwidth;
            largest = Max(largest, segment->rows);
        }
    }
    listed.stale_fraction = unknown ? -1 : missing ? 1 : changed / (double)Max(listed.rows, 1);
    return listed;
}

static void list_synopsis(FunctionCallInfo fcinfo, const StoredSynopsis *stored)
{
    const Definition *definition = &stored->definition;
    Listed listed = list_over_family(stored->relid, definition);
    bool has_leaves = listed.built_at != DT_NOEND;
    Datum values[] = {ObjectIdGetDatum(stored->relid),
                      array_of_strings(definition->columns),
                      array_of_strings(definition->group_by),
                      CStringGetTextDatum(listed.method),
                      PointerGetDatum(listed.bandwidth),
                      Int64GetDatum(listed.rows),
                      Int32GetDatum((int32)Min(listed.points, definition->sample_size)),
                      Int64GetDatum(listed.bytes),
                      TimestampTzGetDatum(has_leaves ? listed.built_at : last_segment(stored)->built_at),
                      Float8GetDatum(listed.stale_fraction),
                      CStringGetTextDatum(scan_mode_names[listed.sampled ? SCAN_SAMPLE : SCAN_FULL]),
                      BoolGetDatum(definition->calibrate),
                      CStringGetTextDatum(definition->append_key != NULL ? definition->append_key : ""),
                      Int64GetDatum(definition->seed),
                      array_of_strings(definition->measures),
                      Int64GetDatum(definition->max_bytes),
                      TimestampTzGetDatum(has_leaves ? listed.checked_at : last_segment(stored)->built_at)};
    bool nulls[lengthof(values)] = {[2] = definition->group_by == NIL,  [4] = listed.bandwidth == NULL,
                                    [9] = listed.stale_fraction < 0,    [12] = definition->append_key == NULL,
                                    [14] = definition->measures == NIL, [15] = definition->max_bytes == 0};

    add_result_row(fcinfo, values, nulls);
}

/* The table is checked before its columns, so that an unreadable one is never locked. */
static void list_readable(void *fcinfo)
{
    List *tables = tables_with_synopses(GetActiveSnapshot());
    ListCell *table, *cell;
    bool locked;

    foreach (table, tables) {
        List *synopses =
            may_read_some_column(lfirst_oid(table)) ? peek_synopses(lfirst_oid(table), &locked) : NIL;
        foreach (cell, synopses)
            if (check_access(lfirst_oid(table), stored_columns(lfirst(cell))) == ACCESS_GRANTED)
                list_synopsis(fcinfo, lfirst(cell));
    }
}

KDE_SQL_FUNCTION(kde_list)
{
    begin_result_set(fcinfo);
    with_cache(list_readable, fcinfo);
    return (Datum)0;
}

static void list_usage(void *fcinfo)
{
    List *tables = tables_with_synopses(GetActiveSnapshot());
    ListCell *table, *cell;
    bool locked;

    foreach (table, tables) {
        Oid relid = lfirst_oid(table);
        List *synopses = may_read_some_column(relid) ? peek_synopses(relid, &locked) : NIL;
        bool readable = false;
        foreach (cell, synopses)
            readable |= check_access(relid, stored_columns(lfirst(cell))) == ACCESS_GRANTED;
        Usage usage = read_usage(relid);
        /* A reason may name a partition or a column that a role with fewer rights has never asked about. */
        bool hides_reason =
            usage.last_reason[0] == '\0' || pg_class_aclcheck(relid, GetUserId(), ACL_SELECT) != ACLCHECK_OK;
        if (readable)
            add_result_row(fcinfo,
                           (Datum[]){ObjectIdGetDatum(relid), Int64GetDatum(usage.served),
                                     Int64GetDatum(usage.fell_back), CStringGetTextDatum(usage.last_reason),
                                     TimestampTzGetDatum(usage.last_used)},
                           (bool[]){false, false, false, hides_reason, usage.last_used == 0});
    }
}

KDE_SQL_FUNCTION(kde_usage)
{
    begin_result_set(fcinfo);
    with_cache(list_usage, fcinfo);
    return (Datum)0;
}
