/* Cuts one column into buckets: a frequent value alone, the rest in equal shares, finer towards the tails. */
#include "synopsis/histogram/histogram_plan.h"
#include "synopsis/common/sorting.h"

/* In a tail, a bucket holds at most this share of the sample rows beyond it. */
#define TAIL_SHARE 0.05
#define GAP_NEIGHBOURS 4

static size_t run_end(const Keyed *sorted, size_t count, size_t start)
{
    size_t end = start + 1;
    while (end < count && sorted[end].key == sorted[start].key)
        end++;
    return end;
}

/* The rows a bucket may hold, given that each value which fills one by itself uses up only that one. */
static double bucket_depth(const Keyed *sorted, size_t count, size_t budget)
{
    double depth = (double)count / (double)budget;

    for (int round = 0; round < 12; round++) {
        size_t frequent = 0, rest = 0;
        for (size_t start = 0, end; start < count; start = end) {
            end = run_end(sorted, count, start);
            if ((double)(end - start) >= depth)
                frequent++;
            else
                rest += end - start;
        }
        double next = (double)rest / (double)KDE_MAX(budget - KDE_MIN(frequent, budget), 1);
        if (next > 0.95 * depth)
            break;
        depth = next;
    }
    return depth;
}

/* Whether the step to `next` dwarfs those around it, as a night does. By chance, one in 6000 would. */
static bool is_gap(const Keyed *sorted, size_t count, size_t next)
{
    if (next <= GAP_NEIGHBOURS || next + GAP_NEIGHBOURS >= count)
        return false;
    uint64_t around = key_distance(sorted[next - 1 - GAP_NEIGHBOURS].key, sorted[next - 1].key) +
                      key_distance(sorted[next].key, sorted[next + GAP_NEIGHBOURS].key);
    return around > 0 && key_distance(sorted[next - 1].key, sorted[next].key) / 2 > around;
}

static void add_edge(HistogramPlan *axis, int64_t edge)
{
    bool ascends = axis->edge_count == 0 || edge > axis->edges[axis->edge_count - 1];
    if (ascends && edge < INT64_MAX && axis->edge_count < MAX_HISTOGRAM_BUCKETS - 1)
        axis->edges[axis->edge_count++] = edge;
}

void plan_buckets(const Host *host, const Keyed *sorted, size_t count, size_t budget, HistogramPlan *axis)
{
    double depth = bucket_depth(sorted, count, budget);
    size_t held = 0;

    /* A value adds at most two fences and the edge of a gap. */
    axis->edges = KDE_NEW(host, int64_t, KDE_MIN(3 * count, MAX_HISTOGRAM_BUCKETS));
    for (size_t start = 0, end; start < count; start = end) {
        int64_t key = sorted[start].key;
        end = run_end(sorted, count, start);
        double limit = fmin(depth, TAIL_SHARE * (double)KDE_MIN(end, count - start));
        size_t run = end - start;
        /* Fences on both cell_axes keep unseen neighbours out; buckets that stay empty cost nothing. */
        bool alone = (run > 1 || depth < 1) && (double)run >= limit;
        if (alone && key > INT64_MIN)
            add_edge(axis, key - 1);
        held += run;
        bool gap = is_gap(sorted, count, end);
        if (alone || ((double)held >= limit && !gap))
            add_edge(axis, key);
        /* In the middle, so that unseen rows join the side that they are near. */
        if (gap)
            add_edge(axis, key_advance(key, key_distance(key, sorted[end].key) / 2));
        held = gap || (double)held >= limit ? 0 : held;
    }
}
