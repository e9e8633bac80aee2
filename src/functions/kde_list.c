/* kde_list and kde_usage: the rows of kde_synopses and kde_stats. Neither waits for a table's lock. */
#include "pg/sql_values.h"

#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#include "catalog/cache.h"
#include "catalog/usage.h"
#include "pg/privileges.h"
#include "pg/sql_results.h"
#include "tracking/family_totals.h"

/* The columns of kde_synopses. */
typedef enum {
    LISTED_TABLE,
    LISTED_COLUMNS,
    LISTED_GROUP_BY,
    LISTED_METHOD,
    LISTED_BANDWIDTH,
    LISTED_ROW_COUNT,
    LISTED_SAMPLE_SIZE,
    LISTED_BYTES,
    LISTED_BUILT_AT,
    LISTED_STALE_FRACTION,
    LISTED_SCAN,
    LISTED_CALIBRATE,
    LISTED_APPEND_KEY,
    LISTED_SEED,
    LISTED_MEASURES,
    LISTED_MAX_BYTES,
    LISTED_CHECKED_AT,
    LISTED_TRACKED,
    LISTED_PENDING_CHANGES,
    LISTED_FIELDS
} ListedField;

/* The table is checked before its columns, so that an unreadable one is never locked. */
static List *readable_synopses(Oid relid)
{
    List *readable = NIL;
    ListCell *cell;
    bool locked;

    if (!may_read_some_column(relid))
        return NIL;
    List *synopses = peek_synopses(relid, &locked);
    foreach (cell, synopses)
        if (check_access(relid, stored_columns(lfirst(cell))) == ACCESS_GRANTED)
            readable = lappend(readable, lfirst(cell));
    return readable;
}

static void add_synopsis_row(FunctionCallInfo fcinfo, const StoredSynopsis *stored)
{
    const Definition *definition = &stored->definition;
    FamilyTotals totals = total_over_family(stored->relid, definition);

    /* If no leaf has the synopsis, the times are those at which its definition was stored. */
    if (totals.built_at == DT_NOEND) {
        totals.built_at = last_segment(stored)->built_at;
        totals.checked_at = totals.built_at;
    }

    Datum values[LISTED_FIELDS] = {
        [LISTED_TABLE] = ObjectIdGetDatum(stored->relid),
        [LISTED_COLUMNS] = array_of_strings(definition->columns),
        [LISTED_GROUP_BY] = array_of_strings(definition->group_by),
        [LISTED_METHOD] = CStringGetTextDatum(totals.method),
        [LISTED_BANDWIDTH] = PointerGetDatum(totals.bandwidth),
        [LISTED_ROW_COUNT] = Int64GetDatum(totals.rows),
        [LISTED_SAMPLE_SIZE] = Int32GetDatum((int32)Min(totals.points, definition->sample_size)),
        [LISTED_BYTES] = Int64GetDatum(totals.bytes),
        [LISTED_BUILT_AT] = TimestampTzGetDatum(totals.built_at),
        [LISTED_STALE_FRACTION] = Float8GetDatum(totals.stale_fraction),
        [LISTED_SCAN] = CStringGetTextDatum(scan_mode_names[totals.sampled ? SCAN_SAMPLE : SCAN_FULL]),
        [LISTED_CALIBRATE] = BoolGetDatum(definition->calibrate),
        [LISTED_APPEND_KEY] = text_or_nothing(definition->append_key),
        [LISTED_SEED] = Int64GetDatum(definition->seed),
        [LISTED_MEASURES] = array_of_strings(definition->measures),
        [LISTED_MAX_BYTES] = Int64GetDatum(definition->max_bytes),
        [LISTED_CHECKED_AT] = TimestampTzGetDatum(totals.checked_at),
        [LISTED_TRACKED] = BoolGetDatum(totals.tracked),
        [LISTED_PENDING_CHANGES] = Int64GetDatum(totals.pending_changes),
    };
    bool nulls[LISTED_FIELDS] = {
        [LISTED_GROUP_BY] = definition->group_by == NIL,
        [LISTED_BANDWIDTH] = totals.bandwidth == NULL,
        [LISTED_STALE_FRACTION] = totals.stale_fraction < 0,
        [LISTED_APPEND_KEY] = definition->append_key == NULL,
        [LISTED_MEASURES] = definition->measures == NIL,
        [LISTED_MAX_BYTES] = definition->max_bytes == 0,
        [LISTED_TRACKED] = totals.is_locked,
    };

    add_result_row(fcinfo, values, nulls);
}

static void list_synopses(void *fcinfo)
{
    List *tables = tables_with_synopses(GetActiveSnapshot());
    ListCell *table, *cell;

    foreach (table, tables) {
        List *synopses = readable_synopses(lfirst_oid(table));
        foreach (cell, synopses)
            add_synopsis_row(fcinfo, lfirst(cell));
    }
}

KDE_SQL_FUNCTION(kde_list)
{
    begin_result_set(fcinfo);
    with_cache(list_synopses, fcinfo);
    return (Datum)0;
}

static void add_usage_row(FunctionCallInfo fcinfo, Oid relid)
{
    Usage usage = read_usage(relid);
    /* A reason may name a partition or a column that a role with fewer rights has never asked about. */
    bool hides_reason =
        usage.last_reason[0] == '\0' || pg_class_aclcheck(relid, GetUserId(), ACL_SELECT) != ACLCHECK_OK;
    Datum values[] = {ObjectIdGetDatum(relid), Int64GetDatum(usage.served), Int64GetDatum(usage.fell_back),
                      CStringGetTextDatum(usage.last_reason), TimestampTzGetDatum(usage.last_used)};
    bool nulls[] = {false, false, false, hides_reason, usage.last_used == 0};

    add_result_row(fcinfo, values, nulls);
}

static void list_usage(void *fcinfo)
{
    List *tables = tables_with_synopses(GetActiveSnapshot());
    ListCell *table;

    foreach (table, tables)
        if (readable_synopses(lfirst_oid(table)) != NIL)
            add_usage_row(fcinfo, lfirst_oid(table));
}

KDE_SQL_FUNCTION(kde_usage)
{
    begin_result_set(fcinfo);
    with_cache(list_usage, fcinfo);
    return (Datum)0;
}
