#include "synopsis/grid/grid_sort.h"

#include "synopsis/common/sorting.h"

/* Orders by class, then by the lowest key, then by group, with three stable sorts from the last to the first.
 */
static KdeStatus order_cells(const Host *host, const SortedTable *sorted, const uint32_t *rank)
{
    const GridCounts *counts = sorted->counts;
    const CountTable *table = sorted->table;
    Keyed *items = KDE_NEW(host, Keyed, table->count), *spare = KDE_NEW(host, Keyed, table->count);

    for (int pass = 0; pass < 3; pass++) {
        for (uint32_t i = 0; i < table->count; i++) {
            uint32_t index = pass == 0 ? i : items[i].index;
            const CountCell *cell = count_cell(counts, table, index);
            int64_t low = table->axis != NO_AXIS ? cell_column(counts, cell, table->axis)->low : 0;
            items[i] = (Keyed){pass == 0 ? rank[cell->group] : pass == 1 ? low : cell->class, index};
        }
        KDE_TRY(sort_keyed(host, items, spare, table->count));
    }
    for (size_t i = 0; i < table->count; i++)
        sorted->cells[i] = count_cell(counts, table, items[i].index);
    return KDE_OK;
}

KdeStatus sort_table(const Host *host, const GridCounts *counts, const CountTable *table,
                     const Projection *own, SortedTable *sorted)
{
    size_t count = table->count;
    Buckets *buckets = &sorted->buckets;

    *sorted = (SortedTable){counts,
                            table,
                            KDE_NEW(host, const CountCell *, count),
                            {0, KDE_NEW(host, int64_t, count), KDE_NEW(host, int64_t, count), 1},
                            KDE_NEW(host, uint32_t, SPECIAL_CLASSES + count + 1)};
    KDE_TRY(order_cells(host, sorted, own->group_of_label));
    if (table->axis != NO_AXIS)
        buckets->lattice = KDE_MAX(counts->lattices[table->axis].step, 1);
    for (uint32_t i = 0; i < count; i++) {
        const CountCell *cell = sorted->cells[i];
        if (cell->class != CLASS_FINITE) {
            for (uint32_t run = cell->class + 1; run <= SPECIAL_CLASSES; run++)
                sorted->first_cell[run] = i + 1;
            continue;
        }
        ColumnCounts none = {0},
                     *axis = table->axis != NO_AXIS ? cell_column(counts, cell, table->axis) : &none;
        /* Where a clock goes back across midnight, two days interleave, and become one bucket. */
        if (buckets->count == 0 ||
            (cell->bucket != sorted->cells[i - 1]->bucket && axis->low > buckets->high[buckets->count - 1])) {
            buckets->low[buckets->count] = buckets->high[buckets->count] = axis->low;
            buckets->count++;
        }
        buckets->high[buckets->count - 1] = KDE_MAX(buckets->high[buckets->count - 1], axis->high);
        sorted->first_cell[SPECIAL_CLASSES + buckets->count] = i + 1;
    }
    return KDE_OK;
}
