#include "maintenance/family.h"

#include "access/table.h"
#include "catalog/objectaddress.h"
#include "catalog/pg_inherits.h"
#include "storage/bufmgr.h"
#include "storage/lmgr.h"
#include "utils/rel.h"

#include "pg/user_table.h"

static void require_owner(Oid relid)
{
    if (!owns_relation(relid))
        aclcheck_error(ACLCHECK_NOT_OWNER, get_relkind_objtype(get_rel_relkind(relid)), get_rel_name(relid));
}

static bool try_lock_member(Oid relid, bool wait)
{
    if (wait)
        LockRelationOid(relid, AccessShareLock);
    else if (!ConditionalLockRelationOid(relid, AccessShareLock))
        return false;
    return lock_synopses(relid, wait);
}

static void lock_member(Oid relid, bool wait)
{
    if (!try_lock_member(relid, wait))
        ereport(ERROR, errcode(ERRCODE_LOCK_NOT_AVAILABLE), errmsg("table %s is locked", table_label(relid)));
}

static void require_table_exists(Oid relid)
{
    lock_table(relid, NoLock);
}

/* A table may be dropped during the wait for its lock. A descendant is then left out. */
List *lock_family(Oid relid, bool wait)
{
    List *family = NIL;
    ListCell *cell;

    /* Before the lock too, so that others cannot make the table's builders queue. */
    require_table_exists(relid);
    require_owner(relid);
    if (!can_have_synopsis(relid))
        ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
                errmsg("%s cannot have a synopsis", table_label(relid)),
                errhint("Use a table, a materialized view or a foreign table. Simple views use their table's "
                        "synopsis."));
    lock_member(relid, wait);
    require_table_exists(relid);

    List *all = find_all_inheritors(relid, NoLock, NULL);
    foreach (cell, all) {
        Oid member = lfirst_oid(cell);

        if (!table_exists(member) || is_other_sessions(member))
            continue;
        require_owner(member);
        lock_member(member, wait);
        if (table_exists(member))
            family = lappend_oid(family, member);
    }
    return family;
}

static int64 pages_of(Oid relid)
{
    Relation table = table_open(relid, NoLock);
    int64 pages = RELKIND_HAS_STORAGE(table->rd_rel->relkind) ? RelationGetNumberOfBlocks(table) : 0;

    table_close(table, NoLock);
    return pages;
}

static bool is_partitioned(Oid relid)
{
    return get_rel_relkind(relid) == RELKIND_PARTITIONED_TABLE;
}

/*
 * Half of max_bytes is shared evenly among the tables that can have rows, and half by their sizes. A
 * partitioned table stores only the definition, and keeps the whole limit in it.
 */
double *byte_shares(const List *family)
{
    int count = list_length(family);
    double *pages = palloc(sizeof(double) * count);
    double *shares = palloc(sizeof(double) * count);
    double all_pages = 0, leaves = 0;

    for (int i = 0; i < count; i++) {
        pages[i] = (double)pages_of(list_nth_oid(family, i));
        all_pages += pages[i];
        if (!is_partitioned(list_nth_oid(family, i)))
            leaves++;
    }

    for (int i = 0; i < count; i++) {
        if (is_partitioned(list_nth_oid(family, i))) {
            shares[i] = 1;
            continue;
        }
        double even = 1 / leaves;
        double by_size = all_pages > 0 ? pages[i] / all_pages : even;
        shares[i] = (even + by_size) / 2;
    }
    return shares;
}

Definition *share_of_definition(const Definition *definition, double share)
{
    Definition *copy = palloc(sizeof(Definition));

    *copy = *definition;
    /* At least a byte, since 0 is no limit. */
    if (definition->max_bytes > 0 && share < 1)
        copy->max_bytes = (int64)Max((double)definition->max_bytes * share, 1);
    return copy;
}

int64 family_bytes(const List *family, const Definition *definition)
{
    int64 bytes = 0;
    ListCell *cell;

    foreach (cell, family) {
        const StoredSynopsis *stored = catalog_find(lfirst_oid(cell), definition);

        if (stored != NULL)
            bytes += stored_bytes(stored);
    }
    return bytes;
}
