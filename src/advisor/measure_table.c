#include "advisor/measure_table.h"

#include "access/table.h"
#include "catalog/pg_inherits.h"
#include "executor/spi.h"
#include "optimizer/plancat.h"
#include "storage/bufmgr.h"
#include "utils/rel.h"

#include "pg/expression.h"
#include "pg/settings.h"
#include "pg/text_settings.h"
#include "pg/user_table.h"

#define SAMPLED_PAGES 400
/* In all, over a table's shards. */
#define SAMPLED_SHARD_ROWS 10000
#define FEWEST_ROWS_OF_A_SHARD 500

/* The columns of count_groups_sql. */
typedef enum {
    COUNTED_DISTINCT,
    COUNTED_ROWS,
    COUNTED_SEEN_ONCE,
    COUNTED_MEAN_BYTES,
    COUNTED_MOST_BYTES,
    COUNTED_FIELDS
} CountedField;

static const char count_groups_sql[] =
    "SELECT count(*)::float8, sum(n)::float8, (count(*) FILTER (WHERE n = 1))::float8, "
    "  avg(bytes)::float8, max(bytes)::float8 "
    "FROM (SELECT count(*) AS n, octet_length(concat(%s)) AS bytes "
    "  FROM (%s) sampled GROUP BY %s) counted";

static void add_leaf(TableSize *size, Oid relid)
{
    Relation table = table_open(relid, NoLock);
    BlockNumber pages;
    double rows, visible_share;

    estimate_rel_size(table, NULL, &pages, &rows, &visible_share);
    size->rows += Max(rows, 0);
    size->leaves = lappend_oid(size->leaves, relid);
    if (RELKIND_HAS_STORAGE(table->rd_rel->relkind))
        size->pages += RelationGetNumberOfBlocks(table);
    else
        size->shards++;
    table_close(table, NoLock);
}

TableSize table_size(Oid relid)
{
    List *family = find_all_inheritors(relid, AccessShareLock, NULL);
    TableSize size = {0};
    ListCell *cell;

    foreach (cell, family) {
        Oid member = lfirst_oid(cell);
        if (get_rel_relkind(member) != RELKIND_PARTITIONED_TABLE && !is_other_sessions(member))
            add_leaf(&size, member);
    }
    return size;
}

int sampled_rows_of_shard(const TableSize *size)
{
    return Max(SAMPLED_SHARD_ROWS / size->shards, FEWEST_ROWS_OF_A_SHARD);
}

/* TABLESAMPLE on a parent would read all of a foreign child, so each of those gives its first rows. */
static char *sample_sql(Oid relid, const TableSize *size, const char *keys, double share)
{
    const char *blocks = psprintf("TABLESAMPLE system (%.6f) REPEATABLE (0)", 100 * share);
    StringInfoData sql;
    ListCell *cell;

    if (size->shards == 0)
        return psprintf("SELECT %s FROM %s %s", keys, table_sql_name(relid), blocks);
    initStringInfo(&sql);
    foreach (cell, size->leaves) {
        bool is_shard = get_rel_relkind(lfirst_oid(cell)) == RELKIND_FOREIGN_TABLE;
        appendStringInfo(&sql, "%s(SELECT %s FROM ONLY %s %s)", sql.len > 0 ? " UNION ALL " : "", keys,
                         table_sql_name(lfirst_oid(cell)),
                         is_shard ? psprintf("LIMIT %d", sampled_rows_of_shard(size)) : blocks);
    }
    return sql.data;
}

int begin_measuring(void)
{
    int nest_level = NewGUCNestLevel();

    fix_text_settings();
    set_scoped("jit", "off");
    SPI_connect();
    return nest_level;
}

void end_measuring(int nest_level)
{
    SPI_finish();
    AtEOXact_GUC(false, nest_level);
}

/* Reads the query's one row. A NULL gives 0. */
static void query_numbers(const char *sql, double *numbers, int count)
{
    int nest_level = begin_measuring();

    if (SPI_execute(sql, true, 0) != SPI_OK_SELECT)
        elog(ERROR, "could not run %s", sql);
    for (int i = 0; i < count; i++) {
        bool is_null;
        Datum number = SPI_getbinval(SPI_tuptable->vals[0], SPI_tuptable->tupdesc, i + 1, &is_null);
        numbers[i] = is_null ? 0 : DatumGetFloat8(number);
    }
    end_measuring(nest_level);
}

/* A select list that calls the columns k0, k1 and so on. */
static char *keys_sql(Oid relid, const List *names)
{
    List *columns = definition_columns(relid, names);
    StringInfoData keys;

    initStringInfo(&keys);
    for (int i = 0; i < list_length(columns); i++)
        appendStringInfo(&keys, "%s%s AS k%d", i > 0 ? ", " : "", column_sql(list_nth(columns, i)), i);
    return keys.data;
}

static char *key_aliases_sql(int key_count)
{
    StringInfoData aliases;

    initStringInfo(&aliases);
    for (int i = 0; i < key_count; i++)
        appendStringInfo(&aliases, "%sk%d", i > 0 ? ", " : "", i);
    return aliases.data;
}

/*
 * With d combinations among n sampled rows, f of them seen once, and a share q of the table sampled, the
 * estimate is d / (1 - (1 - q) f / n): Haas and Stokes's, which ANALYZE uses too. With q = 1 that is d.
 */
static GroupCount groups_of_rows(const char *rows_sql, int key_count, double share)
{
    const char *aliases = key_aliases_sql(key_count);
    double counted[COUNTED_FIELDS];

    query_numbers(psprintf(count_groups_sql, aliases, rows_sql, aliases), counted, COUNTED_FIELDS);
    double distinct = counted[COUNTED_DISTINCT];
    double rows = counted[COUNTED_ROWS];
    if (rows == 0)
        return (GroupCount){.combinations = 1};
    return (GroupCount){.combinations = distinct / (1 - (1 - share) * counted[COUNTED_SEEN_ONCE] / rows),
                        .share_of_rows = distinct / rows,
                        .mean_bytes = counted[COUNTED_MEAN_BYTES],
                        .most_bytes = counted[COUNTED_MOST_BYTES]};
}

GroupCount count_groups(Oid relid, const List *names)
{
    const char *keys = keys_sql(relid, names);

    return groups_of_rows(psprintf("SELECT %s FROM %s", keys, table_sql_name(relid)), list_length(names), 1);
}

GroupCount estimate_groups(Oid relid, const List *names)
{
    const char *keys = keys_sql(relid, names);
    TableSize size = table_size(relid);
    double share = Min(SAMPLED_PAGES / Max(size.pages, 1), 1);

    return groups_of_rows(sample_sql(relid, &size, keys, share), list_length(names), share);
}

double estimate_combinations(Oid relid, const List *names)
{
    return names != NIL ? estimate_groups(relid, names).combinations : 1;
}
