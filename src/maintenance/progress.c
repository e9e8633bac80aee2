#include "maintenance/progress.h"

#include "access/parallel.h"
#include "access/xact.h"
#include "nodes/execnodes.h"
#include "storage/bufmgr.h"
#include "utils/rel.h"
#include "utils/timestamp.h"

#define QUIET_MS 2000
#define REPORT_EVERY_MS 3000
#define UNKNOWN_SHARE (-1)

static struct {
    TimestampTz statement, started, reported;
    Oid relid;
    int number, of;
    const char *phase;
    BlockNumber first_block;
} progress;

void progress_start(void)
{
    progress.statement = GetCurrentStatementStartTimestamp();
    progress.started = GetCurrentTimestamp();
    progress.reported = 0;
}

void progress_table(Oid relid, int number, int of)
{
    progress.relid = relid;
    progress.number = number;
    progress.of = of;
}

static void report(double share, int interval_ms)
{
    TimestampTz now = GetCurrentTimestamp();

    if (!TimestampDifferenceExceeds(progress.started, now, QUIET_MS) ||
        !TimestampDifferenceExceeds(progress.reported, now, interval_ms))
        return;
    progress.reported = now;

    const char *place = progress.of > 1 ? psprintf(" (table %d of %d)", progress.number, progress.of) : "";
    const char *done = share >= 0 ? psprintf(", %.0f%% done", 100 * share) : "";
    ereport(NOTICE,
            errmsg("building on %s%s: %s%s", get_rel_name(progress.relid), place, progress.phase, done),
            errhidecontext(true));
}

void progress_phase(const char *phase)
{
    progress.phase = phase;
    progress.first_block = InvalidBlockNumber;
    /* Every phase of a single table is reported. Those of many tables would be too many. */
    report(UNKNOWN_SHARE, progress.of > 1 ? REPORT_EVERY_MS : 0);
}

/* The leader's place in a parallel scan is everyone's. A scan may start in the middle and wrap around. */
static double share_scanned(const ScanState *scan)
{
    BlockNumber block = ItemPointerGetBlockNumberNoCheck(&scan->ss_ScanTupleSlot->tts_tid);
    uint64 pages = Max(RelationGetNumberOfBlocks(scan->ss_currentRelation), 1);

    if (progress.first_block == InvalidBlockNumber)
        progress.first_block = block;
    return (double)((pages + block - progress.first_block) % pages) / (double)pages;
}

static bool statement_is_building(void)
{
    return progress.statement == GetCurrentStatementStartTimestamp() && progress.phase != NULL &&
           get_rel_name(progress.relid) != NULL;
}

void progress_scan(FunctionCallInfo fcinfo)
{
    PlanState *input = IsA(fcinfo->context, AggState) ? outerPlanState(fcinfo->context) : NULL;

    if (input == NULL || !statement_is_building())
        return;

    bool reads_blocks = IsA(input, SeqScanState) || IsA(input, SampleScanState);
    report(reads_blocks ? share_scanned((ScanState *)input) : UNKNOWN_SHARE, REPORT_EVERY_MS);
}
