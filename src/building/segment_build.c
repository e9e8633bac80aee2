#include "building/segment_build.h"

#include "storage/bufmgr.h"
#include "utils/rel.h"

#include "building/progress.h"
#include "pg/bandwidth_values.h"
#include "pg/bridge.h"
#include "pg/group_text.h"
#include "pg/keys.h"
#include "pg/settings.h"

#define PROBE_BLOCKS 64
#define PILOT_ROWS_PER_POINT 4
#define LARGE_PILOT_ROWS 1048576
/* Few rows from each of many blocks, because a block's rows are alike. */
#define PILOT_ROWS_PER_BLOCK 16
#define POINTS_PER_SAMPLED_BLOCK 8
#define FEWEST_SAMPLED_BLOCKS 2048
/* A smaller table is read in full even when a sample is asked for. */
#define FEWEST_PAGES_TO_SAMPLE 128

typedef struct Job {
    Host host;
    TableScan *scan;
    const Recipe *recipe;
    Remarks *remarks;
    Shape shape;
    bool refit;        /* a numeric did not fit the shape, which has been widened */
    int64 pages;       /* 0 where blocks cannot be chosen */
    double block_rows; /* estimated */
} Job;

static void note_misfits(Job *job, const Misfits *misfits)
{
    for (int a = 0; a < job->shape.dims; a++)
        if (misfits->needed[a] > job->shape.codings[a].scale && !job->shape.codings[a].floating) {
            job->shape.codings[a] = coding_with_scale(misfits->needed[a]);
            job->refit = true;
        }
}

static Sample draw_sample(Job *job, BlockChoice choice, size_t limit)
{
    Sample sample;

    do {
        job->refit = false;
        sample = sample_create(&job->shape, Min(limit, MAX_SAMPLE_SIZE), choice.seed);
        scan_pilot(job->scan, choice, &sample);
        note_misfits(job, &sample.misfits);
    } while (job->refit);
    require_few_groups(job->scan->relid, job->scan->group_by, &sample.labels);
    return sample;
}

static BlockChoice choose_blocks(const Job *job, double blocks, double rows, uint64 stream)
{
    int64 chosen = (int64)Min(ceil(blocks), (double)job->pages);
    double share = rows / Max((double)chosen * job->block_rows, 1);

    return (BlockChoice){chosen, job->pages, share < 0.5 ? share : 1, random_at(job->recipe->seed, stream)};
}

static BlockChoice every_row(const Job *job)
{
    return choose_blocks(job, (double)job->pages, HUGE_VAL, 0);
}

static bool reads_every_row(BlockChoice choice)
{
    return choice.blocks == choice.pages && choice.row_share >= 1;
}

static Bandwidth find_bandwidth(Job *job, const Sample *pilot, size_t points)
{
    Bandwidth bandwidth;

    if (job->recipe->bandwidth == NULL) {
        progress_phase("selecting the bandwidth");
        check_status(choose_bandwidth(&job->host, pilot, method_of_name(job->recipe->method), points,
                                      &bandwidth, job->remarks),
                     "the sample");
        return bandwidth;
    }
    bandwidth = bandwidth_of_array(job->recipe->bandwidth, job->shape.dims, "bandwidth");
    for (int a = 0; a < job->shape.dims; a++)
        bandwidth.width[a] *= (double)raw_per_unit(job->shape.codings[a]);
    return bandwidth;
}

static Built *keep_sample(Job *job, const Sample *sample)
{
    Bandwidth bandwidth = find_bandwidth(job, sample, job->recipe->sample_size);
    Built *built = palloc0(sizeof(Built));

    check_status(build_from_sample(&job->host, sample,
                                   job->recipe->calibrate ? SYNOPSIS_WHOLE : SYNOPSIS_TEXTBOOK,
                                   job->scan->group_by != NIL, &bandwidth, built),
                 "the sample");
    return built;
}

/* NULL if the scan met a numeric that the pilot's shape could not hold. */
static Built *calibrate(Job *job, const Sample *pilot, const Bandwidth *bandwidth, BlockChoice choice,
                        size_t points)
{
    Built *built = palloc0(sizeof(Built));
    Summary summary;
    Layout layout;

    progress_phase("planning the cells");
    check_status(layout_plan(&job->host, pilot, points, job->scan->group_by != NIL, &layout), "the sample");
    progress_phase("scanning");
    scan_summary(job->scan, choice, &layout, &summary);
    note_misfits(job, &summary.misfits);
    if (job->refit)
        return NULL;
    require_few_groups(job->scan->relid, job->scan->group_by, &summary.labels);
    progress_phase("tuning");
    check_status(build_from_summary(&job->host, &layout, &summary, bandwidth, built), "the scan's summary");
    return built;
}

static double count_rows(const Synopsis *synopsis)
{
    double rows = 0;

    for (size_t g = 0; g < synopsis->group_count; g++)
        rows += synopsis->groups[g].count;
    return rows;
}

