#include "functions/profile.h"

#include <math.h>

#include "access/table.h"
#include "catalog/pg_inherits.h"
#include "executor/spi.h"
#include "storage/bufmgr.h"
#include "utils/rel.h"

#include "pg/expression.h"
#include "pg/group_text.h"

#define SAMPLED_PAGES 400
#define FOREIGN_SAMPLE_ROWS 40000
/* A synopsis need not take more of a table than this, however much is allowed. */
#define MOST_SHARE_OF_TABLE 0.4
#define ALWAYS_AFFORDABLE_BYTES 1500000

Recipe *default_recipe(void)
{
    Recipe *recipe = palloc(sizeof(Recipe));

    *recipe = (Recipe){.method = "auto",
                       .time_zone = pstrdup(pg_get_timezone_name(session_timezone)),
                       .sample_size = 32768,
                       .calibrate = true};
    return recipe;
}

double table_pages(Oid relid)
{
    List *family = find_all_inheritors(relid, AccessShareLock, NULL);
    double pages = 0;
    ListCell *cell;

    foreach (cell, family) {
        Relation table = table_open(lfirst_oid(cell), NoLock);
        if (RELKIND_HAS_STORAGE(table->rd_rel->relkind) && !is_other_sessions(lfirst_oid(cell)))
            pages += RelationGetNumberOfBlocks(table);
        table_close(table, NoLock);
    }
    return pages;
}

/*
 * With d combinations among n sampled rows, f of them seen once, and a share q of the table sampled, the
 * estimate is d / (1 - (1 - q) f / n): Haas and Stokes's, which ANALYZE uses too.
 */
double count_combinations(Oid relid, const List *entries)
{
    List *columns = columns_or_expressions(relid, entries);
    double pages = table_pages(relid), share = Min(SAMPLED_PAGES / Max(pages, 1), 1), counts[3];
    bool foreign = get_rel_relkind(relid) == RELKIND_FOREIGN_TABLE, is_null;
    StringInfoData keys, places;

    if (entries == NIL)
        return 1;
    initStringInfo(&keys);
    initStringInfo(&places);
    for (int i = 0; i < list_length(columns); i++) {
        appendStringInfo(&keys, "%s%s AS k%d", i > 0 ? ", " : "", column_sql(list_nth(columns, i)), i);
        appendStringInfo(&places, "%sk%d", i > 0 ? ", " : "", i);
    }
    char *sql = psprintf(
        "SELECT count(*)::float8, coalesce(sum(n), 0)::float8, (count(*) FILTER (WHERE n = 1))::float8 "
        "FROM (SELECT count(*) AS n FROM (SELECT %s FROM %s %s) sampled GROUP BY %s) counted",
        keys.data, table_sql_name(relid),
        foreign ? psprintf("LIMIT %d", FOREIGN_SAMPLE_ROWS)
                : psprintf("TABLESAMPLE system (%.6f) REPEATABLE (0)", 100 * share),
        places.data);
    int nest_level = NewGUCNestLevel();
    fix_text_settings();
    set_scoped("jit", "off");
    SPI_connect();
    if (SPI_execute(sql, true, 0) != SPI_OK_SELECT)
        elog(ERROR, "could not run %s", sql);
    for (int i = 0; i < 3; i++)
        counts[i] =
            DatumGetFloat8(SPI_getbinval(SPI_tuptable->vals[0], SPI_tuptable->tupdesc, i + 1, &is_null));
    SPI_finish();
    AtEOXact_GUC(false, nest_level);
    return counts[1] > 0 ? counts[0] / (1 - (1 - share) * counts[2] / counts[1]) : 1;
}

double fewest_bytes(const Recipe *recipe, double combinations)
{
    int totals = list_length(recipe->columns) + list_length(recipe->measures);

    return 2 * combinations * (4 + 8.0 * list_length(recipe->group_by) + 16.0 * totals) +
           4000.0 * (1 + list_length(recipe->columns));
}

/* Beyond its least, a synopsis gets bytes by its axes and by the root of its groups. One with no axes needs
 * none. */
void share_bytes(Oid relid, const List *recipes, const double *combinations, double max_bytes)
{
    double leaves = list_length(find_all_inheritors(relid, NoLock, NULL)), spare = max_bytes, weights = 0;
    double enough =
        Max(MOST_SHARE_OF_TABLE * table_pages(relid) * BLCKSZ, ALWAYS_AFFORDABLE_BYTES * Max(leaves - 1, 1));
    ListCell *cell;

    for (int pass = 0; pass < 2; pass++)
        foreach (cell, recipes) {
            Recipe *recipe = lfirst(cell);
            double groups = combinations[foreach_current_index(cell)],
                   least = fewest_bytes(recipe, groups) * Max(leaves - 1, 1);
            double weight =
                (list_length(recipe->columns) + 0.05) * sqrt(Min(groups, COMFORTABLE_GROUPS) + 100);
            weights += pass == 0 ? weight : 0;
            spare -= pass == 0 ? least : 0;
            if (pass == 1)
                recipe->max_bytes = (int64)Max(spare < 0 ? least * max_bytes / (max_bytes - spare)
                                                         : least + Min(spare * weight / weights, enough),
                                               1000);
        }
}
