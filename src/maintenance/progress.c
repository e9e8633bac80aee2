#include "maintenance/progress.h"

#include "access/parallel.h"
#include "access/xact.h"
#include "nodes/execnodes.h"
#include "storage/bufmgr.h"
#include "utils/rel.h"
#include "utils/timestamp.h"

#define QUIET_MS 2000
#define REPORT_EVERY_MS 3000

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

/* A negative share is one that is not known. */
static void report(double share, int interval_ms)
{
    TimestampTz now = GetCurrentTimestamp();

    if (!TimestampDifferenceExceeds(progress.started, now, QUIET_MS) ||
        !TimestampDifferenceExceeds(progress.reported, now, interval_ms))
        return;
    progress.reported = now;
    ereport(NOTICE,
            errmsg("building on %s%s: %s%s", get_rel_name(progress.relid),
                   progress.of > 1 ? psprintf(" (table %d of %d)", progress.number, progress.of) : "",
                   progress.phase, share >= 0 ? psprintf(", %.0f%% done", 100 * share) : ""),
            errhidecontext(true));
}

void progress_phase(const char *phase)
{
    progress.phase = phase;
    progress.first_block = InvalidBlockNumber;
    report(-1, progress.of > 1 ? REPORT_EVERY_MS : 0);
}

/* The leader's place in a parallel scan is everyone's. A scan may start in the middle and wrap around. */
void progress_scan(FunctionCallInfo fcinfo)
{
    PlanState *input = IsA(fcinfo->context, AggState) ? outerPlanState(fcinfo->context) : NULL;
    double share = -1;

    if (input == NULL || progress.statement != GetCurrentStatementStartTimestamp() ||
        progress.phase == NULL || get_rel_name(progress.relid) == NULL)
        return;
    if (IsA(input, SeqScanState) || IsA(input, SampleScanState)) {
        ScanState *scan = (ScanState *)input;
        BlockNumber block = ItemPointerGetBlockNumberNoCheck(&scan->ss_ScanTupleSlot->tts_tid);
        uint64 pages = Max(RelationGetNumberOfBlocks(scan->ss_currentRelation), 1);
        progress.first_block = progress.first_block == InvalidBlockNumber ? block : progress.first_block;
        share = (double)((pages + block - progress.first_block) % pages) / (double)pages;
    }
    report(share, REPORT_EVERY_MS);
}
