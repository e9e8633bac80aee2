#include "synopsis/tree/tree_clustering.h"

#include "synopsis/common/sorting.h"

/* Neighbours are alike when they fall in the same one of this many equal shares of the column. */
#define LIKENESS_BINS 64
/* Special values have one more bin. */
#define SPECIAL_BIN LIKENESS_BINS
/* Where chance alone makes neighbours agree this often, their agreement shows nothing. */
#define MAX_CHANCE 0.999

/*
 * Cohen's kappa: how often neighbouring rows are in the same bin, from 0 where that is as often as by chance
 * to 1 where it is always. Rows drawn at random agree with the chance  sum p^2  over the bins' shares p.
 */
static double neighbour_agreement(const Host *host, const uint32_t *bins, size_t count, size_t bin_count)
{
    double *shares = KDE_NEW(host, double, bin_count);
    double same = 0, chance = 0;

    for (size_t i = 0; i < count; i++) {
        shares[bins[i]] += 1.0 / (double)count;
        if (i > 0 && bins[i] == bins[i - 1])
            same += 1.0 / (double)count;
    }
    for (size_t bin = 0; bin < bin_count; bin++)
        chance += shares[bin] * shares[bin];
    return chance < MAX_CHANCE ? KDE_CLAMP((same - chance) / (1 - chance), 0, 1) : 0;
}

static double design_effect(double block_rows, double correlation)
{
    return 1 + fmax(block_rows - 1, 0) * correlation;
}

/* Gives each of `count` rows its bin, from the finite keys in order. Tied values share one. */
static void bin_by_rank(const Keyed *sorted, size_t finite, size_t count, uint32_t *bins)
{
    uint32_t bin = 0;

    for (size_t i = 0; i < count; i++)
        bins[i] = SPECIAL_BIN;
    for (size_t i = 0; i < finite; i++) {
        if (i > 0 && sorted[i].key != sorted[i - 1].key)
            bin = (uint32_t)(i * LIKENESS_BINS / finite);
        bins[sorted[i].index] = bin;
    }
}

KdeStatus measure_clustering(const Host *host, const Sample *sample, double block_rows, Sampling *sampling)
{
    size_t count = sample->rows.count;
    Keyed *sorted = KDE_NEW(host, Keyed, count);
    Keyed *spare = KDE_NEW(host, Keyed, count);
    uint32_t *bins = KDE_NEW(host, uint32_t, count);

    for (int a = 0; a < sample->shape.dims; a++) {
        size_t finite;

        KDE_TRY(sort_axis(host, &sample->rows, a, sorted, spare, &finite));
        bin_by_rank(sorted, finite, count, bins);
        sampling->clustering[a] =
            design_effect(block_rows, neighbour_agreement(host, bins, count, SPECIAL_BIN + 1));
    }

    /* The entry after the axes' is for the groups, each of which is a bin. */
    for (size_t i = 0; i < count; i++)
        bins[i] = (uint32_t)row_at(&sample->rows, i)->group;
    sampling->clustering[sample->shape.dims] =
        design_effect(block_rows, neighbour_agreement(host, bins, count, sample->labels.count));
    return KDE_OK;
}
