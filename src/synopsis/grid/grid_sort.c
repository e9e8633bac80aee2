#include "synopsis/grid/grid_sort.h"

#include "synopsis/common/box.h"
#include "synopsis/common/sorting.h"

/* The least and greatest key that a cell has on its table's axis. With no axis, every key is 0. */
static KeyRange keys_of_cell(const SortedTable *sorted, const CountCell *cell)
{
    if (sorted->table->axis == NO_AXIS)
        return (KeyRange){0, 0};

    const ColumnCounts *column = cell_column(sorted->counts, cell, sorted->table->axis);
    return (KeyRange){column->low, column->high};
}

/* Orders by class, then by least key, then by group. The sorts are stable, so they run from last to first. */
static KdeStatus order_cells(const Host *host, SortedTable *sorted, const uint32_t *group_of_label)
{
    const GridCounts *counts = sorted->counts;
    const CountTable *table = sorted->table;
    Keyed *items = KDE_NEW(host, Keyed, table->count);
    Keyed *spare = KDE_NEW(host, Keyed, table->count);

    for (uint32_t i = 0; i < table->count; i++)
        items[i] = (Keyed){.key = group_of_label[count_cell(counts, table, i)->group], .index = i};
    KDE_TRY(sort_keyed(host, items, spare, table->count));

    for (size_t i = 0; i < table->count; i++)
        items[i].key = keys_of_cell(sorted, count_cell(counts, table, items[i].index)).low;
    KDE_TRY(sort_keyed(host, items, spare, table->count));

    for (size_t i = 0; i < table->count; i++)
        items[i].key = count_cell(counts, table, items[i].index)->class;
    KDE_TRY(sort_keyed(host, items, spare, table->count));

    for (size_t i = 0; i < table->count; i++)
        sorted->cells[i] = count_cell(counts, table, items[i].index);
    return KDE_OK;
}

/* Where a clock goes back across midnight, the keys of two days interleave, and they become one bucket. */
static bool starts_bucket(const SortedTable *sorted, size_t index, KeyRange keys)
{
    const Buckets *buckets = &sorted->buckets;

    if (buckets->count == 0)
        return true;
    return sorted->cells[index]->bucket != sorted->cells[index - 1]->bucket &&
           keys.low > buckets->high[buckets->count - 1];
}

/* Puts the next cell of finite keys into the last bucket or a new one, and returns that bucket. */
static size_t place_in_bucket(SortedTable *sorted, size_t index)
{
    Buckets *buckets = &sorted->buckets;
    KeyRange keys = keys_of_cell(sorted, sorted->cells[index]);

    if (starts_bucket(sorted, index, keys)) {
        buckets->low[buckets->count] = keys.low;
        buckets->high[buckets->count] = keys.low;
        buckets->count++;
    }

    size_t last = buckets->count - 1;
    buckets->high[last] = KDE_MAX(buckets->high[last], keys.high);
    return last;
}

KdeStatus sort_table(const Host *host, const GridCounts *counts, const CountTable *table,
                     const Projection *own, SortedTable *sorted)
{
    size_t count = table->count;
    uint64_t lattice = table->axis != NO_AXIS ? KDE_MAX(counts->lattices[table->axis].step, 1) : 1;

    *sorted = (SortedTable){.counts = counts,
                            .table = table,
                            .cells = KDE_NEW(host, const CountCell *, count),
                            .buckets = reserve_buckets(host, count, lattice),
                            .first_cell = KDE_NEW(host, uint32_t, SPECIAL_CLASSES + count + 1)};
    KDE_TRY(order_cells(host, sorted, own->group_of_label));

    for (uint32_t i = 0; i < count; i++) {
        size_t run = sorted->cells[i]->class;

        if (run == CLASS_FINITE)
            run = SPECIAL_CLASSES + place_in_bucket(sorted, i);
        note_run_end(sorted->first_cell, run, i + 1);
    }
    return KDE_OK;
}
