#include "maintenance/segment_build.h"

#include "storage/bufmgr.h"
#include "utils/rel.h"

#include "maintenance/budget.h"
#include "maintenance/progress.h"
#include "pg/bandwidth_values.h"
#include "pg/bridge.h"
#include "pg/group_text.h"
#include "pg/keys.h"
#include "pg/settings.h"
#include "pg/zones.h"
#include "synopsis/grid/grid_choice.h"
#include "synopsis/grid/grid_format.h"
#include "synopsis/segment/segment_assembly.h"
#include "synopsis/segment/segment_format.h"
#include "synopsis/tree/tree_dependence.h"
#include "synopsis/tree/tree_format.h"

#define PROBE_BLOCKS 64
/* Few rows from each of many blocks, because a block's rows are alike. */
#define SAMPLE_ROWS_PER_BLOCK 16
#define POINTS_PER_SAMPLED_BLOCK 8
#define FEWEST_SAMPLED_BLOCKS 2048
/* A smaller table is read in full even when a sample is asked for. */
#define FEWEST_PAGES_TO_SAMPLE 128
/* Grids follow a zone's clock from 1970 to 2100, and its nearest offset outside those years. */
#define ZONE_FROM (-30 * 366 * USECS_PER_DAY)
#define ZONE_TO (100 * 366 * USECS_PER_DAY)
/* A foreign table's size is not known. */
#define GUESSED_ROW_BYTES 60

/* One order under way. A segment is prepared from samples, then scanned for, and then finished. */
typedef struct Job {
    Host host;
    TableScan *scan;
    SynopsisSpec *spec;
    GridShape shape;
    size_t points, grid_counts_memory;
    bool has_grids, tree_has_groups;
    bool refit;        /* a numeric did not fit the shape, which has been widened */
    int64 pages;       /* 0 where blocks cannot be chosen */
    double block_rows; /* estimated */
    /* Of the segment under way: */
    Sample sample;
    Bandwidth bandwidth;
    TreeLayout *layout; /* NULL if the tree needs no scan */
    BuiltTree *built;
    bool kept_whole;
    AggregateCall tree_call, grid_call;
} Job;

static void note_misfits(Job *job, const uint8_t *needed_scales, int first, int count)
{
    for (Coding *coding = job->shape.codings + first; count-- > 0; coding++, needed_scales++)
        if (*needed_scales > coding->scale && !coding->floating) {
            *coding = coding_with_scale(*needed_scales);
            job->refit = true;
        }
}

static Sample empty_sample(const Job *job, int first, int count, size_t limit, uint64 seed)
{
    Shape shape = {.dims = count};

    memcpy(shape.codings, job->shape.codings + first, sizeof(Coding) * count);
    return sample_create(&shape, Min(limit, MAX_SAMPLE_SIZE), seed);
}

static List *scanned_columns(const Job *job, int first, int count, bool with_groups)
{
    List *keyed = list_truncate(
        list_copy_tail(list_concat_copy(job->spec->columns, job->spec->measures), first), count);
    return with_groups ? list_concat(keyed, job->spec->group_by) : keyed;
}

/* Of `count` of the axes and measures, from `first` on. */
static Sample draw_columns(Job *job, int first, int count, bool with_groups, BlockChoice choice, size_t limit)
{
    Sample sample;

    do {
        job->refit = false;
        sample = empty_sample(job, first, count, limit, choice.seed);
        Shape expected = sample.shape;
        AggregateCall call = {"kde_pilot",
                              sample_encode(&job->host, &sample),
                              scanned_columns(job, first, count, with_groups),
                              {0}};
        scan_table(job->scan, choice, list_make1(&call));
        if (call.result.data != NULL)
            check_status(sample_decode(&job->host, call.result, &sample), "the pilot sample");
        check_status(same_shape(&expected, &sample.shape) ? KDE_OK : KDE_DAMAGED, "the pilot sample");
        note_misfits(job, sample.misfits.needed, first, count);
    } while (job->refit);
    if (with_groups)
        require_few_groups(job->scan->relid, job->spec->group_by, &sample.labels);
    return sample;
}

static Sample draw_sample(Job *job, BlockChoice choice, size_t limit)
{
    return draw_columns(job, 0, job->shape.axes, job->tree_has_groups, choice, limit);
}

