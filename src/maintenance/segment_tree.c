#include "maintenance/segment_tree.h"

#include "maintenance/budget.h"
#include "maintenance/progress.h"
#include "maintenance/sample_draw.h"
#include "pg/bandwidth_values.h"
#include "pg/bridge.h"
#include "pg/group_limits.h"
#include "pg/group_text.h"
#include "synopsis/tree/layout_format.h"
#include "synopsis/tree/layout_plan.h"
#include "synopsis/tree/tree_counts_format.h"

/* A sample that finds no more than one in so many of the rows that it was to find shows a wrong estimate. */
#define SAMPLE_SHORTFALL 4
/* A replicate's rows are chosen by an estimate, so its sample has room for this many times as many. */
#define REPLICATE_SAMPLE_ROOM 3

static Bandwidth given_bandwidth(const BuildPlan *plan)
{
    Bandwidth bandwidth = bandwidth_of_array(plan->spec->definition.bandwidth, plan->shape.axes, "bandwidth");

    for (int a = 0; a < plan->shape.axes; a++)
        bandwidth.width[a] *= (double)raw_per_unit(plan->shape.codings[a]);
    return bandwidth;
}

static Bandwidth find_bandwidth(BuildPlan *plan, const Sample *sample)
{
    const Definition *definition = &plan->spec->definition;
    Bandwidth bandwidth;

    if (definition->bandwidth != NULL)
        return given_bandwidth(plan);

    progress_phase("selecting the bandwidth");
    check_status(choose_bandwidth(&plan->host, sample, method_of_name(definition->method), plan->points,
                                  &bandwidth, &plan->remarks),
                 "the sample");
    return bandwidth;
}

/* The columns after the axes are measures, which have no width. */
static Bandwidth pad_bandwidth(const Bandwidth *bandwidth, int axes, int columns)
{
    Bandwidth padded = {.dims = columns};

    for (int a = 0; a < axes; a++) {
        padded.width[a] = bandwidth->width[a];
        memcpy(padded.correlation[a], bandwidth->correlation[a], sizeof(double) * axes);
    }
    return padded;
}

/*
 * The sample becomes the tree. It is a textbook estimator's points, or else the whole table, which is drawn
 * again with its measures if a tree's rows have room for them.
 */
static void keep_sample(BuildPlan *plan, Sample sample, SegmentTree *tree)
{
    TreeKind kind = plan->spec->definition.calibrate ? TREE_WHOLE : TREE_TEXTBOOK;

    tree->bandwidth = find_bandwidth(plan, &sample);
    tree->kept_whole = kind == TREE_WHOLE && plan->shape.columns <= KDE_MAX_DIMS;
    if (tree->kept_whole && plan->shape.columns > plan->shape.axes)
        sample = draw_axes_and_measures(plan, choose_every_row(plan), plan->points);

    Bandwidth padded = pad_bandwidth(&tree->bandwidth, plan->shape.axes, sample.shape.dims);
    tree->built = palloc0(sizeof(BuiltTree));
    check_status(build_from_sample(&plan->host, &sample, kind, plan->tree_has_groups, &padded, tree->built),
                 "the sample");
}

static void plan_cells(BuildPlan *plan, size_t points, SegmentTree *tree)
{
    tree->bandwidth = find_bandwidth(plan, &tree->sample);

    progress_phase("planning the cells");
    tree->layout = palloc(sizeof(TreeLayout));
    check_status(layout_plan(&plan->host, &tree->sample, points, plan->tree_has_groups, tree->layout),
                 "the sample");
    tree->call =
        (AggregateCall){.aggregate = "kde_scan",
                        .instructions = layout_encode(&plan->host, tree->layout),
                        .columns = columns_to_scan(plan, 0, plan->shape.axes, tree_group_columns(plan))};
}

static bool is_whole_table(const BuildPlan *plan, BlockChoice choice, const Sample *sample)
{
    return reads_every_row(choice) && sample->seen <= plan->points;
}

