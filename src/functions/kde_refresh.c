/* kde_refresh and kde_maintain. */
#include "maintenance/build.h"

#include "executor/spi.h"
#include "utils/snapmgr.h"

#include "maintenance/progress.h"
#include "maintenance/refresh.h"
#include "maintenance/refresh_all.h"
#include "pg/sql_arguments.h"
#include "pg/sql_results.h"
#include "pg/sql_values.h"
#include "pg/user_table.h"

/* Of kde_refresh. kde_maintain has min_stale alone. */
typedef enum {
    ARG_TABLE,
    ARG_MIN_STALE
} RefreshArgument;

/* A min_stale for refresh_family. */
#define EVEN_IF_FRESH (-1)

static double read_min_stale(FunctionCallInfo fcinfo, int index)
{
    double min_stale = PG_ARGISNULL(index) ? 0 : PG_GETARG_FLOAT8(index);

    if (!(min_stale >= 0))
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("min_stale %g is out of range", min_stale),
                errhint("Give a share of the rows, such as 0.05."));
    return min_stale;
}

static void list_action(FunctionCallInfo fcinfo, Oid relid, const Definition *definition, const char *action)
{
    Datum values[] = {ObjectIdGetDatum(relid), array_of_strings(definition->columns),
                      array_of_strings(definition->group_by), CStringGetTextDatum(action)};
    bool nulls[] = {false, false, definition->group_by == NIL, false};

    add_result_row(fcinfo, values, nulls);
}

/* A partitioned table has only a definition, so its leaves are listed in its place. */
static void list_results(FunctionCallInfo fcinfo, const List *results)
{
    static const char *const names[] = {
        [REFRESH_APPENDED] = "appended", [REFRESH_FOLDED] = "folded", [REFRESH_REBUILT] = "rebuilt"};
    ListCell *cell;

    foreach (cell, results) {
        const Refreshed *result = lfirst(cell);
        if (result->action != REFRESH_UNCHANGED &&
            get_rel_relkind(result->relid) != RELKIND_PARTITIONED_TABLE)
            list_action(fcinfo, result->relid, result->definition, names[result->action]);
    }
}

static void list_every_synopsis(FunctionCallInfo fcinfo, Oid relid, const char *action)
{
    List *synopses = catalog_read(relid, NULL);
    ListCell *cell;

    foreach (cell, synopses) {
        const StoredSynopsis *stored = lfirst(cell);
        list_action(fcinfo, relid, &stored->definition, action);
    }
}

static void refresh_named_table(FunctionCallInfo fcinfo, Oid relid, double min_stale)
{
    List *family = lock_family(relid, true);
    List *results = refresh_family(family, min_stale, NIL);

    if (results == NIL)
        ereport(ERROR, errcode(ERRCODE_UNDEFINED_OBJECT),
                errmsg("table %s has no synopsis", table_label(relid)), errhint("Build one with kde_build."));
    list_results(fcinfo, results);
}

static void refresh_owned_tables(FunctionCallInfo fcinfo, double min_stale)
{
    RefreshRound round = {.min_stale = min_stale};
    List *tables = tables_to_refresh();
    ListCell *cell;

    foreach (cell, tables) {
        Oid relid = lfirst_oid(cell);
        TableRefresh outcome = try_refresh_table(&round, relid);

        if (outcome != TABLE_DONE)
            list_every_synopsis(fcinfo, relid, outcome == TABLE_SKIPPED ? "skipped" : "failed");
        list_results(fcinfo, round.latest);
    }
    purge_orphans();
}

KDE_SQL_FUNCTION(kde_refresh)
{
    double min_stale = read_min_stale(fcinfo, ARG_MIN_STALE);

    require_writable("kde_refresh()");
    begin_result_set(fcinfo);
    progress_start();

    if (PG_ARGISNULL(ARG_TABLE)) {
        refresh_owned_tables(fcinfo, min_stale);
        return (Datum)0;
    }

    /* By default a table that is named is built again, whatever its log or its statistics say. */
    if (PG_ARGISNULL(ARG_MIN_STALE))
        min_stale = EVEN_IF_FRESH;
    refresh_named_table(fcinfo, PG_GETARG_OID(ARG_TABLE), min_stale);
    return (Datum)0;
}

static bool may_commit(FunctionCallInfo fcinfo)
{
    return fcinfo->context != NULL && IsA(fcinfo->context, CallContext) &&
           !((CallContext *)fcinfo->context)->atomic;
}

/* Called inside a transaction block it cannot commit, and then works as kde_refresh() does. */
KDE_SQL_FUNCTION(kde_maintain)
{
    bool commits = may_commit(fcinfo);
    RefreshRound round = {.min_stale = read_min_stale(fcinfo, 0)};
    ListCell *cell;

    require_writable("kde_maintain()");
    SPI_connect_ext(commits ? SPI_OPT_NONATOMIC : 0);
    progress_start();
    List *tables = tables_to_refresh();
    purge_orphans();

    foreach (cell, tables) {
        if (commits) {
            SPI_commit();
            SPI_start_transaction();
        }
        PushActiveSnapshot(GetTransactionSnapshot());
        (void)try_refresh_table(&round, lfirst_oid(cell));
        PopActiveSnapshot();
    }
    SPI_finish();
    PG_RETURN_VOID();
}