/* A tree that cannot afford the groups is built without them. */
static void draw_planning_sample(Job *job, BlockChoice choice, size_t limit, bool may_keep_whole)
{
    job->sample = draw_sample(job, choice, limit);
    if (job->tree_has_groups && job->has_grids &&
        !budget_allows_groups(job->spec, job->sample.labels.count) &&
        !(may_keep_whole && job->sample.seen <= job->points && job->spec->definition.max_bytes == 0)) {
        job->tree_has_groups = false;
        job->sample = draw_sample(job, choice, limit);
    }
}

static BlockChoice choose_blocks(const Job *job, double blocks, double rows, uint64 stream)
{
    int64 chosen = (int64)Min(ceil(blocks), (double)job->pages);
    double share = rows / Max((double)chosen * job->block_rows, 1);

    return (BlockChoice){chosen, job->pages, share < 0.5 ? share : 1,
                         random_at(job->spec->definition.seed, stream)};
}

static BlockChoice every_row(const Job *job)
{
    return choose_blocks(job, (double)job->pages, HUGE_VAL, 0);
}

static bool reads_every_row(BlockChoice choice)
{
    return choice.blocks == choice.pages && choice.row_share >= 1;
}

static Bandwidth find_bandwidth(Job *job, const Sample *sample)
{
    const Definition *definition = &job->spec->definition;
    Bandwidth bandwidth;

    if (definition->bandwidth == NULL) {
        progress_phase("selecting the bandwidth");
        check_status(choose_bandwidth(&job->host, sample, method_of_name(definition->method), job->points,
                                      &bandwidth, &job->spec->remarks),
                     "the sample");
        return bandwidth;
    }
    bandwidth = bandwidth_of_array(definition->bandwidth, job->shape.axes, "bandwidth");
    for (int a = 0; a < job->shape.axes; a++)
        bandwidth.width[a] *= (double)raw_per_unit(job->shape.codings[a]);
    return bandwidth;
}

/* The sample becomes the tree: a textbook estimator's points, or a whole table, with its measures if they
 * fit. */
static void keep_sample(Job *job, Sample sample)
{
    bool whole = job->spec->definition.calibrate;

    job->bandwidth = find_bandwidth(job, &sample);
    job->kept_whole = whole && job->shape.columns <= KDE_MAX_DIMS;
    if (job->kept_whole && job->shape.columns > job->shape.axes)
        sample = draw_columns(job, 0, job->shape.columns, job->tree_has_groups, every_row(job), job->points);
    Bandwidth padded = {.dims = sample.shape.dims};
    for (int a = 0; a < job->shape.axes; a++) {
        padded.width[a] = job->bandwidth.width[a];
        memcpy(padded.correlation[a], job->bandwidth.correlation[a], sizeof(double) * job->shape.axes);
    }
    job->built = palloc0(sizeof(BuiltTree));
    check_status(build_from_sample(&job->host, &sample, whole ? TREE_WHOLE : TREE_TEXTBOOK,
                                   job->tree_has_groups, &padded, job->built),
                 "the sample");
}

static void plan_cells(Job *job, size_t points)
{
    job->bandwidth = find_bandwidth(job, &job->sample);
    progress_phase("planning the cells");
    job->layout = palloc(sizeof(TreeLayout));
    check_status(layout_plan(&job->host, &job->sample, points, job->tree_has_groups, job->layout),
                 "the sample");
}

static void prepare_full_tree(Job *job)
{
    size_t wanted = sample_rows(job->points);

    if (!job->spec->definition.calibrate) {
        keep_sample(job, draw_sample(job, every_row(job), job->points));
        return;
    }
    double blocks = (double)wanted / KDE_CLAMP(job->block_rows, 0.01, SAMPLE_ROWS_PER_BLOCK);
    BlockChoice choice = choose_blocks(job, blocks, (double)wanted, 0);
    draw_planning_sample(job, choice, wanted, reads_every_row(choice));
    /* The table is emptier than it looked, and may be small enough to keep whole. */
    if (!reads_every_row(choice) && job->sample.seen <= wanted / 4)
        draw_planning_sample(job, choice = every_row(job), wanted, true);
    if (reads_every_row(choice) && job->sample.seen <= job->points)
        keep_sample(job, job->sample);
    else
        plan_cells(job, job->points);
}

