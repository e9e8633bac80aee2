/*
 * What a build learns from its sample, beyond the layout: the bandwidth, and how alike neighbouring
 * rows are.
 */
#include <float.h>

#include "synopsis/common/sorting.h"
#include "synopsis/tree/tree_bandwidth.h"

/* Cross-validation of several columns takes time in the square of this; its result is rescaled. */
#define QUADRATIC_POINTS 2048
#define LINEAR_POINTS 262144

/* Values of rows spread over the sample that are finite on all the axes, less the first such row's. */
static Data gather(const Host *host, const Sample *sample, const int *axes, int dims, size_t wanted)
{
    size_t usable = 0, count = 0, seen = 0;
    uint64_t mask = 0;
    const Row *origin = NULL;

    for (int k = 0; k < dims; k++)
        mask |= (uint64_t)SPECIAL_BITS << (4 * axes[k]);
    for (size_t i = 0; i < sample->rows.count; i++)
        usable += (row_at(&sample->rows, i)->specials & mask) == 0;
    wanted = KDE_MIN(wanted, usable);
    double *values = KDE_NEW(host, double, wanted *dims);
    for (size_t i = 0; count < wanted; i++) {
        const Row *row = row_at(&sample->rows, i);
        if ((row->specials & mask) != 0 ||
            uniform_at(sample->seed + 1, i) * (double)(usable - seen++) >= (double)(wanted - count))
            continue;
        origin = origin != NULL ? origin : row;
        for (int k = 0; k < dims; k++) {
            int64_t key = row->keys[axes[k]];
            values[count * dims + k] = sample->shape.codings[axes[k]].floating
                                           ? double_of_key(key)
                                           : (double)((Real)key - (Real)origin->keys[axes[k]]);
        }
        count++;
    }
    return (Data){values, count, dims};
}

static KdeStatus select_on(const Host *host, const Sample *sample, const int *axes, int dims, Method method,
                           size_t sample_size, Bandwidth *bandwidth, Remarks *remarks)
{
    bool quadratic = dims > 1 && method >= METHOD_LSCV_SCALAR;
    Data data =
        gather(host, sample, axes, dims, KDE_MIN(sample_size, quadratic ? QUADRATIC_POINTS : LINEAR_POINTS));
    Bandwidth found;

    KDE_TRY(bandwidth_select(host, data, method, false, &found));
    double points = (double)KDE_MIN(sample_size, sample->rows.count);
    double rescale = pow((double)data.count, 1.0 / (dims + 4)) / pow(points, 1.0 / (sample->shape.dims + 4));
    for (int k = 0; k < dims; k++) {
        bandwidth->width[axes[k]] = fmin(found.width[k] * rescale, DBL_MAX);
        for (int other = 0; other < dims; other++)
            bandwidth->correlation[axes[k]][axes[other]] = KDE_CLAMP(found.correlation[k][other], -1, 1);
    }
    remarks->at_bound |= found.at_bound;
    return KDE_OK;
}

KdeStatus choose_bandwidth(const Host *host, const Sample *sample, Method method, size_t sample_size,
                           Bandwidth *bandwidth, Remarks *remarks)
{
    int dims = sample->shape.dims, axes[KDE_MAX_DIMS], varying = 0;

    /* Each column alone first: that finds the constant ones, and stands if the joint selection fails. */
    *bandwidth = (Bandwidth){.dims = dims};
    for (int a = 0; a < dims; a++) {
        Remarks own = {0};
        KdeStatus status = select_on(host, sample, &a, 1, method, sample_size, bandwidth, &own);
        bandwidth->correlation[a][a] = 1;
        remarks->at_bound |= own.at_bound;
        if (status == KDE_OK)
            axes[varying++] = a;
        else if (status == KDE_CONSTANT_COLUMN)
            remarks->constant_axes |= 1U << a;
        else if (status == KDE_TOO_FEW_POINTS)
            remarks->too_few = true;
        else
            return status;
    }
    if (varying < 2 || method == METHOD_PLUGIN)
        return KDE_OK;

    Remarks joint = {0};
    KdeStatus status = select_on(host, sample, axes, varying, method, sample_size, bandwidth, &joint);
    remarks->at_bound = status == KDE_OK ? joint.at_bound : remarks->at_bound;
    remarks->too_few |= status == KDE_TOO_FEW_POINTS || status == KDE_CONSTANT_COLUMN;
    remarks->collinear |= status == KDE_COLLINEAR;
    return status == KDE_TOO_FEW_POINTS || status == KDE_CONSTANT_COLUMN || status == KDE_COLLINEAR ? KDE_OK
                                                                                                    : status;
}

/* Neighbours are alike when they fall in the same one of this many equal shares of the column. */
#define LIKENESS_BINS 64

/* The share of neighbouring rows in the same bin, beyond what chance gives. */
static double likeness(const Host *host, const uint32_t *bins, size_t count, size_t bin_count)
{
    double *sizes = KDE_NEW(host, double, bin_count), same = 0, chance = 0;

    for (size_t i = 0; i < count; i++) {
        sizes[bins[i]] += 1.0 / (double)count;
        same += i > 0 && bins[i] == bins[i - 1] ? 1.0 / (double)count : 0;
    }
    for (size_t bin = 0; bin < bin_count; bin++)
        chance += sizes[bin] * sizes[bin];
    return chance < 0.999 ? KDE_CLAMP((same - chance) / (1 - chance), 0, 1) : 0;
}

KdeStatus measure_clustering(const Host *host, const Sample *sample, double block_rows, Sampling *sampling)
{
    size_t count = sample->rows.count, finite;
    Keyed *sorted = KDE_NEW(host, Keyed, count), *spare = KDE_NEW(host, Keyed, count);
    uint32_t *bins = KDE_NEW(host, uint32_t, count);

    for (int a = 0; a <= sample->shape.dims; a++) {
        bool by_group = a == sample->shape.dims;
        for (size_t i = 0; i < count; i++)
            bins[i] = by_group ? (uint32_t)row_at(&sample->rows, i)->group : LIKENESS_BINS;
        if (!by_group) {
            KDE_TRY(sort_axis(host, &sample->rows, a, sorted, spare, &finite));
            for (size_t i = 0; i < finite; i++)
                bins[sorted[i].index] = i > 0 && sorted[i].key == sorted[i - 1].key
                                            ? bins[sorted[i - 1].index]
                                            : (uint32_t)(i * LIKENESS_BINS / finite);
        }
        sampling->clustering[a] =
            1 + fmax(block_rows - 1, 0) *
                    likeness(host, bins, count, by_group ? sample->labels.count : LIKENESS_BINS + 1);
    }
    return KDE_OK;
}
