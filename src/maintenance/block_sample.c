/*
 * TABLESAMPLE kde_blocks(blocks, pages, row_share, seed): one block at random from each of `blocks` equal
 * stretches of the first `pages`, and a share of its rows. Unlike SYSTEM it leaves no long gap in a table
 * that is stored in a column's order, and costs nothing for the blocks that it skips.
 */
#include "pg/compat.h"

#include "access/tsmapi.h"
#include "nodes/execnodes.h"

#include "synopsis/common/value.h"

/* Checking a whole page's visibility at once pays from this share of its rows on, as in BERNOULLI. */
#define PAGE_MODE_SHARE 0.25
/* A row's place is its block's number, and then its offset in this many bits. */
#define OFFSET_BITS 16

typedef enum {
    ARGUMENT_BLOCKS,
    ARGUMENT_PAGES,
    ARGUMENT_ROW_SHARE,
    ARGUMENT_SEED
} SamplerArgument;

typedef struct Sampler {
    uint64 blocks, pages, seed;
    double row_share;
    uint64 next_stretch;
    OffsetNumber offset; /* of the last row that was tried in the block */
} Sampler;

static void estimate_size(PlannerInfo *root, RelOptInfo *table, List *arguments, BlockNumber *pages,
                          double *tuples)
{
    *pages = table->pages;
    *tuples = table->tuples;
}

static void begin_scan(SampleScanState *node, Datum *arguments, int count, uint32 unused_seed)
{
    int64 blocks = DatumGetInt64(arguments[ARGUMENT_BLOCKS]);
    int64 pages = DatumGetInt64(arguments[ARGUMENT_PAGES]);
    double row_share = DatumGetFloat8(arguments[ARGUMENT_ROW_SHARE]);

    if (blocks < 0 || blocks > pages || pages > MaxBlockNumber)
        ereport(ERROR, errcode(ERRCODE_INVALID_TABLESAMPLE_ARGUMENT),
                errmsg("cannot sample %lld blocks of %lld", (long long)blocks, (long long)pages));

    if (node->tsm_state == NULL)
        node->tsm_state = palloc(sizeof(Sampler));
    *(Sampler *)node->tsm_state = (Sampler){.blocks = blocks,
                                            .pages = pages,
                                            .seed = DatumGetInt64(arguments[ARGUMENT_SEED]),
                                            .row_share = row_share};
    node->use_pagemode = row_share > PAGE_MODE_SHARE;
}

/*
 * Cut each block into `blocks` equal parts, so that a stretch is a whole number of parts: `pages` of them.
 * One part is drawn from each stretch, and its block is read. Every block then comes up blocks / pages times
 * on average.
 */
static BlockNumber next_block(SampleScanState *node, BlockNumber pages_now)
{
    Sampler *sampler = node->tsm_state;
    uint64 stretch = sampler->next_stretch;

    if (stretch == sampler->blocks)
        return InvalidBlockNumber;

    uint64 part = stretch * sampler->pages + random_at(sampler->seed, stretch) % sampler->pages;
    uint64 block = part / sampler->blocks;
    sampler->next_stretch++;
    sampler->offset = InvalidOffsetNumber;
    return block < pages_now ? (BlockNumber)block : InvalidBlockNumber;
}

/* The seed is inverted, to keep these draws apart from those of the blocks. */
static inline bool takes_row(const Sampler *sampler, BlockNumber block, OffsetNumber offset)
{
    uint64 place = ((uint64)block << OFFSET_BITS) | offset;

    return sampler->row_share >= 1 || uniform_at(~sampler->seed, place) < sampler->row_share;
}

static OffsetNumber next_row(SampleScanState *node, BlockNumber block, OffsetNumber last)
{
    Sampler *sampler = node->tsm_state;

    for (sampler->offset++; sampler->offset <= last; sampler->offset++)
        if (takes_row(sampler, block, sampler->offset))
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
