#include "synopsis/grid/grid_counts_start.h"

#include "synopsis/common/sorting.h"

/* Groups are taken to spread over every bucket, which overstates their cells; so a table starts well short of
 * that. */
#define OVERSTATEMENT 3

static size_t count_buckets(const Bucketing *bucketing, int level, const Keyed *sorted, size_t count)
{
    size_t buckets = 0;
    int64_t last = 0;

    for (size_t i = 0; i < count; i++) {
        if (i > 0 && sorted[i].key == sorted[i - 1].key)
            continue;
        int64_t start = bucket_start(bucketing, level, sorted[i].key);
        buckets += i == 0 || start != last;
        last = start;
    }
    return buckets;
}

/* A group of n rows, thrown at random into s buckets, fills s (1 - exp(-n / s)) of them. */
static double expected_cells(const Sample *sample, double rows, double buckets)
{
    double cells = 0;

    for (size_t g = 0; g < sample->group_count && buckets > 0; g++)
        cells -= buckets * expm1(-(double)sample->group_rows[g] * rows / (double)sample->seen / buckets);
    return cells;
}

/* The first level from `least` on that the table can afford, by bisection. */
static int starting_level(const GridCounts *counts, const CountTable *table, const Sample *sample,
                          double rows, const Keyed *sorted, size_t count, int least)
{
    Bucketing bucketing = axis_bucketing(counts, table->axis);

    for (int most = top_level(bucketing.coding); least < most;) {
        int middle = (least + most) / 2;
        double buckets = (double)count_buckets(&bucketing, middle, sorted, count);
        if ((table->group_mask == 0 ? buckets : expected_cells(sample, rows, buckets) / OVERSTATEMENT) <=
            (double)table->limit)
            most = middle;
        else
            least = middle + 1;
    }
    return least;
}

KdeStatus grid_counts_start_from_sample(const Host *host, GridCounts *counts, const Sample *sample,
                                        double rows)
{
    Keyed *sorted = KDE_NEW(host, Keyed, sample->rows.count),
          *spare = KDE_NEW(host, Keyed, sample->rows.count);
    size_t count = 0;
    int ungrouped = 0;
    bool all_will_do = false;

    /* An axis's table with no groups comes before its others. */
    for (CountTable *table = counts->tables; table < counts->tables + counts->table_count; table++) {
        if (table->axis == NO_AXIS)
            continue;
        if (table->group_mask == 0) {
            size_t stride = sample->rows.count / (3 * table->limit) + 1;
            count = 0;
            for (size_t i = 0; i < sample->rows.count; i += stride)
                if (row_class(row_at(&sample->rows, i), table->axis) == CLASS_FINITE)
                    sorted[count++] = (Keyed){row_at(&sample->rows, i)->keys[table->axis], 0};
            KDE_TRY(sort_keyed(host, sorted, spare, count));
            ungrouped = starting_level(counts, table, sample, rows, sorted, count, 0);
        }
        bool by_all = table->group_mask != 0 && table->group_mask == (1U << counts->shape.group_columns) - 1;
        table->level =
            by_all ? starting_level(counts, table, sample, rows, sorted, count, ungrouped) : ungrouped;
        Bucketing bucketing = axis_bucketing(counts, table->axis);
        /* So coarse a grid of numbers would take most of the scan's time, and add nothing to the pairs. */
        if (counts->pairs.axes > 0 && counts->shape.group_columns == 0 && bucketing.coding.summable &&
            table->limit == FEWEST_CELLS && table->level > 0)
            table->level = top_level(bucketing.coding) + 1;
        if (by_all)
            all_will_do =
                expected_cells(sample, rows, (double)count_buckets(&bucketing, ungrouped, sorted, count)) <=
                (double)table->limit;
        /* Then a table by one column would only repeat its sums. */
        else if (table->group_mask != 0 && all_will_do && sample->group_count > 1)
            table->level = top_level(bucketing.coding) + 1;
    }
    return KDE_OK;
}
