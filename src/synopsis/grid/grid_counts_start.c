/* Starts a census's tables at the levels that the pilot shows they will need, which spares the scan most of
 * their climbs. */
#include "synopsis/grid/grid_counts.h"

#include "synopsis/common/sorting.h"

/* Groups are taken to spread over every slot, which overstates their cells; so a table starts well short of
 * that. */
#define OVERSTATEMENT 3

static size_t count_slots(const Ladder *ladder, int level, const Keyed *sorted, size_t count)
{
    size_t slots = 0;
    int64_t last = 0;

    for (size_t i = 0; i < count; i++) {
        if (i > 0 && sorted[i].key == sorted[i - 1].key)
            continue;
        int64_t start = slot_start(ladder, level, sorted[i].key);
        slots += i == 0 || start != last;
        last = start;
    }
    return slots;
}

/* A group of n rows, thrown at random into s slots, fills s (1 - exp(-n / s)) of them. */
static double expected_cells(const Sample *pilot, double rows, double slots)
{
    double cells = 0;

    for (size_t g = 0; g < pilot->group_count && slots > 0; g++)
        cells -= slots * expm1(-(double)pilot->group_rows[g] * rows / (double)pilot->seen / slots);
    return cells;
}

/* The first level from `least` on that the table can afford, by bisection. */
static int starting_level(const Census *census, const CensusTable *table, const Sample *pilot, double rows,
                          const Keyed *sorted, size_t count, int least)
{
    Ladder ladder = census_ladder(census, table->axis);

    for (int most = top_level(ladder.coding); least < most;) {
        int middle = (least + most) / 2;
        double slots = (double)count_slots(&ladder, middle, sorted, count);
        if ((table->group_mask == 0 ? slots : expected_cells(pilot, rows, slots) / OVERSTATEMENT) <=
            (double)table->limit)
            most = middle;
        else
            least = middle + 1;
    }
    return least;
}

KdeStatus census_start_from_pilot(const Host *host, Census *census, const Sample *pilot, double rows)
{
    Keyed *sorted = KDE_NEW(host, Keyed, pilot->rows.count), *spare = KDE_NEW(host, Keyed, pilot->rows.count);
    size_t count = 0;
    int ungrouped = 0;
    bool all_will_do = false;

    /* An axis's table with no groups comes before its others. */
    for (CensusTable *table = census->tables; table < census->tables + census->table_count; table++) {
        if (table->axis == NO_AXIS)
            continue;
        if (table->group_mask == 0) {
            size_t stride = pilot->rows.count / (3 * table->limit) + 1;
            count = 0;
            for (size_t i = 0; i < pilot->rows.count; i += stride)
                if (row_class(row_at(&pilot->rows, i), table->axis) == CLASS_FINITE)
                    sorted[count++] = (Keyed){row_at(&pilot->rows, i)->keys[table->axis], 0};
            KDE_TRY(sort_keyed(host, sorted, spare, count));
            ungrouped = starting_level(census, table, pilot, rows, sorted, count, 0);
        }
        bool by_all = table->group_mask != 0 && table->group_mask == (1U << census->shape.group_columns) - 1;
        table->level =
            by_all ? starting_level(census, table, pilot, rows, sorted, count, ungrouped) : ungrouped;
        Ladder ladder = census_ladder(census, table->axis);
        /* So coarse a grid of numbers would take most of the scan's time, and add nothing to the pairs. */
        if (census->pairs.axes > 0 && census->shape.group_columns == 0 && ladder.coding.summable &&
            table->limit == FEWEST_CELLS && table->level > 0)
            table->level = top_level(ladder.coding) + 1;
        if (by_all)
            all_will_do =
                expected_cells(pilot, rows, (double)count_slots(&ladder, ungrouped, sorted, count)) <=
                (double)table->limit;
        /* Then a table by one column would only repeat its sums. */
        else if (table->group_mask != 0 && all_will_do && pilot->group_count > 1)
            table->level = top_level(ladder.coding) + 1;
    }
    return KDE_OK;
}
