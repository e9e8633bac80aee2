#include "maintenance/refresh_all.h"

#include "catalog/pg_inherits.h"

#include "maintenance/build.h"
#include "maintenance/refresh.h"
#include "pg/attempt.h"
#include "pg/privileges.h"
#include "pg/settings.h"
#include "pg/user_table.h"

/* For the locks that a scan takes by itself, such as those on indexes. */
#define SHORT_LOCK_TIMEOUT "50ms"

List *tables_to_refresh(void)
{
    List *tables = tables_with_synopses(NULL);
    List *parents = NIL, *children = NIL;
    ListCell *cell;

    foreach (cell, tables) {
        Oid relid = lfirst_oid(cell);

        if (!owns_relation(relid) || is_other_sessions(relid) || check_access(relid, NIL) != ACCESS_GRANTED)
            continue;
        if (has_superclass(relid))
            children = lappend_oid(children, relid);
        else
            parents = lappend_oid(parents, relid);
    }
    return list_concat(parents, children);
}

typedef struct TableInRound {
    RefreshRound *round;
    Oid relid;
} TableInRound;

static void refresh_without_waiting(void *argument)
{
    const TableInRound *table = argument;
    RefreshRound *round = table->round;
    int nest_level = NewGUCNestLevel();

    set_scoped("lock_timeout", SHORT_LOCK_TIMEOUT);
    List *family = lock_family(table->relid, false);
    round->latest = refresh_family(family, round->min_stale, round->done);
    AtEOXact_GUC(false, nest_level);
}

static void warn_of_failure(Oid relid, const ErrorData *error)
{
    ereport(
        WARNING, errcode(error->sqlerrcode),
        errmsg("could not refresh the synopses of table %s: %s", table_label(relid), error->message),
        error->sqlerrcode == ERRCODE_PROGRAM_LIMIT_EXCEEDED
            ? errdetail("The table has outgrown a synopsis. Drop that with kde_drop; or, if kde_build(tbl) "
                        "chose it, call that again.")
            : 0,
        error->hint != NULL ? errhint("%s", error->hint) : 0);
}

TableRefresh try_refresh_table(RefreshRound *round, Oid relid)
{
    TableInRound table = {.round = round, .relid = relid};

    round->latest = NIL;
    ErrorData *error = attempt(refresh_without_waiting, &table);

    if (error == NULL || !table_exists(relid)) {
        round->done = list_concat(round->done, round->latest);
        return TABLE_DONE;
    }
    if (error->sqlerrcode == ERRCODE_LOCK_NOT_AVAILABLE)
        return TABLE_SKIPPED;
    warn_of_failure(relid, error);
    return TABLE_FAILED;
}
