#include "maintenance/segment_build.h"

#include "storage/bufmgr.h"
#include "utils/rel.h"

#include "catalog/installation.h"
#include "maintenance/budget.h"
#include "maintenance/progress.h"
#include "maintenance/sample_draw.h"
#include "maintenance/shard_check.h"
#include "pg/bridge.h"
#include "pg/keys.h"
#include "pg/settings.h"
#include "pg/user_table.h"

/* A smaller table is read in full even when a sample is asked for. */
#define FEWEST_PAGES_TO_SAMPLE 128
#define FEWEST_ROWS_A_POINT_TO_SAMPLE 2.0
/* A synopsis that exceeds max_bytes is built again with its points divided by this. */
#define POINTS_DIVISOR 8

/* A segment between its preparation and the reading of its scan's results. */
typedef struct PreparedSegment {
    int replicate;
    SegmentTree tree;
    AggregateCall grid_call;
    List *calls; /* those of the AggregateCalls above that the scan must run */
} PreparedSegment;

/* One synopsis under way. */
typedef struct SynopsisBuild {
    BuildPlan plan;
    PreparedSegment *waiting; /* for the shared scan; NULL for a block sample */
    List *segments;           /* NewSegments */
} SynopsisBuild;

static GridShape shape_of_types(const SynopsisSpec *spec)
{
    List *keyed = list_concat_copy(spec->columns, spec->measures);
    GridShape shape = {.axes = list_length(spec->columns),
                       .columns = list_length(keyed),
                       .group_columns = list_length(spec->group_by)};

    for (int c = 0; c < shape.columns; c++) {
        const Column *column = list_nth(keyed, c);

        shape.codings[c] = coding_of_type(column->type, column->typmod);
    }
    return shape;
}

static double estimated_rows(const BuildPlan *plan)
{
    return plan->block_rows * (double)plan->pages;
}

/* Statistics may be missing or old, and would make the synopsis depend on when ANALYZE ran. */
static void read_trial_blocks(Relation table, BuildPlan *plan)
{
    plan->pages = RelationGetNumberOfBlocks(table);

    BlockChoice trial = choose_trial_blocks(plan);
    plan->block_rows = (double)count_rows_in(plan->scan, trial) / (double)Max(trial.blocks, 1);
    /* Finding numerics' scales here spares most builds a second scan. */
    if (plan->spec->measures != NIL)
        fit_measure_codings(plan, trial);
}

static SynopsisBuild *start_synopsis(Relation table, TableScan *scan, const SynopsisSpec *spec,
                                     int spec_count)
{
    SynopsisBuild *build = palloc0(sizeof(SynopsisBuild));
    BuildPlan *plan = &build->plan;
    bool wants_grids = spec->definition.calibrate || needs_grids(spec);

    *plan = (BuildPlan){.spec = spec,
                        .host = host_in(CurrentMemoryContext),
                        .scan = scan,
                        .has_grids = objects_are_from(RELEASE_1_1) && wants_grids,
                        .grid_counts_memory = budget_grid_counts_memory(spec_count),
                        .shape = shape_of_types(spec),
                        .points = budget_points(spec),
                        .tree_has_groups = spec->group_by != NIL && spec->columns != NIL};

    if (table->rd_rel->relkind == RELKIND_FOREIGN_TABLE) {
        adapt_to_shard(plan);
    } else if (scan->rows == NULL) {
        read_trial_blocks(table, plan);
        require_memory(spec, estimated_rows(plan));
    }
    return build;
}

static bool should_sample(const BuildPlan *plan)
{
    double rows = estimated_rows(plan);
    ScanMode mode = plan->spec->definition.scan;

    if (plan->pages < FEWEST_PAGES_TO_SAMPLE || rows <= FEWEST_ROWS_A_POINT_TO_SAMPLE * (double)plan->points)
        return false;
    return mode == SCAN_SAMPLE || (mode == SCAN_AUTO && rows > settings.full_scan_limit);
}

/* The tree comes first, since drawing its sample can still widen the codings. */
static PreparedSegment *prepare_segment(BuildPlan *plan, int replicate)
{
    PreparedSegment *prepared = palloc0(sizeof(PreparedSegment));

    prepared->replicate = replicate;
    prepared->tree = prepare_tree(plan, replicate);
    if (prepared->tree.layout != NULL)
        prepared->calls = lappend(prepared->calls, &prepared->tree.call);

    if (plan->has_grids) {
        prepared->grid_call = prepare_grid_counts(plan, replicate, &prepared->tree);
        prepared->calls = lappend(prepared->calls, &prepared->grid_call);
    }
    return prepared;
}

