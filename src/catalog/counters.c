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

int64 read_counter(PGFunction function, Oid relid)
{
    return DatumGetInt64(DirectFunctionCall1(function, ObjectIdGetDatum(relid)));
}

Activity table_activity(Relation table)
{
    Oid relid = RelationGetRelid(table);
    Activity activity = {0};

    int caching = begin_fresh_statistics();
    const PgStat_StatTabEntry *shared = pgstat_fetch_stat_tabentry(relid);
    end_fresh_statistics(caching);

    if (shared != NULL) {
        activity.inserted = shared->tuples_inserted;
        activity.updated = shared->tuples_updated;
        activity.deleted = shared->tuples_deleted;
    }
    if (RELKIND_HAS_STORAGE(table->rd_rel->relkind))
        activity.pages = RelationGetNumberOfBlocks(table);

    /* What this connection has not yet reported. */
    if (find_tabstat_entry(relid) != NULL) {
        activity.inserted += read_counter(pg_stat_get_xact_tuples_inserted, relid);
        activity.updated += read_counter(pg_stat_get_xact_tuples_updated, relid);
        activity.deleted += read_counter(pg_stat_get_xact_tuples_deleted, relid);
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
    statement.epoch.database_reset = database != NULL ? database->stat_reset_timestamp : 0;
    statement.epoch.server_reset = pgstat_fetch_stat_archiver()->stat_reset_timestamp;
    end_fresh_statistics(caching);
    statement.known = true;
    return statement.epoch;
}
