#include "functions/listing.h"

#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#include "catalog/cache.h"
#include "pg/bandwidth_values.h"

static const Stored *matching(Oid relid, const Recipe *recipe)
{
    List *synopses = cached_synopses(relid);

    for (int i = 0; i < list_length(synopses); i++) {
        const Stored *stored = list_nth(synopses, i);
        if (same_synopsis(&stored->recipe, recipe))
            return stored;
    }
    return NULL;
}

Totals synopsis_totals(Oid relid, const Recipe *recipe)
{
    Totals totals = {.method =
                         recipe->bandwidth != NULL ? "given" : method_names[method_of_name(recipe->method)],
                     .built_at = DT_NOEND};
    List *leaves = cached_leaves(relid);
    double changed = 0;
    int64 largest = -1;
    bool unknown = false, missing = false;
    ListCell *leaf, *cell;

    foreach (leaf, leaves) {
        const Stored *stored = matching(lfirst_oid(leaf), recipe);
        missing |= stored == NULL;
        if (stored == NULL)
            continue;
        totals.rows += stored->rows;
        totals.points += Min(stored->rows, stored->recipe.sample_size);
        totals.built_at = Min(totals.built_at, last_segment(stored)->built_at);
        unknown |= cached_staleness(stored) < 0;
        changed += cached_staleness(stored) * (double)Max(stored->rows, 1);
        foreach (cell, stored->segments) {
            const Segment *segment = lfirst(cell);
            totals.bytes += segment->bytes;
            totals.sampled |= segment->sampled;
            totals.bandwidth = segment->rows > largest ? segment->bandwidth : totals.bandwidth;
            largest = Max(largest, segment->rows);
        }
    }
    totals.stale_fraction = missing ? 1 : unknown ? -1 : changed / (double)Max(totals.rows, 1);
    return totals;
}

List *tables_with_synopses(Snapshot snapshot)
{
    List *synopses = catalog_read(InvalidOid, snapshot), *tables = NIL;
    ListCell *cell;

    foreach (cell, synopses) {
        Oid relid = ((Stored *)lfirst(cell))->relid;
        if ((tables == NIL || llast_oid(tables) != relid) && table_exists(relid))
            tables = lappend_oid(tables, relid);
    }
    return tables;
}

static void list_synopsis(FunctionCallInfo fcinfo, const Stored *stored)
{
    const Recipe *recipe = &stored->recipe;
    Totals totals = synopsis_totals(stored->relid, recipe);
    Datum values[] = {
        ObjectIdGetDatum(stored->relid),
        array_of_strings(recipe->columns),
        array_of_strings(recipe->group_by),
        CStringGetTextDatum(totals.method),
        PointerGetDatum(totals.bandwidth),
        Int64GetDatum(totals.rows),
        Int32GetDatum((int32)Min(totals.points, recipe->sample_size)),
        Int64GetDatum(totals.bytes),
        TimestampTzGetDatum(Min(totals.built_at, last_segment(stored)->bytes == 0 && totals.bytes == 0
                                                     ? last_segment(stored)->built_at
                                                     : DT_NOEND)),
        Float8GetDatum(totals.stale_fraction),
        CStringGetTextDatum(scan_mode_names[totals.sampled ? SCAN_SAMPLE : SCAN_FULL]),
        BoolGetDatum(recipe->calibrate),
        CStringGetTextDatum(recipe->append_key != NULL ? recipe->append_key : ""),
        Int64GetDatum(recipe->seed)};
    bool nulls[lengthof(values)] = {[2] = recipe->group_by == NIL,
                                    [4] = totals.bandwidth == NULL,
                                    [9] = totals.stale_fraction < 0,
                                    [12] = recipe->append_key == NULL};

    add_result_row(fcinfo, values, nulls);
}

/* The table is checked before its columns, so that an unreadable one is never locked. */
static void list_readable(void *fcinfo)
{
    List *tables = tables_with_synopses(GetActiveSnapshot());
    ListCell *table, *cell;

    foreach (table, tables) {
        List *synopses =
            check_access(lfirst_oid(table), NIL) == ACCESS_GRANTED ? cached_synopses(lfirst_oid(table)) : NIL;
        foreach (cell, synopses) {
            const Stored *stored = lfirst(cell);
            if (check_access(stored->relid, list_concat_copy(stored->columns, stored->group_by)) ==
                ACCESS_GRANTED)
                list_synopsis(fcinfo, stored);
        }
    }
}

KDE_SQL_FUNCTION(kde_list)
{
    begin_result_set(fcinfo);
    with_cache(list_readable, fcinfo);
    return (Datum)0;
}

typedef struct DumpCheck {
    Oid relid;
    Recipe recipe;
    bool current;
} DumpCheck;

static void check_dumpable(void *argument)
{
    DumpCheck *check = argument;
    check->current = table_exists(check->relid) && get_rel_persistence(check->relid) != RELPERSISTENCE_TEMP &&
                     matching(check->relid, &check->recipe) != NULL;
}

/* pg_dump's filter on kde_catalog: a restore would give a retired row a new stamp. */
KDE_SQL_FUNCTION(kde_is_dumped)
{
    DumpCheck check = {
        PG_GETARG_OID(0),
        {.columns = strings_of_array(PG_GETARG_DATUM(1)), .group_by = strings_of_array(PG_GETARG_DATUM(2))},
        false};

    require_access(catalog_relid(), NIL);
    if (!list_member_ptr(check.recipe.columns, NULL) && !list_member_ptr(check.recipe.group_by, NULL))
        with_cache(check_dumpable, &check);
    PG_RETURN_BOOL(check.current);
}
