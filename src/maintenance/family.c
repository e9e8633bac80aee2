#include "maintenance/family.h"

#include "access/table.h"
#include "catalog/objectaddress.h"
#include "catalog/pg_inherits.h"
#include "storage/bufmgr.h"
#include "storage/lmgr.h"
#include "utils/rel.h"

static void require_owner(Oid relid)
{
    if (!owns_relation(relid))
        aclcheck_error(ACLCHECK_NOT_OWNER, get_relkind_objtype(get_rel_relkind(relid)), get_rel_name(relid));
}

static void lock_member(Oid relid, bool wait)
{
    if (wait)
        LockRelationOid(relid, AccessShareLock);
    if ((!wait && !ConditionalLockRelationOid(relid, AccessShareLock)) || !lock_synopses(relid, wait))
        ereport(ERROR, errcode(ERRCODE_LOCK_NOT_AVAILABLE), errmsg("table %s is locked", table_label(relid)));
}

List *lock_family(Oid relid, bool wait)
{
    List *family = NIL;
    ListCell *cell;

    /* Before the lock too, so that others cannot make the table's builders queue. */
    lock_table(relid, NoLock);
    require_owner(relid);
    if (!can_have_synopsis(relid))
        ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
                errmsg("%s cannot have a synopsis", table_label(relid)),
                errhint("Use a table, a materialized view or a foreign table. Simple views use their table's "
                        "synopsis."));
    lock_member(relid, wait);
    lock_table(relid, NoLock);
    List *all = find_all_inheritors(relid, NoLock, NULL);
    foreach (cell, all) {
        if (!table_exists(lfirst_oid(cell)) || is_other_sessions(lfirst_oid(cell)))
            continue;
        require_owner(lfirst_oid(cell));
        lock_member(lfirst_oid(cell), wait);
        if (table_exists(lfirst_oid(cell)))
            family = lappend_oid(family, lfirst_oid(cell));
    }
    return family;
}

void purge_orphans(void)
{
    List *synopses = catalog_read(InvalidOid, NULL);
    ListCell *cell, *orphan;

    foreach (cell, synopses) {
        Oid relid = ((StoredSynopsis *)lfirst(cell))->relid;
        if (table_exists(relid) || !lock_synopses(relid, false) || table_exists(relid))
            continue;
        List *orphans = catalog_read(relid, NULL);
        foreach (orphan, orphans)
            catalog_delete(lfirst(orphan));
    }
}

static int64 pages_of(Oid relid)
{
    Relation table = table_open(relid, NoLock);
    int64 pages = RELKIND_HAS_STORAGE(table->rd_rel->relkind) ? RelationGetNumberOfBlocks(table) : 0;

    table_close(table, NoLock);
    return pages;
}

/* Half of max_bytes is shared evenly among the tables that have rows, and half by their sizes. */
double *byte_shares(const List *family)
{
    double *shares = palloc(sizeof(double) * list_length(family)), pages = 0, leaves = 0;
    ListCell *cell;

    foreach (cell, family) {
        pages += shares[foreach_current_index(cell)] = (double)pages_of(lfirst_oid(cell));
        leaves += get_rel_relkind(lfirst_oid(cell)) != RELKIND_PARTITIONED_TABLE;
    }
    foreach (cell, family) {
        double *share = &shares[foreach_current_index(cell)];
        *share = get_rel_relkind(lfirst_oid(cell)) == RELKIND_PARTITIONED_TABLE
                     ? 1
                     : (1 / leaves + (pages > 0 ? *share / pages : 1 / leaves)) / 2;
    }
    return shares;
}

Definition *share_of_definition(const Definition *definition, double share)
{
    Definition *copy = memcpy(palloc(sizeof(Definition)), definition, sizeof(Definition));

    copy->max_bytes = definition->max_bytes > 0 && share < 1
                          ? (int64)Max((double)definition->max_bytes * share, 1)
                          : definition->max_bytes;
    return copy;
}

int64 stored_bytes(const StoredSynopsis *stored)
{
    int64 bytes = 0;

    for (int i = 0; stored != NULL && i < list_length(stored->segments); i++)
        bytes += ((const Segment *)list_nth(stored->segments, i))->bytes;
    return bytes;
}

int64 family_bytes(const List *family, const Definition *definition)
{
    int64 bytes = 0;
    ListCell *cell;

    foreach (cell, family)
        bytes += stored_bytes(catalog_find(lfirst_oid(cell), definition));
    return bytes;
}
