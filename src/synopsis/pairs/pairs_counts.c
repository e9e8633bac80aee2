#include "synopsis/pairs/pairs_counts.h"

#include "synopsis/common/sorting.h"
#include "synopsis/pairs/pairs_format.h"

/* A count takes about a byte, and the counts get this share of the bytes. */
#define COUNTS_SHARE 0.45
/* With less than either of these, there are no pairs. */
#define FEWEST_BUCKETS 24
#define FEWEST_SAMPLE_ROWS 500
/* The size of a batch. */
#define WAITING_ROWS 16000
/* Dispersion is measured where a query's bounds would fall: in tables of about this many parts a side. */
#define TEST_PARTS 6
/* The usual least for a term of Pearson's statistic. */
#define LEAST_EXPECTED_ROWS 5

/* The end of whole runs of equal keys that come nearest to `rows` rows, and are at least one run. */
static size_t take_runs(const Keyed *sorted, size_t count, size_t first, size_t rows)
{
    size_t end = run_end(sorted, count, first);

    while (end < count) {
        size_t next = run_end(sorted, count, end);

        /* A run is taken if its middle is within the rows. */
        if ((end + next) / 2 > first + rows)
            break;
        end = next;
    }
    return end;
}

/* Buckets are of equal depth, which leaves a frequent value in one of its own. */
static PairAxis plan_buckets(const Host *host, const Keyed *sorted, size_t count, size_t most)
{
    PairAxis buckets = {.count = SPECIAL_CLASSES, .starts = KDE_NEW(host, int64_t, 2 * most)};
    size_t first = 0;

    while (first < count) {
        /* The last bucket that is allowed has the depth of all that is left. */
        size_t depth = (count - first) / (most - buckets.count);
        size_t end = take_runs(sorted, count, first, depth);
        size_t middle = take_runs(sorted, end, first, (end - first) / 2);
        int64_t *starts = &buckets.starts[finite_halves(&buckets)];

        starts[0] = sorted[first].key;
        starts[1] = middle < end ? sorted[middle].key : starts[0];
        buckets.count++;
        first = end;
    }

    /* The scan may meet keys that the sample did not, so every key must have a bucket. */
    buckets.count = KDE_MAX(buckets.count, SPECIAL_CLASSES + 1);
    buckets.starts[0] = INT64_MIN;
    return buckets;
}

/* With k buckets an axis, each pair has k^2 counts. */
static size_t affordable_buckets(size_t bytes, int axes)
{
    double counts_a_pair = COUNTS_SHARE * (double)bytes / axis_pair_count(axes);

    return (size_t)fmin(sqrt(counts_a_pair), MOST_PAIR_BUCKETS);
}

KdeStatus pairs_plan(const Host *host, const Rows *sampled_rows, size_t bytes, Pairs *pairs)
{
    int axes = sampled_rows->dims;

    *pairs = (Pairs){0};
    if (axes < FEWEST_PAIRED_AXES || sampled_rows->count < FEWEST_SAMPLE_ROWS)
        return KDE_OK;

    size_t most = affordable_buckets(bytes, axes);
    if (most < FEWEST_BUCKETS)
        return KDE_OK;

    Keyed *sorted = KDE_NEW(host, Keyed, sampled_rows->count);
    Keyed *spare = KDE_NEW(host, Keyed, sampled_rows->count);

    *pairs = (Pairs){.axes = axes,
                     .buckets = KDE_NEW(host, PairAxis, axes),
                     .rows = KDE_NEW(host, uint64_t *, MOST_PAIRS),
                     .dispersion = 1};
    for (int b = 0; b < axes; b++) {
        size_t count;

        KDE_TRY(sort_axis(host, sampled_rows, b, sorted, spare, &count));
        pairs->buckets[b] = plan_buckets(host, sorted, count, most);
        for (int a = 0; a < b; a++)
            pairs->rows[pair_index(a, b)] = KDE_NEW(host, uint64_t, pair_table_size(pairs, a, b));
    }
    return KDE_OK;
}

/* Bucket b has the halves 2 b and 2 b + 1. A special class uses only its first. */
static inline size_t half_of_value(const PairAxis *buckets, ValueClass value_class, int64_t key)
{
    if (value_class != CLASS_FINITE)
        return 2 * (size_t)value_class;

    /* A key is in the last half that starts no later, and the first starts at the least key. */
    size_t halves = finite_halves(buckets);
    size_t started = key == INT64_MAX ? halves : keys_below(buckets->starts, halves, key + 1);
    return 2 * (size_t)SPECIAL_CLASSES + started - 1;
}

static inline uint8_t *waiting_buckets(const Pairs *pairs, int axis)
{
    return pairs->waiting + (size_t)axis * WAITING_ROWS;
}

static void count_waiting_rows(const Pairs *pairs, int a, int b)
{
    const uint8_t *down = waiting_buckets(pairs, a);
    const uint8_t *across = waiting_buckets(pairs, b);
    uint64_t *rows = pairs->rows[pair_index(a, b)];
    size_t width = pairs->buckets[b].count;
    size_t count = pairs->waiting_rows;

    for (size_t i = 0; i < count; i++)
        rows[down[i] * width + across[i]]++;
}