static size_t pilot_rows(size_t points)
{
    return Max(Min(PILOT_ROWS_PER_POINT * points, LARGE_PILOT_ROWS), points);
}

static Built *build_full(Job *job)
{
    size_t points = job->recipe->sample_size, wanted = pilot_rows(points);

    if (!job->recipe->calibrate) {
        Sample sample = draw_sample(job, every_row(job), points);
        return keep_sample(job, &sample);
    }
    double blocks = (double)wanted / KDE_CLAMP(job->block_rows, 0.01, PILOT_ROWS_PER_BLOCK);
    BlockChoice choice = choose_blocks(job, blocks, (double)wanted, 0);
    Sample pilot = draw_sample(job, choice, wanted);
    /* The table is emptier than it looked, and may be small enough to keep whole. */
    if (!reads_every_row(choice) && pilot.seen <= wanted / 4)
        pilot = draw_sample(job, choice = every_row(job), wanted);
    if (reads_every_row(choice) && pilot.seen <= points)
        return keep_sample(job, &pilot);

    Bandwidth bandwidth = find_bandwidth(job, &pilot, points);
    Built *built = calibrate(job, &pilot, &bandwidth, (BlockChoice){0}, points);
    if (built != NULL && count_rows(&built->synopsis) <= (double)points) {
        pilot = draw_sample(job, every_row(job), points);
        return keep_sample(job, &pilot);
    }
    return built;
}

/* Each replicate is a synopsis of its own blocks, with its share of the points. */
static Built *build_replicate(Job *job, int replicate)
{
    size_t all_points = job->recipe->sample_size, points = Max(all_points / MAX_REPLICATES, MIN_SAMPLE_SIZE);
    double all_blocks = Min((double)Max(all_points / POINTS_PER_SAMPLED_BLOCK, FEWEST_SAMPLED_BLOCKS),
                            (double)job->pages / 2);
    BlockChoice choice = choose_blocks(job, all_blocks / MAX_REPLICATES, HUGE_VAL, replicate + 1);
    Sample pilot =
        draw_sample(job, choose_blocks(job, (double)choice.blocks, (double)pilot_rows(points), replicate + 1),
                    3 * pilot_rows(points));
    Built *built;

    if (job->recipe->calibrate) {
        Bandwidth bandwidth = find_bandwidth(job, &pilot, all_points);
        built = calibrate(job, &pilot, &bandwidth, choice, points);
    } else {
        Sample sample = draw_sample(job, choice, points);
        built = keep_sample(job, &sample);
    }
    if (built == NULL)
        return NULL;
    built->synopsis.sampling = (Sampling){
        replicate, MAX_REPLICATES, (double)job->pages / (double)(choice.blocks * MAX_REPLICATES), {0}};
    check_status(measure_clustering(&job->host, &pilot, job->block_rows, &built->synopsis.sampling),
                 "the sample");
    return built;
}

static bool should_sample(const Job *job)
{
    double rows = job->block_rows * (double)job->pages;

    if (job->pages < FEWEST_PAGES_TO_SAMPLE || rows <= 2.0 * job->recipe->sample_size)
        return false;
    return job->recipe->scan == SCAN_SAMPLE ||
           (job->recipe->scan == SCAN_AUTO && rows > settings.full_scan_limit);
}

List *build_segments(Relation table, TableScan *scan, const Recipe *recipe, Remarks *remarks)
{
    Job job = {.host = host_in(CurrentMemoryContext),
               .scan = scan,
               .recipe = recipe,
               .remarks = remarks,
               .shape.dims = list_length(scan->columns)};
    List *segments = NIL;

    for (int a = 0; a < job.shape.dims; a++) {
        const Column *column = list_nth(scan->columns, a);
        job.shape.codings[a] = coding_of_type(column->type, column->typmod);
    }
    progress_phase("sampling");
    if (table->rd_rel->relkind == RELKIND_FOREIGN_TABLE) {
        scan->pull_rows = !shard_can_summarise(scan, &job.shape);
    } else if (scan->after == NULL) {
        /* Statistics may be missing or old, and would make the synopsis depend on when ANALYZE ran. */
        job.pages = RelationGetNumberOfBlocks(table);
        BlockChoice probe = choose_blocks(&job, PROBE_BLOCKS, HUGE_VAL, MAX_REPLICATES + 1);
        job.block_rows = (double)draw_sample(&job, probe, 0).seen / (double)Max(probe.blocks, 1);
    }

    bool sampled = should_sample(&job);
    while (list_length(segments) < (sampled ? MAX_REPLICATES : 1)) {
        Built *built = sampled ? build_replicate(&job, list_length(segments)) : build_full(&job);
        if (built != NULL) {
            built->synopsis.row_count = count_rows(&built->synopsis);
            segments = lappend(segments, built);
        }
    }
    return segments;
}
