#include "catalog/counters.h"

#include "pgstat.h"
#include "storage/bufmgr.h"
#include "utils/rel.h"

static struct {
    bool known;
    Epoch epoch;
} statement;

void counters_begin(void)
{
    statement.known = false;
    forget_collected_statistics();
}

static int64 counter(PGFunction function, Oid relid)
{
    return DatumGetInt64(DirectFunctionCall1(function, ObjectIdGetDatum(relid)));
}

Activity table_activity(Relation table)
{
    Oid relid = RelationGetRelid(table);
    int caching = begin_fresh_statistics();
    const PgStat_StatTabEntry *shared = pgstat_fetch_stat_tabentry(relid);

    end_fresh_statistics(caching);
    Activity activity = {shared != NULL ? shared->tuples_inserted : 0,
                         shared != NULL ? shared->tuples_updated : 0,
                         shared != NULL ? shared->tuples_deleted : 0,
                         RELKIND_HAS_STORAGE(table->rd_rel->relkind) ? RelationGetNumberOfBlocks(table) : 0};
    if (find_tabstat_entry(relid) != NULL) {
        activity.inserted += counter(pg_stat_get_xact_tuples_inserted, relid);
        activity.updated += counter(pg_stat_get_xact_tuples_updated, relid);
        activity.deleted += counter(pg_stat_get_xact_tuples_deleted, relid);
    }
    return activity;
}

/*
 * Resetting any table's counters marks its database. A crash, a new standby and an upgrade lose all counters
 * without that mark, but restart the archiver's too.
 */
Epoch counters_epoch(void)
{
    if (statement.known)
        return statement.epoch;
    int caching = begin_fresh_statistics();
    const PgStat_StatDBEntry *database = pgstat_fetch_stat_dbentry(MyDatabaseId);
    statement.epoch = (Epoch){database != NULL ? database->stat_reset_timestamp : 0,
                              pgstat_fetch_stat_archiver()->stat_reset_timestamp};
    end_fresh_statistics(caching);
    statement.known = true;
    return statement.epoch;
}