static BlockChoice replicate_blocks(const Job *job, int replicate)
{
    double all_blocks = Min((double)Max(job->points / POINTS_PER_SAMPLED_BLOCK, FEWEST_SAMPLED_BLOCKS),
                            (double)job->pages / 2);
    return choose_blocks(job, all_blocks / MAX_REPLICATES, HUGE_VAL, replicate + 1);
}

/* Each replicate is a synopsis of its own blocks, with its share of the points. */
static void prepare_replicate_tree(Job *job, int replicate)
{
    size_t points = Max(job->points / MAX_REPLICATES, MIN_SAMPLE_SIZE);
    BlockChoice choice = replicate_blocks(job, replicate);

    draw_planning_sample(
        job, choose_blocks(job, (double)choice.blocks, (double)sample_rows(points), replicate + 1),
        3 * sample_rows(points), false);
    if (job->spec->definition.calibrate)
        plan_cells(job, points);
    else
        keep_sample(job, draw_sample(job, choice, points));
}

/* The size of a foreign table is known only once it has been read. */
static size_t pair_bytes(const Job *job)
{
    return budget_pair_bytes(job->spec, job->points,
                             job->pages > 0 ? job->spec->table_bytes
                                            : (double)job->sample.seen * GUESSED_ROW_BYTES);
}

/* A shard may have a version that cannot note them. */
static void ask_for_spellings(const Job *job, GridCounts *counts)
{
    List *columns = scanned_columns(job, 0, job->shape.columns, false);
    ListCell *cell;

    if (get_rel_relkind(job->scan->relid) == RELKIND_FOREIGN_TABLE)
        return;
    foreach (cell, columns) {
        const Column *column = lfirst(cell);
        if (spelling_of_type(column->type, column->typmod) == SPELLING_NO_VALUES)
            counts->spellings[foreach_current_index(cell)] = SPELLING_NO_VALUES;
    }
}

static AggregateCall grid_call(Job *job, int64 pages)
{
    const pg_tz *rules = job->spec->definition.time_zone != NULL ? pg_tzset(job->spec->definition.time_zone)
                                                                 : job->spec->session_zone;
    Zone zone = {.offsets = palloc0(sizeof(int64))};
    unsigned zoned = 0;
    GridCounts counts;

    for (int a = 0; a < job->shape.axes; a++)
        zoned |= (unsigned)(((const Column *)list_nth(job->spec->columns, a))->type == TIMESTAMPTZOID) << a;
    if (zoned != 0 && rules != NULL)
        (void)zone_between(rules, ZONE_FROM, ZONE_TO, &zone);
    grid_counts_init(&counts, &job->shape, zoned, zone, job->grid_counts_memory);
    ask_for_spellings(job, &counts);
    /* Cells that could never be stored are worth counting only for the grids by fewer columns that they add
     * up to. */
    if (job->pages > 0 && job->shape.group_columns <= 1)
        grid_counts_limit_cells(
            &counts,
            budget_grid_bytes(job->spec, 0, job->shape.axes >= FEWEST_PAIRED_AXES ? pair_bytes(job) : 0));
    /* A block sample's replicates are too small for pairs. */
    if (job->layout != NULL && pages == job->pages)
        check_status(pairs_plan(&job->host, &job->sample.rows, pair_bytes(job), &counts.pairs), "the sample");
    if (job->layout != NULL)
        check_status(
            grid_counts_start_from_sample(&job->host, &counts, &job->sample,
                                          Max(job->block_rows * (double)pages, (double)job->sample.seen)),
            "the sample");
    return (AggregateCall){"kde_census",
                           grid_counts_encode(&job->host, &counts),
                           scanned_columns(job, 0, job->shape.columns, true),
                           {0}};
}

/* A replicate of -1 is a scan of every row. Returns the AggregateCalls that the scan must run. */
static List *prepare_segment(Job *job, int replicate)
{
    List *calls = NIL;

    job->layout = NULL;
    job->built = NULL;
    job->kept_whole = false;
    if (job->shape.axes > 0 && replicate < 0)
        prepare_full_tree(job);
    else if (job->shape.axes > 0)
        prepare_replicate_tree(job, replicate);
    if (job->layout != NULL) {
        job->tree_call = (AggregateCall){"kde_scan",
                                         layout_encode(&job->host, job->layout),
                                         scanned_columns(job, 0, job->shape.axes, job->tree_has_groups),
                                         {0}};
        calls = lappend(calls, &job->tree_call);
    }
    if (job->has_grids) {
        job->grid_call =
            grid_call(job, replicate >= 0 ? replicate_blocks(job, replicate).blocks : job->pages);
        calls = lappend(calls, &job->grid_call);
    }
    return calls;
}