void pairs_flush(Pairs *pairs)
{
    if (pairs->waiting_rows == 0)
        return;
    for (int b = 0; b < pairs->axes; b++)
        for (int a = 0; a < b; a++)
            count_waiting_rows(pairs, a, b);
    pairs->waiting_rows = 0;
}

void pairs_add(const Host *host, Pairs *pairs, const ValueClass *classes, const int64_t *keys)
{
    if (pairs->waiting == NULL)
        pairs->waiting = KDE_NEW(host, uint8_t, (size_t)WAITING_ROWS * pairs->axes);

    for (int a = 0; a < pairs->axes; a++) {
        size_t bucket = half_of_value(&pairs->buckets[a], classes[a], keys[a]) / 2;

        waiting_buckets(pairs, a)[pairs->waiting_rows] = (uint8_t)bucket;
    }
    pairs->waiting_rows++;
    if (pairs->waiting_rows == WAITING_ROWS)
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
            for (size_t i = 0; i < pair_table_size(pairs, a, b); i++)
                pairs->rows[pair_index(a, b)][i] += other->rows[pair_index(a, b)][i];
    }
    return KDE_OK;
}

static size_t test_part(const PairAxis *buckets, size_t bucket)
{
    return bucket * TEST_PARTS / buckets->count;
}

/* Adds up one pair's exact rows by parts, and returns their total. */
static double count_exact_parts(const Pairs *pairs, int a, int b, double parts[TEST_PARTS][TEST_PARTS])
{
    const PairAxis *down = &pairs->buckets[a], *across = &pairs->buckets[b];
    const uint64_t *rows = pairs->rows[pair_index(a, b)];
    double all = 0;

    for (size_t i = 0; i < down->count; i++) {
        for (size_t j = 0; j < across->count; j++) {
            double count = (double)rows[i * across->count + j];

            parts[test_part(down, i)][test_part(across, j)] += count;
            all += count;
        }
    }
    return all;
}

static void count_sampled_parts(const Pairs *pairs, int a, int b, double parts[TEST_PARTS][TEST_PARTS])
{
    const uint8_t *down = sampled_halves(pairs, a), *across = sampled_halves(pairs, b);

    for (size_t i = 0; i < pairs->sample_rows; i++)
        parts[test_part(&pairs->buckets[a], down[i] / 2)][test_part(&pairs->buckets[b], across[i] / 2)]++;
}

/*
 * Adds Pearson's statistic of the sample against one pair's exact rows, and its degrees of freedom. Of n
 * independent rows, a part with the share p gets a count of variance n p (1 - p). So its term, which is the
 * squared excess divided by n p, has the mean 1 - p.
 */
static void test_pair(const Pairs *pairs, int a, int b, double *statistic, double *freedom)
{
    double exact[TEST_PARTS][TEST_PARTS] = {0};
    double sampled[TEST_PARTS][TEST_PARTS] = {0};
    double all = count_exact_parts(pairs, a, b, exact);

    if (all == 0)
        return;
    count_sampled_parts(pairs, a, b, sampled);

    for (int i = 0; i < TEST_PARTS; i++) {
        for (int j = 0; j < TEST_PARTS; j++) {
            double expected = exact[i][j] * (double)pairs->sample_rows / all;
            double excess = sampled[i][j] - expected;

            if (expected < LEAST_EXPECTED_ROWS)
                continue;
            *statistic += excess * excess / expected;
            *freedom += 1 - exact[i][j] / all;
        }
    }
}

/*
 * The build's sample takes several rows from a block, and those may be alike. The statistic over its mean for
 * independent rows says how much that raises the variance of a count.
 */
static double measure_dispersion(const Pairs *pairs)
{
    double statistic = 0, freedom = 0;

    for (int b = 0; b < pairs->axes; b++)
        for (int a = 0; a < b; a++)
            test_pair(pairs, a, b, &statistic, &freedom);
    return freedom > 1 ? KDE_CLAMP(statistic / freedom, 1, MOST_DISPERSION) : 1;
}

/* Keeps `count` of the rows, evenly spaced. */
static void keep_sample(const Host *host, Pairs *pairs, const Rows *sampled_rows, size_t count)
{
    uint8_t *sample = KDE_NEW(host, uint8_t, count * pairs->axes);

    for (size_t i = 0; i < count; i++) {
        const Row *row = row_at(sampled_rows, i * sampled_rows->count / count);

        for (int a = 0; a < pairs->axes; a++)
            sample[a * count + i] =
                (uint8_t)half_of_value(&pairs->buckets[a], row_class(row, a), row->keys[a]);
    }
    pairs->sample = sample;
    pairs->sample_rows = count;
}

Bytes pairs_finish(const Host *host, Pairs *pairs, const Rows *sampled_rows, size_t bytes)
{
    if (pairs->axes == 0 || pairs->axes != sampled_rows->dims)
        return (Bytes){0};

    /* A word is left for the number of sampled rows, which will be longer than the present 0. */
    size_t used = pairs_encode(host, pairs).size + sizeof(uint64_t);
    if (used + (size_t)FEWEST_SAMPLE_ROWS * pairs->axes > bytes)
        return (Bytes){0};

    size_t affordable_rows = (bytes - used) / pairs->axes;
    keep_sample(host, pairs, sampled_rows, KDE_MIN(affordable_rows, sampled_rows->count));
    pairs->dispersion = measure_dispersion(pairs);
    return pairs_encode(host, pairs);
}
