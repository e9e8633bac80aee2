#include "synopsis/tree/layout_plan.h"

#include "synopsis/common/sorting.h"
#include "synopsis/tree/layout_cells.h"
#include "synopsis/tree/tree.h"

/* Empirical: the points of the budget that buy one bucket on each axis, without cells and beside them. */
#define POINTS_PER_LONE_BUCKET 2
#define POINTS_PER_JOINT_BUCKET 4
/* plan_buckets needs room beyond its budget. */
#define MAX_BUCKET_BUDGET (MAX_HISTOGRAM_BUCKETS / 4)

/* Empirical: the points that buy one more extreme row at each end of one column. */
#define POINTS_PER_EXTREME 64
#define MIN_EXTREMES 4
/* A column is sparse if at most one row in so many lies on either side of its usual value. */
#define RARE_ONE_IN 20

static size_t bucket_budget(const TreeLayout *layout, size_t sample_size)
{
    size_t points_per_bucket = POINTS_PER_LONE_BUCKET;

    if (layout->joint)
        points_per_bucket = KDE_MAX(layout->shape.dims, POINTS_PER_JOINT_BUCKET);
    return KDE_MIN(sample_size / points_per_bucket, MAX_BUCKET_BUDGET);
}

/* Whether nearly all of the keys, but not all, are one value. */
static bool is_sparse(const Keyed *sorted, size_t count)
{
    size_t few = count / RARE_ONE_IN;

    return count > 0 && sorted[few].key == sorted[count - 1 - few].key &&
           sorted[0].key != sorted[count - 1].key;
}

static size_t extremes_wanted(const TreeLayout *layout, int a, const Keyed *sorted, size_t count,
                              size_t sample_size)
{
    size_t dims = layout->shape.dims;
    size_t usual = KDE_CLAMP(sample_size / (POINTS_PER_EXTREME * dims), MIN_EXTREMES, MAX_EXTREMES);

    /*
     * Where nearly all of a column is one value, as a cost is zero, its sums are those of the few other rows.
     * Each end of each axis may then keep so many rows that all of them hold `sample_size` values.
     */
    if (layout->joint && layout->shape.codings[a].summable && is_sparse(sorted, count))
        return KDE_CLAMP(sample_size / (2 * dims * dims), usual, MAX_EXTREMES);
    return usual;
}

/* The table has at least the sample's rows beyond the floor and the ceiling, so they start far enough in. */
static void plan_extremes(TreeLayout *layout, int a, const Keyed *sorted, size_t count, size_t sample_size)
{
    size_t wanted = extremes_wanted(layout, a, sorted, count, sample_size);

    layout->extremes = KDE_MAX(layout->extremes, wanted);
    if (count == 0)
        return;

    size_t beyond = KDE_MIN(wanted, (count - 1) / 2);
    layout->axes[a].floor = sorted[beyond].key;
    layout->axes[a].ceiling = sorted[count - 1 - beyond].key;
}

/* `sorted` has the axis's finite keys. */
static void find_ranks(const Rows *rows, const HistogramPlan *axis, int a, const Keyed *sorted, size_t finite,
                       SamplePlaces *places)
{
    size_t dims = rows->dims;
    uint32_t code = 0;

    for (size_t i = 0; i < finite; i++) {
        while (code < axis->edge_count && axis->edges[code] < sorted[i].key)
            code++;
        places->ranks[sorted[i].index * dims + a] = FIRST_CODE_RANK + code;
    }
    for (size_t i = 0; i < rows->count; i++) {
        ValueClass class = row_class(row_at(rows, i), a);
        if (class != CLASS_FINITE)
            places->ranks[i * dims + a] = special_rank(axis, class);
    }
}

static void find_quantiles(const Host *host, const Rows *rows, const HistogramPlan *axis, int a,
                           SamplePlaces *places)
{
    size_t dims = rows->dims;
    size_t rank_count = axis->edge_count + 1 + SPECIAL_CLASSES;
    uint32_t *before = KDE_NEW(host, uint32_t, rank_count + 1);

    for (size_t i = 0; i < rows->count; i++)
        before[places->ranks[i * dims + a] + 1]++;
    for (size_t rank = 0; rank < rank_count; rank++)
        before[rank + 1] += before[rank];

    for (size_t i = 0; i < rows->count; i++) {
        uint32_t rank = places->ranks[i * dims + a];
        places->quantiles[i * dims + a] = (float)(before[rank] + before[rank + 1]) / (float)(2 * rows->count);
    }
}

/* The random numbers of a training box, by their places in its sequence. Those of the axes come last. */
enum {
    DRAW_ANCHOR,
    DRAW_KIND,
    DRAW_AXIS_COUNT,
    DRAW_STRETCH,
    FIRST_AXIS_DRAW
};
enum {
    DRAW_CHOSEN,
    DRAW_ONE_END,
    DRAW_OTHER_END,
    DRAWS_PER_AXIS
};

static uint64_t draw_for_axis(uint64_t seed, size_t a, int draw)
{
    return random_at(seed, FIRST_AXIS_DRAW + DRAWS_PER_AXIS * a + draw);
}

