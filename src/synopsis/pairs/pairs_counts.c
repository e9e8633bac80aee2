#include "synopsis/pairs/pairs_counts.h"

#include "synopsis/common/sorting.h"
#include "synopsis/pairs/pairs_format.h"

/* A count takes about a byte, and the counts get this share of the bytes. */
#define COUNTS_SHARE 0.45
#define FEWEST_BUCKETS 24
#define WAITING_ROWS 16000
#define FEWEST_SAMPLE_ROWS 500
/* Dispersion is measured where a query's bounds would fall: in tables of about this many parts a side. */
#define TEST_PARTS 6
#define LEAST_EXPECTED_ROWS 5

static size_t run_end(const Keyed *sorted, size_t count, size_t first)
{
    size_t end = first;

    while (end < count && sorted[end].key == sorted[first].key)
        end++;
    return end;
}

/* The end of whole runs of equal keys that come nearest to `rows` rows, and are at least one run. */
static size_t take_runs(const Keyed *sorted, size_t count, size_t first, size_t rows)
{
    size_t end = run_end(sorted, count, first);

    for (size_t next; end < count && ((next = run_end(sorted, count, end)) + end) / 2 <= first + rows;)
        end = next;
    return end;
}

/* PairAxis are of equal depth, which leaves a frequent value in one of its own. */
static PairAxis plan_buckets(const Host *host, const Keyed *sorted, size_t count, size_t most)
{
    PairAxis buckets = {SPECIAL_CLASSES, KDE_NEW(host, int64_t, 2 * most)};

    for (size_t first = 0, end; first < count; first = end, buckets.count++) {
        int64_t *starts = &buckets.starts[finite_halves(&buckets)];
        end = take_runs(sorted, count, first, (count - first) / (most - buckets.count));
        size_t middle = take_runs(sorted, end, first, (end - first) / 2);
        starts[0] = sorted[first].key;
        starts[1] = middle < end ? sorted[middle].key : starts[0];
    }
    buckets.count = KDE_MAX(buckets.count, SPECIAL_CLASSES + 1);
    buckets.starts[0] = INT64_MIN;
    return buckets;
}

KdeStatus pairs_plan(const Host *host, const Rows *sampled_rows, size_t bytes, Pairs *pairs)
{
    int axes = sampled_rows->dims;

    *pairs = (Pairs){0};
    if (axes < FEWEST_PAIRED_AXES || sampled_rows->count < FEWEST_SAMPLE_ROWS)
        return KDE_OK;
    size_t most = (size_t)fmin(sqrt(COUNTS_SHARE * (double)bytes / pair_index(0, axes)), MOST_PAIR_BUCKETS),
           count;
    if (most < FEWEST_BUCKETS)
        return KDE_OK;
    Keyed *sorted = KDE_NEW(host, Keyed, sampled_rows->count),
          *spare = KDE_NEW(host, Keyed, sampled_rows->count);
    *pairs = (Pairs){.axes = axes,
                     .buckets = KDE_NEW(host, PairAxis, axes),
                     .rows = KDE_NEW(host, uint64_t *, MOST_PAIRS),
                     .dispersion = 1};
    for (int b = 0; b < axes; b++) {
        KDE_TRY(sort_axis(host, sampled_rows, b, sorted, spare, &count));
        pairs->buckets[b] = plan_buckets(host, sorted, count, most);
        for (int a = 0; a < b; a++)
            pairs->rows[pair_index(a, b)] =
                KDE_NEW(host, uint64_t, pairs->buckets[a].count * pairs->buckets[b].count);
    }
    return KDE_OK;
}

static inline size_t half_of_value(const PairAxis *buckets, ValueClass class, int64_t key)
{
    if (class != CLASS_FINITE)
        return 2 * (size_t) class;
    size_t halves = finite_halves(buckets);
    return 2 * (size_t)SPECIAL_CLASSES +
           (key == INT64_MAX ? halves : keys_below(buckets->starts, halves, key + 1)) - 1;
}

void pairs_flush(Pairs *pairs)
{
    size_t count = pairs->waiting_rows;

    for (int b = 0; b < pairs->axes && count > 0; b++)
        for (int a = 0; a < b; a++) {
            const uint8_t *down = pairs->waiting + (size_t)a * WAITING_ROWS,
                          *across = pairs->waiting + (size_t)b * WAITING_ROWS;
            uint64_t *rows = pairs->rows[pair_index(a, b)];
            size_t width = pairs->buckets[b].count;
            for (size_t i = 0; i < count; i++)
                rows[down[i] * width + across[i]]++;
        }
    pairs->waiting_rows = 0;
}