/* After the scan. NULL if a numeric did not fit: the codings are then wider for the next try. */
static NewSegment *complete_segment(BuildPlan *plan, PreparedSegment *prepared)
{
    GridCounts *counts = palloc0(sizeof(GridCounts));
    GridShape scanned = plan->shape;

    if (plan->has_grids) {
        read_grid_counts(plan, &prepared->grid_call, counts);
        if (widen_codings(plan, counts->needed_scales, 0, scanned.columns))
            return NULL;
    }

    if (prepared->tree.layout != NULL) {
        finish_tree(plan, prepared->replicate, &prepared->tree);
        if (memcmp(&plan->shape, &scanned, sizeof scanned) != 0)
            return NULL;
    }

    return finish_segment(plan, prepared->replicate, &prepared->tree, counts);
}

/* With scans of its own. The tries end, since each widens a coding, and a floating one fits every value. */
static NewSegment *build_segment(BuildPlan *plan, int replicate)
{
    BlockChoice choice = replicate == FULL_SCAN ? PLAIN_SCAN : choose_replicate(plan, replicate);
    NewSegment *segment = NULL;

    while (segment == NULL) {
        PreparedSegment *prepared = prepare_segment(plan, replicate);

        progress_phase("scanning");
        scan_table(plan->scan, choice, prepared->calls);
        segment = complete_segment(plan, prepared);
    }
    return segment;
}

static List *build_replicates(BuildPlan *plan)
{
    List *segments = NIL;

    for (int replicate = 0; replicate < MAX_REPLICATES; replicate++)
        segments = lappend(segments, build_segment(plan, replicate));
    return segments;
}

static void run_shared_scan(TableScan *scan, const List *builds)
{
    List *calls = NIL;
    ListCell *cell;

    foreach (cell, builds) {
        const SynopsisBuild *build = lfirst(cell);

        calls = list_concat(calls, build->waiting->calls);
    }
    progress_phase("scanning");
    scan_table(scan, PLAIN_SCAN, calls);

    foreach (cell, builds) {
        SynopsisBuild *build = lfirst(cell);
        NewSegment *segment = complete_segment(&build->plan, build->waiting);

        if (segment == NULL)
            segment = build_segment(&build->plan, FULL_SCAN);
        build->segments = list_make1(segment);
    }
}

static NewSynopsis sum_up(const SynopsisBuild *build)
{
    NewSynopsis made = {
        .segments = build->segments, .sample_size = (int)build->plan.points, .remarks = build->plan.remarks};
    ListCell *cell;

    foreach (cell, build->segments) {
        const NewSegment *segment = lfirst(cell);

        made.rows += segment->rows;
        made.bytes += segment->bytes;
    }
    return made;
}

/* Raises an error if the tree, with which the synopsis took `bytes`, is the smallest already. */
static void shrink_tree(BuildPlan *plan, int64 bytes)
{
    if (plan->points <= MIN_SAMPLE_SIZE || plan->shape.axes == 0)
        ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED), err_lack_of_room(),
                errmsg("max_bytes leaves %lld bytes for table %s, and its coarsest synopsis takes %lld",
                       (long long)plan->spec->definition.max_bytes, table_label(plan->scan->relid),
                       (long long)bytes),
                errhint("Raise max_bytes, or use fewer groups and measures."));

    plan->points = Max(plan->points / POINTS_DIVISOR, MIN_SAMPLE_SIZE);
    if (plan->points == MIN_SAMPLE_SIZE && plan->has_grids)
        plan->tree_has_groups = false;
}

/*
 * The grids fit themselves to what the tree leaves, so only a tree that was larger than foreseen can
 * overflow. Whoever appends listed rows holds them against what the earlier segments have left.
 */
static NewSynopsis *fit_max_bytes(SynopsisBuild *build)
{
    BuildPlan *plan = &build->plan;
    bool sampled = build->waiting == NULL;
    NewSynopsis *made = palloc(sizeof(NewSynopsis));

    *made = sum_up(build);
    if (plan->scan->rows != NULL)
        return made;

    while (exceeds_limit(&plan->spec->definition, made->bytes)) {
        shrink_tree(plan, made->bytes);
        if (sampled)
            build->segments = build_replicates(plan);
        else
            build->segments = list_make1(build_segment(plan, FULL_SCAN));
        *made = sum_up(build);
    }
    return made;
}

List *build_segments(Relation table, TableScan *scan, const List *specs)
{
    List *builds = NIL, *sharing = NIL, *made = NIL;
    ListCell *cell;

    progress_phase("sampling");
    foreach (cell, specs)
        builds = lappend(builds, start_synopsis(table, scan, lfirst(cell), list_length(specs)));

    foreach (cell, builds) {
        SynopsisBuild *build = lfirst(cell);

        if (should_sample(&build->plan)) {
            build->segments = build_replicates(&build->plan);
        } else {
            build->waiting = prepare_segment(&build->plan, FULL_SCAN);
            sharing = lappend(sharing, build);
        }
    }
    run_shared_scan(scan, sharing);

    foreach (cell, builds)
        made = lappend(made, fit_max_bytes(lfirst(cell)));
    return made;
}
