#include "synopsis/tree/tree_bandwidth.h"

#include <float.h>

/* The most points that a selector gets. Cross-validation of several columns takes time in their square. */
#define QUADRATIC_POINTS 2048
#define LINEAR_POINTS 262144

/* A selector, and the axes of the sample that it is run on. */
typedef struct Choice {
    const Sample *sample;
    Method method;
    size_t sample_size;
    int dims;
    int axes[KDE_MAX_DIMS];
} Choice;

static bool is_usable(const Choice *choice, const Row *row)
{
    for (int k = 0; k < choice->dims; k++)
        if (row_class(row, choice->axes[k]) != CLASS_FINITE)
            return false;
    return true;
}

static size_t count_usable_rows(const Choice *choice)
{
    const Rows *rows = &choice->sample->rows;
    size_t usable = 0;

    for (size_t i = 0; i < rows->count; i++)
        if (is_usable(choice, row_at(rows, i)))
            usable++;
    return usable;
}

/* A bandwidth is blind to a shift, so integers are counted from one row's, and large ones stay apart. */
static void copy_point(const Choice *choice, const Row *row, const Row *origin, double *point)
{
    for (int k = 0; k < choice->dims; k++) {
        int axis = choice->axes[k];

        if (choice->sample->shape.codings[axis].floating)
            point[k] = double_of_key(row->keys[axis]);
        else
            point[k] = (double)((Real)row->keys[axis] - (Real)origin->keys[axis]);
    }
}

/* A uniform sample of the rows that are finite on all the axes. */
static Data draw_points(const Host *host, const Choice *choice, size_t most)
{
    const Sample *sample = choice->sample;
    size_t rows_left = count_usable_rows(choice);
    size_t wanted = KDE_MIN(most, rows_left);
    size_t value_count = wanted * choice->dims;
    double *values = KDE_NEW(host, double, value_count);
    const Row *origin = NULL;
    size_t count = 0;

    for (size_t i = 0; count < wanted; i++) {
        const Row *row = row_at(&sample->rows, i);

        if (!is_usable(choice, row))
            continue;

        /* Selection sampling: the chance is that of the rows still wanted among those that are left. */
        bool drawn = uniform_at(sample->seed + 1, i) * (double)rows_left < (double)(wanted - count);
        rows_left--;
        if (!drawn)
            continue;
        if (origin == NULL)
            origin = row;
        copy_point(choice, row, origin, &values[count * choice->dims]);
        count++;
    }
    return (Data){values, count, choice->dims};
}

/* The best width for n points in d dimensions is in proportion to one over this, n^(1 / (d + 4)). */
static double width_divisor(size_t points, int dims)
{
    return pow((double)points, 1.0 / (dims + 4));
}

/* Fills in the choice's axes of the bandwidth. On a failure, neither that nor `at_bound` is touched. */
static KdeStatus run_selector(const Host *host, const Choice *choice, Bandwidth *bandwidth, bool *at_bound)
{
    const Sample *sample = choice->sample;
    bool quadratic = choice->dims > 1 && choice->method >= METHOD_LSCV_SCALAR;
    size_t most_points = quadratic ? QUADRATIC_POINTS : LINEAR_POINTS;
    Data data = draw_points(host, choice, KDE_MIN(choice->sample_size, most_points));
    Bandwidth found;

    KDE_TRY(bandwidth_select(host, data, choice->method, /* exact */ false, &found));

    /* The tree may have more points than the selector saw, and more axes. */
    size_t points = KDE_MIN(choice->sample_size, sample->rows.count);
    double rescale = width_divisor(data.count, choice->dims) / width_divisor(points, sample->shape.dims);
    for (int k = 0; k < choice->dims; k++) {
        int axis = choice->axes[k];

        bandwidth->width[axis] = fmin(found.width[k] * rescale, DBL_MAX);
        for (int other = 0; other < choice->dims; other++)
            bandwidth->correlation[axis][choice->axes[other]] = KDE_CLAMP(found.correlation[k][other], -1, 1);
    }
    *at_bound = found.at_bound;
    return KDE_OK;
}

/* Selects for one axis alone. If it varies, it is added to those of `joint`. */
static KdeStatus choose_alone(const Host *host, Choice *joint, int a, Bandwidth *bandwidth, Remarks *remarks)
{
    Choice alone = {.sample = joint->sample,
                    .method = joint->method,
                    .sample_size = joint->sample_size,
                    .dims = 1,
                    .axes = {a}};
    bool at_bound = false;
    KdeStatus status = run_selector(host, &alone, bandwidth, &at_bound);

    bandwidth->correlation[a][a] = 1;
    switch (status) {
    case KDE_OK:
        joint->axes[joint->dims++] = a;
        remarks->at_bound |= at_bound;
        return KDE_OK;
    case KDE_CONSTANT_COLUMN:
        remarks->constant_axes |= 1U << a;
        return KDE_OK;
    case KDE_TOO_FEW_POINTS:
        remarks->too_few = true;
        return KDE_OK;
    default:
        return status;
    }
}

static KdeStatus choose_together(const Host *host, const Choice *joint, Bandwidth *bandwidth,
                                 Remarks *remarks)
{
    KdeStatus status = run_selector(host, joint, bandwidth, &remarks->at_bound);

    switch (status) {
    /* Each column varies by itself, so it is constant only among the few rows that have all of them. */
    case KDE_CONSTANT_COLUMN:
    case KDE_TOO_FEW_POINTS:
        remarks->too_few = true;
        return KDE_OK;
    case KDE_COLLINEAR:
        remarks->collinear = true;
        return KDE_OK;
    default:
        return status;
    }
}

KdeStatus choose_bandwidth(const Host *host, const Sample *sample, Method method, size_t sample_size,
                           Bandwidth *bandwidth, Remarks *remarks)
{
    Choice joint = {.sample = sample, .method = method, .sample_size = sample_size};

    /* Each column alone first: that finds the constant ones, and stands if the joint selection fails. */
    *bandwidth = (Bandwidth){.dims = sample->shape.dims};
    for (int a = 0; a < sample->shape.dims; a++)
        KDE_TRY(choose_alone(host, &joint, a, bandwidth, remarks));

    /* The plug-in selector takes each column by itself anyway. */
    if (joint.dims < 2 || method == METHOD_PLUGIN)
        return KDE_OK;
    return choose_together(host, &joint, bandwidth, remarks);
}