void pairs_add(const Host *host, Pairs *pairs, const ValueClass *classes, const int64_t *keys)
{
    if (pairs->waiting == NULL)
        pairs->waiting = KDE_NEW(host, uint8_t, (size_t)WAITING_ROWS * pairs->axes);
    for (int a = 0; a < pairs->axes; a++)
        pairs->waiting[(size_t)a * WAITING_ROWS + pairs->waiting_rows] =
            (uint8_t)(half_of_value(&pairs->buckets[a], classes[a], keys[a]) / 2);
    if (++pairs->waiting_rows == WAITING_ROWS)
        pairs_flush(pairs);
}

KdeStatus pairs_merge(Pairs *pairs, const Pairs *other)
{
    if (pairs->axes != other->axes)
        return KDE_DAMAGED;
    for (int b = 0; b < pairs->axes; b++) {
        if (pairs->buckets[b].count != other->buckets[b].count)
            return KDE_DAMAGED;
        for (int a = 0; a < b; a++)
            for (size_t i = 0; i < pairs->buckets[a].count * pairs->buckets[b].count; i++)
                pairs->rows[pair_index(a, b)][i] += other->rows[pair_index(a, b)][i];
    }
    return KDE_OK;
}

/* Adds Pearson's statistic of the sample against one pair's exact rows, and its degrees of freedom. */
static void test_pair(const Pairs *pairs, int a, int b, double *statistic, double *freedom)
{
    double exact[TEST_PARTS][TEST_PARTS] = {0}, sampled[TEST_PARTS][TEST_PARTS] = {0}, all = 0;
    size_t down = pairs->buckets[a].count, across = pairs->buckets[b].count, count = pairs->sample_rows;
    const uint64_t *rows = pairs->rows[pair_index(a, b)];

    for (size_t i = 0; i < down * across; i++) {
        exact[i / across * TEST_PARTS / down][i % across * TEST_PARTS / across] += (double)rows[i];
        all += (double)rows[i];
    }
    for (size_t i = 0; i < count; i++)
        sampled[(size_t)pairs->sample[a * count + i] / 2 * TEST_PARTS / down]
               [(size_t)pairs->sample[b * count + i] / 2 * TEST_PARTS / across]++;
    for (int i = 0; i < TEST_PARTS && all > 0; i++)
        for (int j = 0; j < TEST_PARTS; j++) {
            double expected = exact[i][j] * (double)count / all, excess = sampled[i][j] - expected;
            if (expected >= LEAST_EXPECTED_ROWS) {
                *statistic += excess * excess / expected;
                *freedom += 1 - exact[i][j] / all;
            }
        }
}

/* The build's sample takes several rows from a block, and those may be alike. */
static double measure_dispersion(const Pairs *pairs)
{
    double statistic = 0, freedom = 0;

    for (int b = 0; b < pairs->axes; b++)
        for (int a = 0; a < b; a++)
            test_pair(pairs, a, b, &statistic, &freedom);
    return freedom > 1 ? KDE_CLAMP(statistic / freedom, 1, MOST_DISPERSION) : 1;
}

Bytes pairs_finish(const Host *host, Pairs *pairs, const Rows *sampled_rows, size_t bytes)
{
    size_t used = pairs->axes > 0 ? pairs_encode(host, pairs).size + sizeof(uint64_t) : bytes;

    if (pairs->axes != sampled_rows->dims || used + (size_t)FEWEST_SAMPLE_ROWS * pairs->axes > bytes)
        return (Bytes){0};
    size_t count = KDE_MIN((bytes - used) / pairs->axes, sampled_rows->count);
    uint8_t *sample = KDE_NEW(host, uint8_t, count * pairs->axes);
    for (size_t i = 0; i < count; i++) {
        const Row *row = row_at(sampled_rows, i * sampled_rows->count / count);
        for (int a = 0; a < pairs->axes; a++)
            sample[a * count + i] =
                (uint8_t)half_of_value(&pairs->buckets[a], row_class(row, a), row->keys[a]);
    }
    pairs->sample = sample;
    pairs->sample_rows = count;
    pairs->dispersion = measure_dispersion(pairs);
    return pairs_encode(host, pairs);
}