static double count_rows(const Tree *synopsis)
{
    double rows = 0;

    for (size_t g = 0; g < synopsis->group_count; g++)
        rows += synopsis->groups[g].count;
    return rows;
}

static void finish_tree(Job *job, int replicate)
{
    TreeCounts counts = tree_counts_create(&job->host, job->layout);

    if (job->tree_call.result.data != NULL)
        check_status(tree_counts_decode(&job->host, job->tree_call.result, &counts), "the scan's summary");
    note_misfits(job, counts.misfits.needed, 0, job->shape.axes);
    if (job->refit)
        return;
    require_few_groups(job->scan->relid, job->spec->group_by, &counts.labels);
    progress_phase("tuning");
    job->built = palloc0(sizeof(BuiltTree));
    check_status(build_from_tree_counts(&job->host, job->layout, &counts, &job->bandwidth, job->built),
                 "the scan's summary");
    if (replicate < 0 && count_rows(&job->built->tree) <= (double)job->points)
        keep_sample(job, draw_sample(job, every_row(job), job->points));
}

static Sampling find_sampling(Job *job, int replicate)
{
    if (replicate < 0)
        return (Sampling){.weight = 1};
    Sampling sampling = {replicate,
                         MAX_REPLICATES,
                         (double)job->pages /
                             (double)(replicate_blocks(job, replicate).blocks * MAX_REPLICATES),
                         {0}};
    if (job->built != NULL)
        check_status(measure_clustering(&job->host, &job->sample, job->block_rows, &sampling), "the sample");
    if (!job->tree_has_groups && job->spec->group_by != NIL)
        sampling.clustering[job->shape.axes] = job->block_rows;
    return sampling;
}

static ArrayType *bandwidth_in_units(const Job *job)
{
    Bandwidth bandwidth = job->bandwidth;
    double matrix[KDE_MAX_DIMS * KDE_MAX_DIMS];

    for (int a = 0; a < bandwidth.dims; a++)
        bandwidth.width[a] /= (double)raw_per_unit(job->shape.codings[a]);
    bandwidth_to_matrix(&bandwidth, matrix);
    return DatumGetArrayTypeP(array_of_doubles(matrix, bandwidth.dims, bandwidth.dims));
}

static void add_label_texts(NewSegment *segment, const Bytes *labels, size_t count, int columns)
{
    for (size_t g = 0; g < count; g++) {
        segment->group_texts = append_label_texts(segment->group_texts, labels[g], columns);
        segment->bytes += (int64)labels[g].size;
    }
}

/* Returns the rows counted. */
static double encode_with_grids(Job *job, GridCounts *counts, Sampling sampling, NewSegment *segment)
{
    Bytes tree = job->built != NULL ? tree_encode(&job->host, &job->built->tree) : (Bytes){0};
    size_t parts = Max(sampling.replicates, 1);
    BuiltTree *grouped = job->tree_has_groups ? job->built : NULL;
    size_t tree_groups = grouped != NULL ? grouped->tree.group_count : 0;
    Dictionaries dictionaries;
    double rows = 0;

    require_few_groups(job->scan->relid, job->spec->group_by, &counts->labels);
    for (size_t i = 0; i < counts->tables[0].count; i++)
        rows += (double)count_cell(counts, &counts->tables[0], i)->rows;
    if (job->pages == 0 && job->scan->rows == NULL)
        job->spec->table_bytes = rows * GUESSED_ROW_BYTES;
    check_status(dictionaries_of_labels(&job->host, counts->shape.group_columns,
                                        grouped != NULL ? grouped->labels : NULL, tree_groups,
                                        &counts->labels, &dictionaries),
                 "a census");
    for (int c = 0; c < dictionaries.columns; c++)
        add_label_texts(segment, dictionaries.values[c].items, dictionaries.values[c].count, 1);
    /* Each group of the tree is listed once more, in about two bytes a column. */
    size_t listed = 2 * tree_groups * dictionaries.columns;
    Bytes pairs = job->built != NULL && job->built->tree.kind == TREE_CELLS
                      ? pairs_finish(&job->host, &counts->pairs, &job->sample.rows, pair_bytes(job))
                      : (Bytes){0};
    if (pairs.size > 0)
        check_status(measure_dependence_by_pairs(&job->host, &job->built->tree, &counts->pairs), "a census");
    /* Until the update, what is stored can still be read by the release that the objects are from. */
    SegmentParts all = {
        objects_are_from(RELEASE_1_2) ? FORMAT_VERSION : FIRST_FORMAT_WITH_GRIDS,
        job->built,
        tree,
        job->tree_has_groups,
        job->kept_whole,
        counts,
        sampling,
        budget_grid_bytes(job->spec, parts * (tree.size + listed + segment->bytes), pairs.size) / parts,
        pairs};
    progress_phase("choosing the grids");
    check_status(assemble_segment(&job->host, &all, &dictionaries, &segment->content), "a census");
    return rows;
}

