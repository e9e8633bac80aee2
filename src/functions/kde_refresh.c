/* kde_refresh and kde_maintain. */
#include "maintenance/build.h"

#include "catalog/pg_inherits.h"
#include "executor/spi.h"
#include "utils/snapmgr.h"

#include "maintenance/progress.h"
#include "maintenance/refresh.h"
#include "pg/attempt.h"
#include "pg/privileges.h"
#include "pg/settings.h"
#include "pg/sql_values.h"
#include "pg/user_table.h"

/* For the locks that a scan takes by itself, such as those on indexes. */
#define POLITE_LOCK_TIMEOUT "50ms"

/* One table's share of a refresh of all. */
typedef struct Round {
    Oid relid;
    double min_stale;
    List *done, *results; /* Refreshed */
} Round;

static double read_min_stale(FunctionCallInfo fcinfo, int index)
{
    double min_stale = PG_ARGISNULL(index) ? 0 : PG_GETARG_FLOAT8(index);

    if (!(min_stale >= 0))
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("min_stale %g is out of range", min_stale),
                errhint("Give a share of the rows, such as 0.05."));
    return min_stale;
}

/* Parents come first, so that a partition is refreshed with its family and not again for itself. */
static List *tables_to_refresh(void)
{
    List *tables = tables_with_synopses(NULL), *parents = NIL, *children = NIL;
    ListCell *cell;

    foreach (cell, tables) {
        Oid relid = lfirst_oid(cell);
        List **list = has_superclass(relid) ? &children : &parents;
        if (owns_relation(relid) && !is_other_sessions(relid) && check_access(relid, NIL) == ACCESS_GRANTED)
            *list = lappend_oid(*list, relid);
    }
    return list_concat(parents, children);
}

static void refresh_politely(void *argument)
{
    Round *round = argument;
    int nest_level = NewGUCNestLevel();

    set_scoped("lock_timeout", POLITE_LOCK_TIMEOUT);
    round->results = refresh_family(lock_family(round->relid, false), round->min_stale, round->done);
    AtEOXact_GUC(false, nest_level);
}

/* Returns NULL, or the action to list for a table that was not refreshed. */
static const char *take_round(Round *round)
{
    round->results = NIL;
    ErrorData *error = attempt(refresh_politely, round);

    if (error == NULL || !table_exists(round->relid)) {
        round->done = list_concat(round->done, round->results);
        return NULL;
    }
    if (error->sqlerrcode == ERRCODE_LOCK_NOT_AVAILABLE)
        return "skipped";
    ereport(
        WARNING, errcode(error->sqlerrcode),
        errmsg("could not refresh the synopses of table %s: %s", table_label(round->relid), error->message),
        error->sqlerrcode == ERRCODE_PROGRAM_LIMIT_EXCEEDED
            ? errdetail("The table has outgrown a synopsis. Drop that with kde_drop; or, if kde_build(tbl) "
                        "chose it, call that again.")
            : 0,
        error->hint != NULL ? errhint("%s", error->hint) : 0);
    return "failed";
}

static void list_action(FunctionCallInfo fcinfo, Oid relid, const Definition *definition, const char *action)
{
    Datum values[] = {ObjectIdGetDatum(relid), array_of_strings(definition->columns),
                      array_of_strings(definition->group_by), CStringGetTextDatum(action)};
    bool nulls[lengthof(values)] = {[2] = definition->group_by == NIL};

    add_result_row(fcinfo, values, nulls);
}

static void list_results(FunctionCallInfo fcinfo, const List *results)
{
    for (int i = 0; i < list_length(results); i++) {
        const Refreshed *result = list_nth(results, i);
        if (result->action != REFRESH_UNCHANGED &&
            get_rel_relkind(result->relid) != RELKIND_PARTITIONED_TABLE)
            list_action(fcinfo, result->relid, result->definition,
                        result->action == REFRESH_APPENDED ? "appended" : "rebuilt");
    }
}

KDE_SQL_FUNCTION(kde_refresh)
{
    Round round = {.min_stale = read_min_stale(fcinfo, 1)};
    ListCell *table, *cell;

    require_writable("kde_refresh()");
    begin_result_set(fcinfo);
    progress_start();
    if (!PG_ARGISNULL(0)) {
        /* Statistics lag behind other connections, so a table that is asked for by name is not judged by
         * them. */
        List *results =
            refresh_family(lock_family(PG_GETARG_OID(0), true), PG_ARGISNULL(1) ? -1 : round.min_stale, NIL);
        if (results == NIL)
            ereport(ERROR, errcode(ERRCODE_UNDEFINED_OBJECT),
                    errmsg("table %s has no synopsis", table_label(PG_GETARG_OID(0))),
                    errhint("Build one with kde_build."));
        list_results(fcinfo, results);
        return (Datum)0;
    }
    List *tables = tables_to_refresh();
    foreach (table, tables) {
        round.relid = lfirst_oid(table);
        const char *failure = take_round(&round);
        List *synopses = failure != NULL ? catalog_read(round.relid, NULL) : NIL;
        foreach (cell, synopses)
            list_action(fcinfo, round.relid, &((StoredSynopsis *)lfirst(cell))->definition, failure);
        list_results(fcinfo, round.results);
    }
    purge_orphans();
    return (Datum)0;
}

/* Called inside a transaction block it cannot commit, and then works as kde_refresh() does. */
KDE_SQL_FUNCTION(kde_maintain)
{
    bool commits = fcinfo->context != NULL && IsA(fcinfo->context, CallContext) &&
                   !((CallContext *)fcinfo->context)->atomic;
    Round round = {.min_stale = read_min_stale(fcinfo, 0)};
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
        round.relid = lfirst_oid(cell);
        PushActiveSnapshot(GetTransactionSnapshot());
        (void)take_round(&round);
        PopActiveSnapshot();
    }
    SPI_finish();
    PG_RETURN_VOID();
}
