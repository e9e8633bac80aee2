/*
 * The catalog itself is never dumped. pg_dump reads an empty table beside it, through a filter that adds the
 * rows of kde_dump(). A synopsis can be built again and a backup cannot, so one that gives any trouble is
 * left out.
 */
#include "catalog/cache.h"

#include "access/htup_details.h"
#include "access/table.h"
#include "funcapi.h"
#include "storage/lmgr.h"
#include "utils/snapmgr.h"

#include "catalog/fields.h"
#include "pg/attempt.h"
#include "pg/bridge.h"
#include "pg/privileges.h"
#include "pg/settings.h"
#include "pg/sql_results.h"
#include "pg/sql_values.h"
#include "pg/user_table.h"

/* For locks that reading a synopsis takes unasked, as on a table whose row type is a column's. */
#define DUMP_LOCK_TIMEOUT "200ms"
/* A row is written as one line, with its bytes in hexadecimal. The rest is room for the other columns. */
#define MAX_LINE_BYTES (MaxAllocSize - ((size_t)16 << 20))

/* In an array and then in COPY's text, a backslash becomes four bytes, and no character becomes more. */
#define MOST_BYTES_ESCAPED 4
#define HEX_DIGITS_A_BYTE 2

static bool may_be_escaped(char c)
{
    return c == '\\' || c == '"' || c == '\'' || iscntrl((unsigned char)c);
}

static size_t dumped_text_bytes(const char *text)
{
    size_t bytes = sizeof "\"\",";

    if (text == NULL)
        return bytes;
    for (const char *at = text; *at != '\0'; at++)
        bytes += may_be_escaped(*at) ? MOST_BYTES_ESCAPED : 1;
    return bytes;
}

static size_t dumped_bytes(const List *groups, Bytes content)
{
    size_t bytes = HEX_DIGITS_A_BYTE * content.size;
    ListCell *cell;

    foreach (cell, groups)
        bytes += dumped_text_bytes(lfirst(cell));
    return bytes;
}

static int64 changed_rows(const StoredSynopsis *stored)
{
    const Segment *last = last_segment(stored);
    Relation table = table_open(stored->relid, NoLock);
    Activity now = table_activity(table);
    bool followed = why_uncounted(stored, table, now) == NULL;
    double rows = stale_fraction(last->stamp, now, followed) * (double)stored->rows;

    table_close(table, NoLock);
    return Max(last->build_snapshot->lost_rows, (int64)Min(rows, (double)MAX_ROW_COUNT));
}

static HeapTuple dumped_row(const StoredSynopsis *stored, int position, TupleDesc description)
{
    const Segment *segment = list_nth(stored->segments, position);
    Fields fields = {0};
    Bytes content;
    List *groups;
    size_t size;

    if (!catalog_read_slice(stored, segment, 0, INT32_MAX, &content, &size) ||
        !catalog_read_groups(stored, segment, &groups))
        elog(ERROR, "a stored synopsis of table %u has vanished", stored->relid);
    if (dumped_bytes(groups, content) > MAX_LINE_BYTES)
        ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
                errmsg("it is too large for a line of a dump"));

    fill_fields(&fields, stored, segment, position);
    set_field(&fields, FIELD_TABLE, CStringGetTextDatum(table_sql_name(stored->relid)));
    set_field(&fields, FIELD_CHANGED_ROWS, Int64GetDatum(changed_rows(stored)));
    set_field(&fields, FIELD_GROUPS, array_of_strings(groups));
    set_field(&fields, FIELD_CONTENT, datum_of_bytes(content));
    return tuple_of_fields(&fields, description);
}

typedef struct Dumping {
    ReturnSetInfo *set;
    Oid relid;
    List *synopses;
    const StoredSynopsis *stored;
    List *rows;
} Dumping;

static void find_synopses(void *argument)
{
    Dumping *dumping = argument;

    dumping->synopses = cached_synopses(dumping->relid);
}

static void make_rows(void *argument)
{
    Dumping *dumping = argument;

    dumping->rows = NIL;
    if (check_access(dumping->relid, stored_columns(dumping->stored)) != ACCESS_GRANTED)
        return;
    for (int position = 0; position < list_length(dumping->stored->segments); position++)
        dumping->rows = lappend(dumping->rows, dumped_row(dumping->stored, position, dumping->set->setDesc));
}

static bool succeeds(void (*step)(void *), Dumping *dumping)
{
    ErrorData *error = attempt(step, dumping);

    if (error != NULL)
        ereport(WARNING,
                errmsg("leaving a synopsis of table %s out of the dump: %s", table_label(dumping->relid),
                       error->message),
                errhint("After a restore, the table's owner can build it again with kde_build."));
    return error == NULL;
}

/* A synopsis's rows are all made before any is added, since some of its segments would give wrong answers. */
static void dump_table(void *argument)
{
    Dumping *dumping = argument;
    ListCell *cell, *row;

    if (!succeeds(find_synopses, dumping))
        return;
    foreach (cell, dumping->synopses) {
        dumping->stored = lfirst(cell);
        if (!succeeds(make_rows, dumping))
            continue;
        foreach (row, dumping->rows)
            tuplestore_puttuple(dumping->set->setResult, lfirst(row));
    }
}

/*
 * pg_dump has locked the tables that it dumps, so one that is locked against us is not among them. Nor do we
 * hold up DDL on those that it leaves out.
 */
static void with_table_if_free(Oid relid, void (*work)(void *), void *argument)
{
    if (!ConditionalLockRelationOid(relid, AccessShareLock))
        return;
    if (table_exists(relid) && get_rel_persistence(relid) != RELPERSISTENCE_TEMP)
        with_cache(work, argument);
    UnlockRelationOid(relid, AccessShareLock);
}

KDE_SQL_FUNCTION(kde_dump)
{
    ListCell *cell;

    begin_result_set(fcinfo);
    /* So that nobody moves the rows between listing them and reading them. */
    table_close(table_open(catalog_relid(), AccessShareLock), NoLock);
    List *tables = tables_with_synopses(GetActiveSnapshot());

    int nest_level = NewGUCNestLevel();
    set_scoped("lock_timeout", DUMP_LOCK_TIMEOUT);
    foreach (cell, tables) {
        Dumping dumping = {.set = (ReturnSetInfo *)fcinfo->resultinfo, .relid = lfirst_oid(cell)};
        if (may_read_some_column(dumping.relid))
            with_table_if_free(dumping.relid, dump_table, &dumping);
    }
    AtEOXact_GUC(false, nest_level);
    return (Datum)0;
}

typedef struct DumpCheck {
    Oid relid;
    Definition definition;
    bool current;
} DumpCheck;

static void check_dumpable(void *argument)
{
    DumpCheck *check = argument;

    check->current = find_same_synopsis(cached_synopses(check->relid), &check->definition) != NULL;
}

/* The filter of version 1.0's SQL objects. */
KDE_SQL_FUNCTION(kde_is_dumped)
{
    DumpCheck check = {.relid = PG_GETARG_OID(0),
                       .definition = {.columns = strings_of_array(PG_GETARG_DATUM(1)),
                                      .group_by = strings_of_array(PG_GETARG_DATUM(2))}};

    require_access(catalog_relid(), NIL);
    if (!list_member_ptr(check.definition.columns, NULL) && !list_member_ptr(check.definition.group_by, NULL))
        with_table_if_free(check.relid, check_dumpable, &check);
    PG_RETURN_BOOL(check.current);
}