/* False if the scan met a numeric that the shape could not hold, and must be run again. */
static bool finish_segment(Job *job, int replicate)
{
    NewSegment *segment = palloc0(sizeof(NewSegment));
    GridCounts *counts = palloc0(sizeof(GridCounts));
    GridShape scanned = job->shape;
    SynopsisSpec *spec = job->spec;
    double rows;

    job->refit = false;
    if (job->has_grids) {
        const AggregateCall *call = &job->grid_call;
        check_status(grid_counts_decode(
                         &job->host, call->result.data != NULL ? call->result : call->instructions, counts),
                     "a census");
        check_status(memcmp(&counts->shape, &scanned, sizeof scanned) == 0 ? KDE_OK : KDE_DAMAGED,
                     "a census");
        note_misfits(job, counts->needed_scales, 0, scanned.columns);
    }
    if (job->layout != NULL && !job->refit)
        finish_tree(job, replicate);
    if (memcmp(&job->shape, &scanned, sizeof scanned) != 0)
        return false;
    Sampling sampling = find_sampling(job, replicate);
    if (job->built != NULL) {
        job->built->tree.sampling = sampling;
        segment->bandwidth = bandwidth_in_units(job);
    }
    if (job->has_grids || job->built == NULL) {
        rows = encode_with_grids(job, counts, sampling, segment);
    } else {
        rows = count_rows(&job->built->tree);
        segment->content = tree_encode(&job->host, &job->built->tree);
        add_label_texts(segment, job->built->labels, job->built->tree.group_count,
                        list_length(spec->group_by));
    }
    segment->sampled = replicate >= 0;
    spec->rows += segment->rows = llround(rows * sampling.weight);
    spec->bytes += segment->bytes += (int64)segment->content.size;
    spec->segments = lappend(spec->segments, segment);
    return true;
}

static void build_alone(Job *job, int replicate)
{
    do {
        List *calls = prepare_segment(job, replicate);
        progress_phase("scanning");
        scan_table(job->scan, replicate >= 0 ? replicate_blocks(job, replicate) : (BlockChoice){0}, calls);
    } while (!finish_segment(job, replicate));
}

static bool should_sample(const Job *job)
{
    double rows = job->block_rows * (double)job->pages;
    ScanMode mode = job->spec->definition.scan;

    if (job->pages < FEWEST_PAGES_TO_SAMPLE || rows <= 2.0 * (double)job->points)
        return false;
    return mode == SCAN_SAMPLE || (mode == SCAN_AUTO && rows > settings.full_scan_limit);
}

static ShardAnswer ask_for_tree(const Job *job)
{
    Sample empty = empty_sample(job, 0, job->shape.axes, 0, 0);
    AggregateCall call = {.aggregate = "kde_pilot",
                          .instructions = sample_encode(&job->host, &empty),
                          .columns = scanned_columns(job, 0, job->shape.axes, true)};

    return ask_shard_to_run(job->scan, call);
}

/* A shard with version 1.0 makes trees, so the rows are pulled only for a synopsis that cannot do without
 * grids. */
static void ask_shard(Job *job, bool needs_grids)
{
    if (job->scan->pull_rows)
        return;
    ShardAnswer answer = job->has_grids ? ask_shard_to_run(job->scan, grid_call(job, 0)) : ask_for_tree(job);
    if (answer == SHARD_LACKS_FUNCTION && job->has_grids && !needs_grids &&
        ask_for_tree(job) == SHARD_RUNS_IT) {
        ereport(NOTICE,
                errmsg("building no grids for %s, whose server has version 1.0 of kdeaqp",
                       table_label(job->scan->relid)),
                errhint("Run ALTER EXTENSION kdeaqp UPDATE there."));
        job->has_grids = false;
    } else if (answer != SHARD_RUNS_IT) {
        start_pulling_rows(job->scan, answer);
    }
}