static bool tree_keeps_groups(const BuildPlan *plan, BlockChoice choice, const Sample *sample)
{
    /* Nothing else would tell the groups apart. */
    if (!plan->has_grids)
        return true;
    /* A table that is kept whole has no cells to pay for. */
    if (is_whole_table(plan, choice, sample) && plan->spec->definition.max_bytes == 0)
        return true;
    return budget_allows_groups(plan->spec, sample->labels.count);
}

/* A tree that cannot afford the groups is built without them. */
static Sample draw_planning_sample(BuildPlan *plan, BlockChoice choice, size_t limit)
{
    Sample sample = draw_axes(plan, choice, limit);

    if (!plan->tree_has_groups || tree_keeps_groups(plan, choice, &sample))
        return sample;
    plan->tree_has_groups = false;
    return draw_axes(plan, choice, limit);
}

static void keep_sample_of_every_row(BuildPlan *plan, SegmentTree *tree)
{
    keep_sample(plan, draw_axes(plan, choose_every_row(plan), plan->points), tree);
}

static void prepare_full_tree(BuildPlan *plan, SegmentTree *tree)
{
    if (!plan->spec->definition.calibrate) {
        keep_sample_of_every_row(plan, tree);
        return;
    }

    size_t wanted = sample_rows(plan->points);
    BlockChoice choice = choose_rows(plan, wanted);
    tree->sample = draw_planning_sample(plan, choice, wanted);

    /* The table is emptier than it looked, and may be small enough to keep whole. */
    if (!reads_every_row(choice) && tree->sample.seen <= wanted / SAMPLE_SHORTFALL) {
        choice = choose_every_row(plan);
        tree->sample = draw_planning_sample(plan, choice, wanted);
    }

    if (is_whole_table(plan, choice, &tree->sample))
        keep_sample(plan, tree->sample, tree);
    else
        plan_cells(plan, plan->points, tree);
}

/* Each replicate is a synopsis of its own blocks, with its share of the points. */
static void prepare_replicate_tree(BuildPlan *plan, int replicate, SegmentTree *tree)
{
    size_t points = Max(plan->points / MAX_REPLICATES, MIN_SAMPLE_SIZE);
    size_t wanted = sample_rows(points);
    BlockChoice choice = choose_replicate_rows(plan, replicate, wanted);

    tree->sample = draw_planning_sample(plan, choice, REPLICATE_SAMPLE_ROOM * wanted);
    if (plan->spec->definition.calibrate)
        plan_cells(plan, points, tree);
    else
        keep_sample(plan, draw_axes(plan, choose_replicate(plan, replicate), points), tree);
}

SegmentTree prepare_tree(BuildPlan *plan, int replicate)
{
    SegmentTree tree = {0};

    if (plan->shape.axes == 0)
        return tree;
    if (replicate == FULL_SCAN)
        prepare_full_tree(plan, &tree);
    else
        prepare_replicate_tree(plan, replicate, &tree);
    return tree;
}

double rows_in_tree(const Tree *tree)
{
    double rows = 0;

    for (size_t g = 0; g < tree->group_count; g++)
        rows += tree->groups[g].count;
    return rows;
}

void finish_tree(BuildPlan *plan, int replicate, SegmentTree *tree)
{
    TreeCounts counts = tree_counts_create(&plan->host, tree->layout);

    if (tree->call.result.data != NULL)
        check_status(tree_counts_decode(&plan->host, tree->call.result, &counts), "the count for the tree");
    if (widen_codings(plan, counts.misfits.needed, 0, plan->shape.axes))
        return;
    require_few_groups(plan->scan->relid, plan->spec->group_by, &counts.labels);

    progress_phase("tuning");
    tree->built = palloc0(sizeof(BuiltTree));
    check_status(build_from_tree_counts(&plan->host, tree->layout, &counts, &tree->bandwidth, tree->built),
                 "the count for the tree");

    /* The scan has shown that the table is small enough to keep whole after all. */
    if (replicate == FULL_SCAN && rows_in_tree(&tree->built->tree) <= (double)plan->points)
        keep_sample_of_every_row(plan, tree);
}
