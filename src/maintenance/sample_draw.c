#include "maintenance/sample_draw.h"

#include <math.h>

#include "backend/random.h"
#include "pg/bridge.h"
#include "pg/group_limits.h"
#include "pg/group_text.h"
#include "synopsis/common/replicates.h"

/* The sizes and shares here are empirical. */
#define TRIAL_BLOCKS 64
/* Few rows from each of many blocks, because a block's rows are alike. */
#define SAMPLE_ROWS_PER_BLOCK 16
/* Keeps the number of blocks finite when the trial blocks had no rows. */
#define FEWEST_ROWS_PER_BLOCK 0.01
/* When this share of the blocks' rows is wanted, or more, all of them are read. */
#define WHOLE_BLOCK_SHARE 0.5
/* The replicates together read a block for so many points, within these limits. */
#define POINTS_PER_SAMPLED_BLOCK 8
#define FEWEST_SAMPLED_BLOCKS 2048
#define MOST_SAMPLED_SHARE 0.5

/* Choices from different streams of the seed are independent. Those from one stream have the same blocks. */
#define FULL_SCAN_STREAM 0
#define FIRST_REPLICATE_STREAM 1
#define TRIAL_STREAM (FIRST_REPLICATE_STREAM + MAX_REPLICATES)

#define ALL_ROWS HUGE_VAL

static BlockChoice choose_blocks(const BuildPlan *plan, double blocks, double rows, uint64 stream)
{
    int64 chosen = (int64)Min(ceil(blocks), (double)plan->pages);
    double share = rows / Max((double)chosen * plan->block_rows, 1);

    return (BlockChoice){.blocks = chosen,
                         .pages = plan->pages,
                         .row_share = share < WHOLE_BLOCK_SHARE ? share : 1,
                         .seed = random_at(plan->spec->definition.seed, stream)};
}

BlockChoice choose_trial_blocks(const BuildPlan *plan)
{
    return choose_blocks(plan, TRIAL_BLOCKS, ALL_ROWS, TRIAL_STREAM);
}

BlockChoice choose_every_row(const BuildPlan *plan)
{
    return choose_blocks(plan, (double)plan->pages, ALL_ROWS, FULL_SCAN_STREAM);
}

BlockChoice choose_rows(const BuildPlan *plan, size_t rows)
{
    double rows_from_each = KDE_CLAMP(plan->block_rows, FEWEST_ROWS_PER_BLOCK, SAMPLE_ROWS_PER_BLOCK);

    return choose_blocks(plan, (double)rows / rows_from_each, (double)rows, FULL_SCAN_STREAM);
}

BlockChoice choose_replicate(const BuildPlan *plan, int replicate)
{
    size_t wanted = Max(plan->points / POINTS_PER_SAMPLED_BLOCK, FEWEST_SAMPLED_BLOCKS);
    double all_blocks = Min((double)wanted, MOST_SAMPLED_SHARE * (double)plan->pages);

    return choose_blocks(plan, all_blocks / MAX_REPLICATES, ALL_ROWS, FIRST_REPLICATE_STREAM + replicate);
}

BlockChoice choose_replicate_rows(const BuildPlan *plan, int replicate, size_t rows)
{
    int64 blocks = choose_replicate(plan, replicate).blocks;

    return choose_blocks(plan, (double)blocks, (double)rows, FIRST_REPLICATE_STREAM + replicate);
}

bool reads_every_row(BlockChoice choice)
{
    return choice.blocks == choice.pages && choice.row_share >= 1;
}

/* `count` of the axes and measures, from `first` on, and some group columns. */
typedef struct SampledColumns {
    int first, count;
    const List *group_by;
} SampledColumns;

static Sample empty_sample(const BuildPlan *plan, SampledColumns columns, size_t limit, uint64 seed)
{
    Shape shape = {.dims = columns.count};

    memcpy(shape.codings, plan->shape.codings + columns.first, sizeof(Coding) * columns.count);
    return sample_create(&shape, Min(limit, MAX_SAMPLE_SIZE), seed);
}

static AggregateCall sample_call(const BuildPlan *plan, SampledColumns columns, Sample *empty)
{
    return (AggregateCall){.aggregate = "kde_pilot",
                           .instructions = sample_encode(&plan->host, empty),
                           .columns = columns_to_scan(plan, columns.first, columns.count, columns.group_by)};
}

static Sample scan_for_sample(const BuildPlan *plan, SampledColumns columns, BlockChoice choice, size_t limit)
{
    Sample sample = empty_sample(plan, columns, limit, choice.seed);
    Shape expected = sample.shape;
    AggregateCall call = sample_call(plan, columns, &sample);

    scan_table(plan->scan, choice, list_make1(&call));
    if (call.result.data != NULL)
        check_status(sample_decode(&plan->host, call.result, &sample), "the pilot sample");
    if (!same_shape(&expected, &sample.shape))
        check_status(KDE_DAMAGED, "the pilot sample");
    return sample;
}

static Sample draw_sample(BuildPlan *plan, SampledColumns columns, BlockChoice choice, size_t limit)
{
    Sample sample = scan_for_sample(plan, columns, choice, limit);

    while (widen_codings(plan, sample.misfits.needed, columns.first, columns.count))
        sample = scan_for_sample(plan, columns, choice, limit);
    if (columns.group_by != NIL)
        require_few_groups(plan->scan->relid, columns.group_by, &sample.labels);
    return sample;
}

Sample draw_axes(BuildPlan *plan, BlockChoice choice, size_t limit)
{
    SampledColumns columns = {.count = plan->shape.axes, .group_by = tree_group_columns(plan)};

    return draw_sample(plan, columns, choice, limit);
}

Sample draw_axes_and_measures(BuildPlan *plan, BlockChoice choice, size_t limit)
{
    SampledColumns columns = {.count = plan->shape.columns, .group_by = tree_group_columns(plan)};

    return draw_sample(plan, columns, choice, limit);
}

/* A sample notes the scales of all the rows that it sees, even if it keeps none. */
void fit_measure_codings(BuildPlan *plan, BlockChoice choice)
{
    SampledColumns columns = {.first = plan->shape.axes, .count = list_length(plan->spec->measures)};

    (void)draw_sample(plan, columns, choice, 0);
}

AggregateCall empty_sample_call(const BuildPlan *plan)
{
    SampledColumns columns = {.count = plan->shape.axes, .group_by = plan->spec->group_by};
    Sample empty = empty_sample(plan, columns, 0, 0);

    return sample_call(plan, columns, &empty);
}