static Job *start_job(Relation table, TableScan *scan, SynopsisSpec *spec, int spec_count)
{
    List *keyed = list_concat_copy(spec->columns, spec->measures);
    bool needs_grids = spec->columns == NIL || spec->measures != NIL;
    Job *job = palloc(sizeof(Job));

    *job = (Job){.host = host_in(CurrentMemoryContext),
                 .scan = scan,
                 .spec = spec,
                 .shape = {.axes = list_length(spec->columns),
                           .columns = list_length(keyed),
                           .group_columns = list_length(spec->group_by)},
                 .points = budget_points(spec),
                 .grid_counts_memory = budget_grid_counts_memory(spec_count),
                 .has_grids = objects_are_from(RELEASE_1_1) && (spec->definition.calibrate || needs_grids),
                 .tree_has_groups = spec->group_by != NIL && spec->columns != NIL};
    for (int c = 0; c < job->shape.columns; c++) {
        const Column *column = list_nth(keyed, c);
        job->shape.codings[c] = coding_of_type(column->type, column->typmod);
    }
    if (table->rd_rel->relkind == RELKIND_FOREIGN_TABLE) {
        ask_shard(job, needs_grids);
    } else if (scan->rows == NULL) {
        /* Statistics may be missing or old, and would make the synopsis depend on when ANALYZE ran. */
        job->pages = RelationGetNumberOfBlocks(table);
        BlockChoice probe = choose_blocks(job, PROBE_BLOCKS, HUGE_VAL, MAX_REPLICATES + 1);
        job->block_rows = (double)count_rows_in(scan, probe) / (double)Max(probe.blocks, 1);
        /* Finding numerics' scales here spares most builds a second scan. */
        if (spec->measures != NIL)
            (void)draw_columns(job, job->shape.axes, list_length(spec->measures), false, probe, 0);
        require_memory(spec, job->block_rows * (double)job->pages);
    }
    return job;
}

/* The grids fit themselves to what the tree leaves, so only a tree that was larger than foreseen can
 * overflow. */
static void fit_max_bytes(Job *job)
{
    SynopsisSpec *spec = job->spec;

    while (exceeds_limit(&spec->definition, spec->bytes) && job->scan->rows == NULL) {
        if (job->points <= MIN_SAMPLE_SIZE || job->shape.axes == 0)
            ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED), err_lack_of_room(),
                    errmsg("max_bytes leaves %lld bytes for table %s, and its coarsest synopsis takes %lld",
                           (long long)spec->definition.max_bytes, table_label(job->scan->relid),
                           (long long)spec->bytes),
                    errhint("Raise max_bytes, or use fewer groups and measures."));
        bool sampled = ((NewSegment *)linitial(spec->segments))->sampled;
        job->points = Max(job->points / 8, MIN_SAMPLE_SIZE);
        job->tree_has_groups &= job->points > MIN_SAMPLE_SIZE || !job->has_grids;
        spec->segments = NIL;
        spec->rows = spec->bytes = 0;
        for (int r = 0; r < (sampled ? MAX_REPLICATES : 1); r++)
            build_alone(job, sampled ? r : -1);
    }
    spec->definition.sample_size = (int)job->points;
}

void build_segments(Relation table, TableScan *scan, const List *specs)
{
    List *jobs = NIL, *sharing = NIL, *calls = NIL;
    ListCell *cell;

    progress_phase("sampling");
    foreach (cell, specs)
        jobs = lappend(jobs, start_job(table, scan, lfirst(cell), list_length(specs)));
    foreach (cell, jobs) {
        if (!should_sample(lfirst(cell))) {
            sharing = lappend(sharing, lfirst(cell));
            calls = list_concat(calls, prepare_segment(lfirst(cell), -1));
            continue;
        }
        for (int replicate = 0; replicate < MAX_REPLICATES; replicate++)
            build_alone(lfirst(cell), replicate);
    }
    progress_phase("scanning");
    scan_table(scan, (BlockChoice){0}, calls);
    foreach (cell, sharing)
        if (!finish_segment(lfirst(cell), -1))
            build_alone(lfirst(cell), -1);
    foreach (cell, jobs)
        fit_max_bytes(lfirst(cell));
}