/* Over all groups a histogram answers one axis by itself, so only boxes on more of them test the cells. */
static size_t draw_axis_count(size_t dims, bool one_group, uint64_t seed)
{
    size_t fewest = one_group || dims == 1 ? 1 : 2;
    size_t most = KDE_MIN(dims, MOST_TRAINING_AXES);

    /* A group's intervals are also fitted axis by axis, which takes many boxes on one axis. */
    if (one_group && (random_at(seed, DRAW_KIND) & 2))
        return 1;
    return fewest + random_at(seed, DRAW_AXIS_COUNT) % (most - fewest + 1);
}

/* Widens a side to a row's place. A special value stands for the nearest code. */
static void include_row(TrainingSide *side, const TreeLayout *layout, const uint32_t *ranks, size_t row)
{
    const HistogramPlan *axis = &layout->axes[side->axis];
    uint32_t rank = KDE_MAX(ranks[row * layout->shape.dims + side->axis], FIRST_CODE_RANK);
    uint32_t code = (uint32_t)KDE_MIN(rank - FIRST_CODE_RANK, axis->edge_count);
    uint32_t place = code >> training_shift(axis);

    side->low = KDE_MIN(side->low, place);
    side->high = KDE_MAX(side->high, place);
}

/* Ends are data values, as users' are. Half of the boxes are stretched over a row, so as not to be empty. */
static TrainingBox draw_training_box(const Rows *rows, const TreeLayout *layout, const uint32_t *ranks,
                                     uint64_t seed)
{
    size_t dims = layout->shape.dims;
    size_t anchor = random_at(seed, DRAW_ANCHOR) % rows->count;
    bool stretched = random_at(seed, DRAW_STRETCH) & 1;
    bool one_group = layout->labels.count > 1 && (dims == 1 || (random_at(seed, DRAW_KIND) & 1));
    size_t wanted = draw_axis_count(dims, one_group, seed);
    TrainingBox box = {.group = one_group ? (uint32_t)row_at(rows, anchor)->group : ALL_GROUPS};

    for (size_t a = 0; a < dims; a++) {
        /* Selection sampling: the chance is that of the axes still wanted among those that are left. */
        if (draw_for_axis(seed, a, DRAW_CHOSEN) % (dims - a) >= wanted)
            continue;

        TrainingSide side = {.axis = (int)a, .low = UINT32_MAX, .high = 0};
        include_row(&side, layout, ranks, draw_for_axis(seed, a, DRAW_ONE_END) % rows->count);
        include_row(&side, layout, ranks, draw_for_axis(seed, a, DRAW_OTHER_END) % rows->count);
        if (stretched)
            include_row(&side, layout, ranks, anchor);
        box.sides[box.axis_count++] = side;
        wanted--;
    }
    return box;
}

static void plan_training_boxes(const Host *host, const Sample *sample, const uint32_t *ranks,
                                TreeLayout *layout)
{
    layout->training_count = sample->rows.count > 0 ? TRAINING_BOXES : 0;
    layout->training_boxes = KDE_NEW(host, TrainingBox, TRAINING_BOXES);
    for (size_t b = 0; b < layout->training_count; b++)
        layout->training_boxes[b] =
            draw_training_box(&sample->rows, layout, ranks, random_at(~sample->seed, b));
}

/* Fills in `places` only for a joint layout. */
static KdeStatus plan_axes(const Host *host, const Rows *rows, size_t sample_size, TreeLayout *layout,
                           SamplePlaces *places)
{
    Keyed *sorted = KDE_NEW(host, Keyed, rows->count);
    Keyed *spare = KDE_NEW(host, Keyed, rows->count);

    for (int a = 0; a < layout->shape.dims; a++) {
        HistogramPlan *axis = &layout->axes[a];
        size_t finite;

        KDE_TRY(sort_axis(host, rows, a, sorted, spare, &finite));
        plan_buckets(host, sorted, finite, bucket_budget(layout, sample_size), axis);
        plan_extremes(layout, a, sorted, finite, sample_size);
        if (layout->joint) {
            find_ranks(rows, axis, a, sorted, finite, places);
            find_quantiles(host, rows, axis, a, places);
        }
    }
    return KDE_OK;
}

KdeStatus layout_plan(const Host *host, const Sample *sample, size_t sample_size, bool grouped,
                      TreeLayout *layout)
{
    bool joint = grouped || sample->shape.dims > 1;
    size_t values = joint ? sample->rows.count * sample->shape.dims : 0;
    SamplePlaces places = {.ranks = KDE_NEW(host, uint32_t, values),
                           .quantiles = KDE_NEW(host, float, values)};

    *layout = (TreeLayout){.shape = sample->shape, .joint = joint, .labels = sample->labels};
    KDE_TRY(plan_axes(host, &sample->rows, sample_size, layout, &places));
    if (!joint)
        return KDE_OK;

    plan_training_boxes(host, sample, places.ranks, layout);
    return plan_cells(host, sample, &places, KDE_MIN(sample_size / CELL_POINTS, MAX_TREE_CELLS), layout);
}
