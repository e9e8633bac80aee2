#include "synopsis/tree/layout.h"

#include "synopsis/common/sorting.h"

#define RARE_ONE_IN 20
#define MAX_CELLS 65536

static size_t bucket_budget(const TreeLayout *layout, size_t sample_size)
{
    size_t share = !layout->joint ? 2 : layout->shape.dims <= 4 ? 4 : (size_t)layout->shape.dims;
    return KDE_MIN(sample_size / share, MAX_HISTOGRAM_BUCKETS / 4);
}

/* Gives each sample row its rank on one axis, and the share of the sample below the middle of that rank. */
static void rank_rows(const Host *host, const Sample *sample, const TreeLayout *layout, int a,
                      const Keyed *sorted, size_t finite, uint32_t *ranks, float *quantiles)
{
    const HistogramPlan *axis = &layout->axes[a];
    size_t count = sample->rows.count, dims = layout->shape.dims,
           rank_count = axis->edge_count + 1 + SPECIAL_CLASSES;
    uint32_t *before = KDE_NEW(host, uint32_t, rank_count + 1), code = 0;

    for (size_t i = 0; i < finite; i++) {
        while (code < axis->edge_count && axis->edges[code] < sorted[i].key)
            code++;
        ranks[sorted[i].index * dims + a] = FIRST_CODE_RANK + code;
    }
    for (size_t i = 0; i < count; i++) {
        ValueClass class = row_class(row_at(&sample->rows, i), a);
        if (class != CLASS_FINITE)
            ranks[i * dims + a] = special_rank(axis, class);
        before[ranks[i * dims + a] + 1]++;
    }
    for (size_t rank = 0; rank < rank_count; rank++)
        before[rank + 1] += before[rank];
    for (size_t i = 0; i < count; i++) {
        uint32_t rank = ranks[i * dims + a];
        quantiles[i * dims + a] = (float)(before[rank] + before[rank + 1]) / (float)(2 * count);
    }
}

/* Ends are data values, as users' are. Half of the training boxes are stretched over a row, so they are not
 * empty. */
static TrainingBox draw_training_box(const Sample *sample, const TreeLayout *layout, const uint32_t *ranks,
                                     uint64_t seed)
{
    size_t count = sample->rows.count, dims = layout->shape.dims, anchor = random_at(seed, 0) % count;
    bool one_group = layout->labels.count > 1 && (dims == 1 || random_at(seed, 1) % 2);
    size_t fewest = one_group || dims == 1 ? 1 : 2;
    /* A group's intervals are also fitted axis by axis, which takes many training boxes of one axis. */
    size_t most = one_group && random_at(seed, 1) / 2 % 2 ? 1 : KDE_MIN(dims, MOST_TRAINING_AXES);
    size_t wanted = fewest + random_at(seed, 2) % (most - fewest + 1);
    TrainingBox training_box = {.group =
                                    one_group ? (uint32_t)row_at(&sample->rows, anchor)->group : ALL_GROUPS};

    for (size_t a = 0; a < dims; a++) {
        if (random_at(seed, 4 + 3 * a) % (dims - a) >= wanted)
            continue;
        const HistogramPlan *axis = &layout->axes[a];
        size_t rows[3] = {random_at(seed, 5 + 3 * a) % count, random_at(seed, 6 + 3 * a) % count, anchor};
        uint32_t low = UINT32_MAX, high = 0;
        for (size_t k = 0; k < 2 + random_at(seed, 3) % 2; k++) {
            uint32_t rank = KDE_MAX(ranks[rows[k] * dims + a], FIRST_CODE_RANK);
            uint32_t place =
                (uint32_t)KDE_MIN(rank - FIRST_CODE_RANK, axis->edge_count) >> training_shift(axis);
            low = KDE_MIN(low, place);
            high = KDE_MAX(high, place);
        }
        training_box.sides[training_box.axis_count].axis = (int)a;
        training_box.sides[training_box.axis_count].low = low;
        training_box.sides[training_box.axis_count++].high = high;
        wanted--;
    }
    return training_box;
}

/* Where nearly all of a column is one value, as a cost is zero, its sums are those of the few other rows. */
static void plan_extremes(TreeLayout *layout, int a, const Keyed *sorted, size_t count, size_t sample_size)
{
    size_t dims = layout->shape.dims, usual = KDE_CLAMP(sample_size / (64 * dims), 4, MAX_EXTREMES);
    size_t raised = KDE_CLAMP(sample_size / (2 * dims * dims), usual, MAX_EXTREMES),
           few = count / RARE_ONE_IN;
    bool sparse = layout->joint && layout->shape.codings[a].summable && count > 0 &&
                  sorted[few].key == sorted[count - 1 - few].key && sorted[0].key != sorted[count - 1].key;

    layout->extremes = KDE_MAX(layout->extremes, sparse ? raised : usual);
    if (count == 0)
        return;
    size_t beyond = KDE_MIN(sparse ? raised : usual, (count - 1) / 2);
    layout->axes[a].floor = sorted[beyond].key;
    layout->axes[a].ceiling = sorted[count - 1 - beyond].key;
}

KdeStatus layout_plan(const Host *host, const Sample *sample, size_t sample_size, bool grouped,
                      TreeLayout *layout)
{
    size_t count = sample->rows.count, dims = sample->shape.dims, finite;
    Keyed *sorted = KDE_NEW(host, Keyed, count), *spare = KDE_NEW(host, Keyed, count);

    *layout = (TreeLayout){.shape = sample->shape, .joint = grouped || dims > 1, .labels = sample->labels};

    uint32_t *ranks = KDE_NEW(host, uint32_t, layout->joint ? count * dims : 0);
    float *quantiles = KDE_NEW(host, float, layout->joint ? count *dims : 0);
    for (int a = 0; a < (int)dims; a++) {
        HistogramPlan *axis = &layout->axes[a];
        KDE_TRY(sort_axis(host, &sample->rows, a, sorted, spare, &finite));
        plan_buckets(host, sorted, finite, bucket_budget(layout, sample_size), axis);
        plan_extremes(layout, a, sorted, finite, sample_size);
        if (layout->joint)
            rank_rows(host, sample, layout, a, sorted, finite, ranks, quantiles);
    }
    if (!layout->joint)
        return KDE_OK;

    layout->training_count = count > 0 ? TRAINING_BOXES : 0;
    layout->training_boxes = KDE_NEW(host, TrainingBox, TRAINING_BOXES);
    for (size_t p = 0; p < layout->training_count; p++)
        layout->training_boxes[p] = draw_training_box(sample, layout, ranks, random_at(~sample->seed, p));
    return plan_cells(host, sample, ranks, quantiles, KDE_MIN(sample_size / CELL_POINTS, MAX_CELLS), layout);
}
