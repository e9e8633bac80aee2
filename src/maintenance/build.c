#include "maintenance/build.h"

#include "maintenance/progress.h"
#include "maintenance/settle.h"
#include "pg/user_table.h"

void build_family(const List *family, const List *definitions)
{
    const double *shares = byte_shares(family);
    ListCell *cell;

    for (int i = 0; i < list_length(family); i++) {
        TableBuild build = begin_table_build(list_nth_oid(family, i));
        List *own = NIL;

        progress_table(build.relid, i + 1, list_length(family));
        foreach (cell, definitions)
            own = lappend(own, share_of_definition(lfirst(cell), shares[i]));
        build_table(&build, own);
        settle_tracking(&build);
        end_table_build(&build);
    }
}

void purge_if_gone(Oid relid)
{
    ListCell *cell;

    if (table_exists(relid) || !lock_synopses(relid, false))
        return;
    /* Taking the lock brings word of a table whose creation has just committed. */
    if (table_exists(relid))
        return;

    List *orphans = catalog_read(relid, NULL);
    foreach (cell, orphans)
        catalog_delete(lfirst(cell));
    delete_table_log(relid);
}

void purge_orphans(void)
{
    List *synopses = catalog_read(InvalidOid, NULL);
    List *logged = tables_in_log();
    ListCell *cell;

    foreach (cell, synopses)
        purge_if_gone(((StoredSynopsis *)lfirst(cell))->relid);
    foreach (cell, logged)
        purge_if_gone(lfirst_oid(cell));
}
