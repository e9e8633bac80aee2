#include "maintenance/shard_check.h"

#include "maintenance/sample_draw.h"
#include "maintenance/segment_grids.h"
#include "pg/user_table.h"

static ShardAnswer ask_for_tree(const BuildPlan *plan)
{
    return ask_shard_to_run(plan->scan, empty_sample_call(plan));
}

/* A release that can count for the grids can make a tree too. */
static ShardAnswer ask_for_grids(const BuildPlan *plan)
{
    SegmentTree no_tree = {0};

    return ask_shard_to_run(plan->scan, prepare_grid_counts(plan, FULL_SCAN, &no_tree));
}

/* A shard with version 1.0 makes trees, so its rows are pulled only for a synopsis that needs grids. */
static bool tree_alone_will_do(const BuildPlan *plan)
{
    return plan->has_grids && !needs_grids(plan->spec) && ask_for_tree(plan) == SHARD_RUNS_IT;
}

void adapt_to_shard(BuildPlan *plan)
{
    if (plan->scan->pull_rows)
        return;

    ShardAnswer answer = plan->has_grids ? ask_for_grids(plan) : ask_for_tree(plan);
    if (answer == SHARD_RUNS_IT)
        return;

    if (answer == SHARD_LACKS_FUNCTION && tree_alone_will_do(plan)) {
        ereport(NOTICE,
                errmsg("building no grids for %s, whose server has version 1.0 of kdeaqp",
                       table_label(plan->scan->relid)),
                errhint("Run ALTER EXTENSION kdeaqp UPDATE there."));
        plan->has_grids = false;
    } else {
        start_pulling_rows(plan->scan, answer);
    }
}
