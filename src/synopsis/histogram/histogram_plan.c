#include "synopsis/histogram/histogram_plan.h"

/* In a tail, a bucket holds at most this share of the sample rows beyond it. */
#define TAIL_SHARE 0.05
#define GAP_NEIGHBOURS 4
/* The depth of buckets is refined so many times at the most, and only while it falls to this share. */
#define DEPTH_ROUNDS 12
#define DEPTH_SETTLED 0.95
/* One on each side of it, and one in a gap after it. */
#define MAX_EDGES_PER_VALUE 3

/* The depth that is left for the other values, once each that reaches `depth` has a bucket to itself. */
static double depth_of_infrequent(const Keyed *sorted, size_t count, size_t budget, double depth)
{
    size_t frequent_values = 0, other_rows = 0;

    for (size_t start = 0, end; start < count; start = end) {
        end = run_end(sorted, count, start);
        if ((double)(end - start) >= depth)
            frequent_values++;
        else
            other_rows += end - start;
    }

    size_t buckets_left = frequent_values < budget ? budget - frequent_values : 1;
    return (double)other_rows / (double)buckets_left;
}

/* The rows that a bucket may hold. A lesser depth makes more values frequent, so it is found by iteration. */
static double bucket_depth(const Keyed *sorted, size_t count, size_t budget)
{
    double depth = (double)count / (double)budget;

    for (int round = 0; round < DEPTH_ROUNDS; round++) {
        double next = depth_of_infrequent(sorted, count, budget, depth);
        if (next > DEPTH_SETTLED * depth)
            break;
        depth = next;
    }
    return depth;
}

/*
 * Whether the step to `next` is over twice the eight around it together, as a night may be. The steps between
 * random values are exponential, so by chance one in 3^8, or 6561, would be.
 */
static bool is_gap(const Keyed *sorted, size_t count, size_t next)
{
    if (next <= GAP_NEIGHBOURS || next + GAP_NEIGHBOURS >= count)
        return false;

    uint64_t around = key_distance(sorted[next - 1 - GAP_NEIGHBOURS].key, sorted[next - 1].key) +
                      key_distance(sorted[next].key, sorted[next + GAP_NEIGHBOURS].key);
    return around > 0 && key_distance(sorted[next - 1].key, sorted[next].key) / 2 > around;
}

static void add_edge(HistogramPlan *plan, int64_t edge)
{
    bool ascends = plan->edge_count == 0 || edge > plan->edges[plan->edge_count - 1];

    if (ascends && edge < INT64_MAX && plan->edge_count < MAX_HISTOGRAM_BUCKETS - 1)
        plan->edges[plan->edge_count++] = edge;
}

/* An edge on each side keeps out neighbours that the sample missed. Buckets that stay empty cost nothing. */
static void isolate_value(HistogramPlan *plan, int64_t key)
{
    if (key > INT64_MIN)
        add_edge(plan, key - 1);
    add_edge(plan, key);
}

void plan_buckets(const Host *host, const Keyed *sorted, size_t count, size_t budget, HistogramPlan *plan)
{
    double depth = bucket_depth(sorted, count, budget);
    size_t rows_in_bucket = 0;

    plan->edges = KDE_NEW(host, int64_t, KDE_MIN(MAX_EDGES_PER_VALUE * count, MAX_HISTOGRAM_BUCKETS));
    for (size_t start = 0, end; start < count; start = end) {
        end = run_end(sorted, count, start);
        size_t ties = end - start;
        rows_in_bucket += ties;

        int64_t key = sorted[start].key;
        size_t rows_to_nearer_end = KDE_MIN(end, count - start);
        double limit = fmin(depth, TAIL_SHARE * (double)rows_to_nearer_end);
        bool frequent = (ties > 1 || depth < 1) && (double)ties >= limit;
        bool full = (double)rows_in_bucket >= limit;
        bool before_gap = is_gap(sorted, count, end);

        if (frequent)
            isolate_value(plan, key);
        else if (full && !before_gap)
            add_edge(plan, key);
        /* In the middle, so that rows which the sample missed join the side that they are near. */
        if (before_gap)
            add_edge(plan, key_advance(key, key_distance(key, sorted[end].key) / 2));
        if (full || before_gap)
            rows_in_bucket = 0;
    }
}
