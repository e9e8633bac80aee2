#include "advisor/measure_table.h"

#include <math.h>

#include "access/table.h"
#include "catalog/pg_inherits.h"
#include "executor/spi.h"
#include "optimizer/plancat.h"
#include "storage/bufmgr.h"
#include "utils/rel.h"

#include "pg/expression.h"
#include "pg/group_text.h"
#include "pg/settings.h"
#include "pg/sql_values.h"
#include "pg/user_table.h"

#define SAMPLED_PAGES 400
#define FEWEST_ROWS_OF_A_SHARD 500
/* A synopsis need not take more of a table than this, however much is allowed. */
#define MOST_SHARE_OF_TABLE 0.4
#define ALWAYS_AFFORDABLE_BYTES 1500000

Definition *default_definition(void)
{
    Definition *definition = palloc(sizeof(Definition));

    *definition = (Definition){.method = "auto",
                               .time_zone = pstrdup(pg_get_timezone_name(session_timezone)),
                               .sample_size = 32768,
                               .calibrate = true};
    return definition;
}

TableSize table_size(Oid relid)
{
    List *family = find_all_inheritors(relid, AccessShareLock, NULL);
    TableSize size = {0};
    ListCell *cell;

    foreach (cell, family) {
        if (get_rel_relkind(lfirst_oid(cell)) == RELKIND_PARTITIONED_TABLE ||
            is_other_sessions(lfirst_oid(cell)))
            continue;
        Relation table = table_open(lfirst_oid(cell), NoLock);
        BlockNumber pages;
        double rows, visible_share;
        estimate_rel_size(table, NULL, &pages, &rows, &visible_share);
        size.rows += Max(rows, 0);
        size.leaves = lappend_oid(size.leaves, lfirst_oid(cell));
        if (RELKIND_HAS_STORAGE(table->rd_rel->relkind))
            size.pages += RelationGetNumberOfBlocks(table);
        else
            size.shards++;
        table_close(table, NoLock);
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

static void query_numbers(const char *sql, double *numbers, int count)
{
    int nest_level = NewGUCNestLevel();
    bool is_null;

    fix_text_settings();
    set_scoped("jit", "off");
    SPI_connect();
    if (SPI_execute(sql, true, 0) != SPI_OK_SELECT)
        elog(ERROR, "could not run %s", sql);
    for (int i = 0; i < count; i++) {
        Datum number = SPI_getbinval(SPI_tuptable->vals[0], SPI_tuptable->tupdesc, i + 1, &is_null);
        numbers[i] = is_null ? 0 : DatumGetFloat8(number);
    }
    SPI_finish();
    AtEOXact_GUC(false, nest_level);
}

/*
 * With d combinations among n sampled rows, f of them seen once, and a share q of the table sampled, the
 * estimate is d / (1 - (1 - q) f / n): Haas and Stokes's, which ANALYZE uses too.
 */
GroupCount count_groups(Oid relid, const List *entries, bool every_row)
{
    enum {
        DISTINCT,
        ROWS,
        SEEN_ONCE,
        MEAN_BYTES,
        MOST_BYTES,
        NUMBERS
    };
    List *columns = definition_columns(relid, entries);
    TableSize size = table_size(relid);
    double share = every_row ? 1 : Min(SAMPLED_PAGES / Max(size.pages, 1), 1), found[NUMBERS];
    StringInfoData keys, places;

    initStringInfo(&keys);
    initStringInfo(&places);
    for (int i = 0; i < list_length(columns); i++) {
        appendStringInfo(&keys, "%s%s AS k%d", i > 0 ? ", " : "", column_sql(list_nth(columns, i)), i);
        appendStringInfo(&places, "%sk%d", i > 0 ? ", " : "", i);
    }
    const char *rows = every_row ? psprintf("SELECT %s FROM %s", keys.data, table_sql_name(relid))
                                 : sample_sql(relid, &size, keys.data, share);
    query_numbers(
        psprintf("SELECT count(*)::float8, sum(n)::float8, (count(*) FILTER (WHERE n = 1))::float8, "
                 "  avg(bytes)::float8, max(bytes)::float8 "
                 "FROM (SELECT count(*) AS n, octet_length(concat(%s)) AS bytes "
                 "  FROM (%s) sampled GROUP BY %s) counted",
                 places.data, rows, places.data),
        found, NUMBERS);
    if (found[ROWS] == 0)
        return (GroupCount){.combinations = 1};
    return (GroupCount){.combinations = found[DISTINCT] / (1 - (1 - share) * found[SEEN_ONCE] / found[ROWS]),
                        .share_of_rows = found[DISTINCT] / found[ROWS],
                        .mean_bytes = found[MEAN_BYTES],
                        .most_bytes = found[MOST_BYTES]};
}

double count_combinations(Oid relid, const List *entries)
{
    return entries != NIL ? count_groups(relid, entries, false).combinations : 1;
}

double fewest_bytes(const Definition *definition, double combinations)
{
    int totals = list_length(definition->columns) + list_length(definition->measures);

    return 2 * combinations * (4 + 8.0 * list_length(definition->group_by) + 16.0 * totals) +
           4000.0 * (1 + list_length(definition->columns));
}

double fewest_bytes_in_all(const TableSize *size, const Definition *definition, double combinations)
{
    int leaves = Max(list_length(size->leaves), 1);
    double rows_of_leaf = size->shards > 0 ? HUGE_VAL : size->rows / leaves;

    return leaves * fewest_bytes(definition, Min(combinations, Max(rows_of_leaf, 1)));
}

/* Beyond its least, a synopsis gets bytes by its axes and by the root of its groups. One with no axes needs
 * none. */
static double weight_of(const Definition *definition, double combinations)
{
    return (list_length(definition->columns) + 0.05) * sqrt(Min(combinations, COMFORTABLE_GROUPS) + 100);
}

void share_bytes(const TableSize *size, const List *definitions, const double *combinations, double margin,
                 double max_bytes)
{
    double enough = Max(MOST_SHARE_OF_TABLE * size->pages * BLCKSZ,
                        (double)ALWAYS_AFFORDABLE_BYTES * Max(list_length(size->leaves), 1));
    double all_least = 0, all_weights = 0;
    ListCell *cell;

    foreach (cell, definitions) {
        all_least +=
            margin * fewest_bytes_in_all(size, lfirst(cell), combinations[foreach_current_index(cell)]);
        all_weights += weight_of(lfirst(cell), combinations[foreach_current_index(cell)]);
    }
    foreach (cell, definitions) {
        Definition *definition = lfirst(cell);
        double groups = combinations[foreach_current_index(cell)];
        double least = margin * fewest_bytes_in_all(size, definition, groups);
        double bytes =
            all_least > max_bytes
                ? least * max_bytes / all_least
                : least + Min((max_bytes - all_least) * weight_of(definition, groups) / all_weights, enough);
        definition->max_bytes = (int64)Max(bytes, FEWEST_MAX_BYTES);
    }
}
