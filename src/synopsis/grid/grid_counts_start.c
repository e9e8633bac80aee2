#include "synopsis/grid/grid_counts_start.h"

#include "synopsis/common/sorting.h"

/*
 * Groups are taken to spread over every bucket, which overstates their cells. A table cannot become finer
 * again, so it starts where the expected cells are up to this many times its limit. Empirical.
 */
#define OVERSTATEMENT 3
/* A few keys for each cell that a table may have are enough to show that a level has too many buckets. */
#define KEYS_A_CELL 3

/* What the sample shows of one axis. */
typedef struct SampledAxis {
    const Sample *sample;
    double rows; /* that the scan will count */
    int axis;
    Bucketing bucketing;
    Keyed *sorted; /* some of its finite keys */
    size_t count;
} SampledAxis;

static KdeStatus sort_some_keys(const Host *host, SampledAxis *sampled, size_t most, Keyed *spare)
{
    const Rows *rows = &sampled->sample->rows;
    size_t stride = rows->count / most + 1;

    sampled->count = 0;
    for (size_t i = 0; i < rows->count; i += stride) {
        const Row *row = row_at(rows, i);

        if (row_class(row, sampled->axis) == CLASS_FINITE)
            sampled->sorted[sampled->count++] = (Keyed){.key = row->keys[sampled->axis]};
    }
    return sort_keyed(host, sampled->sorted, spare, sampled->count);
}

static size_t count_buckets(const SampledAxis *sampled, int level)
{
    const Keyed *sorted = sampled->sorted;
    size_t buckets = 0;
    int64_t last = 0;

    for (size_t i = 0; i < sampled->count; i++) {
        if (i > 0 && sorted[i].key == sorted[i - 1].key)
            continue;

        int64_t start = bucket_start(&sampled->bucketing, level, sorted[i].key);
        if (i == 0 || start != last)
            buckets++;
        last = start;
    }
    return buckets;
}

/*
 * The cells of a table by all group columns. When a group's n rows fall at random into s buckets, each stays
 * empty with probability (1 - 1 / s)^n, or about exp(-n / s). So they fill s (1 - exp(-n / s)).
 */
static double expected_cells(const SampledAxis *sampled, int level)
{
    const Sample *sample = sampled->sample;
    double buckets = (double)count_buckets(sampled, level);
    double cells = 0;

    if (buckets == 0)
        return 0;
    for (size_t g = 0; g < sample->group_count; g++) {
        double group_rows = (double)sample->group_rows[g] * sampled->rows / (double)sample->seen;

        cells -= buckets * expm1(-group_rows / buckets);
    }
    return cells;
}

static bool may_fit(const CountTable *table, const SampledAxis *sampled, int level)
{
    if (table->group_mask == 0)
        return count_buckets(sampled, level) <= table->limit;
    return expected_cells(sampled, level) / OVERSTATEMENT <= (double)table->limit;
}

/* The first level from `least` on that the table can afford, by bisection. */
static int starting_level(const CountTable *table, const SampledAxis *sampled, int least)
{
    int most = top_level(sampled->bucketing.coding);

    while (least < most) {
        int middle = (least + most) / 2;

        if (may_fit(table, sampled, middle))
            most = middle;
        else
            least = middle + 1;
    }
    return least;
}

/* No table by groups starts finer than the axis's table without them. */
static void start_grouped_tables(GridCounts *counts, const SampledAxis *sampled, int ungrouped_level)
{
    CountTable *by_all = find_count_table(counts, sampled->axis, every_group_column(&counts->shape));
    /* If the table by all columns fits at that level, a table by one would only repeat its sums. */
    bool by_all_suffices =
        sampled->sample->group_count > 1 && expected_cells(sampled, ungrouped_level) <= (double)by_all->limit;
    int single_level = by_all_suffices ? given_up_level(counts, sampled->axis) : ungrouped_level;

    by_all->level = starting_level(by_all, sampled, ungrouped_level);
    for (CountTable *table = counts->tables; table < counts->tables + counts->table_count; table++)
        if (table->axis == sampled->axis && table->group_mask != 0 && table != by_all)
            table->level = single_level;
}

/* So coarse a grid of numbers would take most of the scan's time, and add nothing to the pairs. */
static bool pairs_suffice(const GridCounts *counts, const CountTable *table)
{
    return counts->pairs.axes > 0 && !is_time_axis(&counts->shape, table->axis) &&
           table->limit == FEWEST_CELLS && table->level > 0;
}

KdeStatus grid_counts_start_from_sample(const Host *host, GridCounts *counts, const Sample *sample,
                                        double rows)
{
    Keyed *sorted = KDE_NEW(host, Keyed, sample->rows.count);
    Keyed *spare = KDE_NEW(host, Keyed, sample->rows.count);

    for (int a = 0; a < counts->shape.axes; a++) {
        CountTable *ungrouped = find_count_table(counts, a, 0);
        SampledAxis sampled = {.sample = sample,
                               .rows = rows,
                               .axis = a,
                               .bucketing = axis_bucketing(counts, a),
                               .sorted = sorted};

        KDE_TRY(sort_some_keys(host, &sampled, KEYS_A_CELL * ungrouped->limit, spare));
        ungrouped->level = starting_level(ungrouped, &sampled, 0);
        if (counts->shape.group_columns > 0)
            start_grouped_tables(counts, &sampled, ungrouped->level);
        else if (pairs_suffice(counts, ungrouped))
            ungrouped->level = given_up_level(counts, a);
    }
    return KDE_OK;
}
