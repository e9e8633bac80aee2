#include "query/sources/stale_notices.h"

#include "access/xact.h"

#include "pg/settings.h"
#include "pg/user_table.h"

/* A client's command can hold several statements, with writes between. */
typedef struct Occasion {
    TimestampTz statement;
    CommandId command;
    Oid relid;
} Occasion;

/* One statement may look up thousands of boxes, and gets one warning. */
static bool is_first_warning(Oid relid)
{
    static Occasion last;
    Occasion now = {GetCurrentStatementStartTimestamp(), GetCurrentCommandId(false), relid};
    bool is_first = now.statement != last.statement || now.command != last.command || now.relid != last.relid;

    last = now;
    return is_first;
}

static void warn_if_stale(Oid relid, const Sources *sources)
{
    const Source *stalest = sources->stalest;

    if (stalest == NULL || stalest->changes.stale_fraction <= settings.max_staleness)
        return;

    /* One partition that has only grown does no harm, while the table as a whole is fresh. */
    if (sources->stale_share <= settings.max_staleness && stalest->changes.removed <= 0)
        return;
    if (!is_first_warning(relid))
        return;
    ereport(WARNING,
            errmsg("the synopsis of table %s is stale: about %.0f%% of its rows have changed",
                   table_label(stalest->relid), 100 * stalest->changes.stale_fraction),
            errhint("Run SELECT kde_refresh(%s).", quote_literal_cstr(table_label(relid))));
}

static void notice_if_unknown(Oid relid, const Source *source)
{
    static List *told;

    if (source == NULL || list_member_oid(told, relid))
        return;
    ereport(
        NOTICE,
        errmsg("answering as of the build, since changes to table %s are unknown: %s",
               table_label(source->relid), source->changes.unknown),
        errhint("This is said once a connection. kde_maintain and kde_refresh build such synopses again."));

    MemoryContext caller = MemoryContextSwitchTo(TopMemoryContext);
    told = lappend_oid(told, relid);
    MemoryContextSwitchTo(caller);
}

void report_staleness(Oid relid, const Sources *sources)
{
    warn_if_stale(relid, sources);
    notice_if_unknown(relid, sources->unknown);
}
