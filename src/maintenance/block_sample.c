/*
 * TABLESAMPLE kde_blocks(blocks, pages, row_share, seed): one block at random from each of `blocks` equal
 * stretches of the first `pages`, and a share of its rows. Unlike SYSTEM it leaves no long gap in a table
 * that is stored in a column's order, and costs nothing for the blocks that it skips.
 */
#include "pg/compat.h"

#include "access/tsmapi.h"
#include "nodes/execnodes.h"

#include "synopsis/common/value.h"

typedef struct Sampler {
    uint64 blocks, pages, seed, next;
    double row_share;
    OffsetNumber offset;
} Sampler;

static void estimate_size(PlannerInfo *root, RelOptInfo *table, List *arguments, BlockNumber *pages,
                          double *tuples)
{
    *pages = table->pages;
    *tuples = table->tuples;
}

static void begin_scan(SampleScanState *node, Datum *arguments, int count, uint32 unused_seed)
{
    int64 blocks = DatumGetInt64(arguments[0]), pages = DatumGetInt64(arguments[1]);

    if (blocks < 0 || blocks > pages || pages > MaxBlockNumber)
        ereport(ERROR, errcode(ERRCODE_INVALID_TABLESAMPLE_ARGUMENT),
                errmsg("cannot sample %lld blocks of %lld", (long long)blocks, (long long)pages));
    if (node->tsm_state == NULL)
        node->tsm_state = palloc(sizeof(Sampler));
    *(Sampler *)node->tsm_state =
        (Sampler){blocks, pages, DatumGetInt64(arguments[3]), 0, DatumGetFloat8(arguments[2]), 0};
    node->use_pagemode = DatumGetFloat8(arguments[2]) > 0.25;
}

static BlockNumber next_block(SampleScanState *node, BlockNumber pages_now)
{
    Sampler *sampler = node->tsm_state;

    if (sampler->next == sampler->blocks)
        return InvalidBlockNumber;
    uint64 block =
        (sampler->next * sampler->pages + random_at(sampler->seed, sampler->next) % sampler->pages) /
        sampler->blocks;
    sampler->next++;
    sampler->offset = InvalidOffsetNumber;
    return block < pages_now ? (BlockNumber)block : InvalidBlockNumber;
}

static OffsetNumber next_row(SampleScanState *node, BlockNumber block, OffsetNumber last)
{
    Sampler *sampler = node->tsm_state;

    while (++sampler->offset <= last)
        if (sampler->row_share >= 1 ||
            uniform_at(~sampler->seed, (uint64)block << 16 | sampler->offset) < sampler->row_share)
            return sampler->offset;
    return InvalidOffsetNumber;
}

KDE_SQL_FUNCTION(kde_blocks)
{
    TsmRoutine *routine = makeNode(TsmRoutine);

    routine->parameterTypes = list_make4_oid(INT8OID, INT8OID, FLOAT8OID, INT8OID);
    routine->repeatable_across_scans = true;
    routine->SampleScanGetSampleSize = estimate_size;
    routine->BeginSampleScan = begin_scan;
    routine->NextSampleBlock = next_block;
    routine->NextSampleTuple = next_row;
    PG_RETURN_POINTER(routine);
}
