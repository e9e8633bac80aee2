#include "maintenance/refresh_all.h"

#include "catalog/pg_inherits.h"

#include "maintenance/family.h"
#include "maintenance/refresh.h"
#include "maintenance/settle.h"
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
