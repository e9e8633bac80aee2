#include "synopsis/tree/tree_collector.h"

#include <stdlib.h>

Collector *collector_create(const Host *host, const TreeLayout *layout, TreeCounts *counts)
{
    Collector *collector = KDE_NEW(host, Collector, 1);
    int dims = layout->shape.dims;

    collector->host = host;
    collector->layout = layout;
    collector->counts = counts;
    collector->batch = rows_reserve(host, dims, BATCH_ROWS);
    /* Twice what can be extreme: two ends and three kinds of special value for each column. */
    collector->held_limit = 10 * (layout->extremes + 1) * dims;
    for (int a = 0; a < dims; a++)
        collector->even[a] = even_bins(&layout->axes[a]);
    router_init(&collector->router, host, layout);
    training_counter_init(&collector->training_boxes, host, layout);
    return collector;
}

static void add_to_cell(const Collector *collector, const Row *row, size_t cell, BatchRanks ranks, size_t i)
{
    const TreeLayout *layout = collector->layout;
    int dims = layout->shape.dims;
    const BinEdges *edges = cell < layout->cell_count ? layout->bins + cell * dims : collector->even;

    for (int a = 0; a < dims; a++) {
        CellAxisCounts *cell_axis = &collector->counts->cell_axes[cell * dims + a];
        uint32_t code = ranks[a][i] - FIRST_CODE_RANK, bin = 0;
        if (!rank_is_code(&layout->axes[a], ranks[a][i])) {
            cell_axis->specials[row_class(row, a)]++;
            continue;
        }
#pragma GCC unroll 8
        for (int b = 0; b < CELL_BINS - 1; b++)
            bin += code >= edges[a].first[b];
        cell_axis->bins[bin].count++;
        cell_axis->bins[bin].end = KDE_MAX(cell_axis->bins[bin].end, code + 1);
        cell_axis->bins[bin].low_complement = KDE_MAX(cell_axis->bins[bin].low_complement, ~code);
        if (layout->shape.codings[a].summable)
            exact_sum_add(&cell_axis->sum, layout->shape.codings[a], row->keys[a]);
    }
}

/* A few huge values, or one NaN, decide a sum; so the rows that have them are kept as they are. */
static inline bool is_extreme(const Collector *collector, const Row *row)
{
    bool extreme = false;

    for (int a = 0; a < collector->batch.dims; a++) {
        const HistogramCounts *axis = &collector->counts->axes[a];
        ValueClass class = row_class(row, a);
        if (class == CLASS_FINITE)
            extreme |= (row->keys[a] < axis->floor) | (row->keys[a] > axis->ceiling);
        else
            extreme |= class != CLASS_NULL && axis->specials[class] <= collector->layout->extremes;
    }
    return extreme;
}

/* Inlined by force, or the compiler drops the call as one with no effect. */
static inline __attribute__((always_inline)) void
prefetch_targets(const Collector *collector, const Rows *rows, BatchRanks ranks, const size_t *cells)
{
    const TreeCounts *counts = collector->counts;

    for (size_t i = 0; i < rows->count; i++) {
        for (int a = 0; a < rows->dims; a++)
            __builtin_prefetch(&counts->axes[a].buckets[KDE_MIN(ranks[a][i] - FIRST_CODE_RANK,
                                                                counts->axes[a].bucket_count)],
                               1);
        if (counts->joint && cells[i] < collector->layout->cell_count) {
            __builtin_prefetch(&collector->layout->bins[cells[i] * rows->dims]);
            __builtin_prefetch(&collector->layout->bins[cells[i] * rows->dims + rows->dims - 1]);
            for (size_t byte = 0; byte < sizeof(CellAxisCounts) * KDE_MIN(rows->dims, 4); byte += 64)
                __builtin_prefetch((const char *)&counts->cell_axes[cells[i] * rows->dims] + byte, 1);
        }
    }
}

/* `fresh` rows have not been seen before; the others were held, and have turned out ordinary. */
static void add_rows(Collector *collector, const Rows *rows, bool fresh)
{
    const TreeLayout *layout = collector->layout;
    TreeCounts *counts = collector->counts;
    size_t cells[BATCH_ROWS] = {0};
    BatchRanks ranks;

    route_ranks(&collector->router, rows, ranks);
    if (layout->joint) {
        tree_counts_extend(collector->host, counts);
        route_cells(&collector->router, rows, ranks, cells);
    }
    prefetch_targets(collector, rows, ranks, cells);
    if (fresh && layout->training_count > 0)
        training_counter_add(&collector->training_boxes, rows, ranks[0], BATCH_ROWS, counts->training_rows);
    for (size_t i = 0; i < rows->count; i++) {
        const Row *row = row_at(rows, i);
        for (int a = 0; fresh && row->specials != 0 && a < rows->dims; a++)
            if (row_class(row, a) != CLASS_FINITE)
                counts->axes[a].specials[row_class(row, a)]++;
        if (fresh && is_extreme(collector, row)) {
            rows_append(collector->host, &counts->held, row);
            continue;
        }
        for (int a = 0; a < rows->dims; a++)
            if (rank_is_code(&layout->axes[a], ranks[a][i]))
                bucket_add(&counts->axes[a].buckets[ranks[a][i] - FIRST_CODE_RANK], layout->shape.codings[a],
                           row->keys[a]);
        if (layout->joint)
            add_to_cell(collector, row, cells[i], ranks, i);
    }
}

static int compare_keys(const void *a, const void *b)
{
    return (*(const int64_t *)a > *(const int64_t *)b) - (*(const int64_t *)a < *(const int64_t *)b);
}

/* Moves each floor and ceiling outwards until at most `extremes` rows lie beyond it. */
static void tighten_limits(Collector *collector)
{
    const Rows *held = &collector->counts->held;
    size_t extremes = collector->layout->extremes;

    if (collector->key_capacity < held->count) {
        collector->key_capacity = 2 * held->count;
        collector->keys = KDE_NEW(collector->host, int64_t, collector->key_capacity);
    }
    for (int a = 0; a < held->dims; a++) {
        HistogramCounts *axis = &collector->counts->axes[a];
        size_t count = 0;
        for (size_t i = 0; i < held->count; i++) {
            const Row *row = row_at(held, i);
            if (row_class(row, a) == CLASS_FINITE &&
                (row->keys[a] < axis->floor || row->keys[a] > axis->ceiling))
                collector->keys[count++] = row->keys[a];
        }
        if (count <= extremes)
            continue;
        qsort(collector->keys, count, sizeof(int64_t), compare_keys);
        axis->floor = KDE_MIN(axis->floor, collector->keys[extremes]);
        axis->ceiling = KDE_MAX(axis->ceiling, collector->keys[count - 1 - extremes]);
    }
}

static void release_ordinary_rows(Collector *collector)
{
    Rows *held = &collector->counts->held, *batch = &collector->batch;
    size_t kept = 0;

    tighten_limits(collector);
    for (size_t i = 0; i < held->count; i++) {
        const Row *row = row_at(held, i);
        memmove(is_extreme(collector, row) ? row_at(held, kept++) : row_at(batch, batch->count++), row,
                row_bytes(held->dims));
        if (batch->count == BATCH_ROWS || i + 1 == held->count) {
            add_rows(collector, batch, false);
            batch->count = 0;
        }
    }
    held->count = kept;
}

void collector_drain(Collector *collector)
{
    add_rows(collector, &collector->batch, true);
    collector->batch.count = 0;
    if (collector->counts->held.count > collector->held_limit)
        release_ordinary_rows(collector);
}

void collector_finish(Collector *collector)
{
    collector_drain(collector);
    release_ordinary_rows(collector);
    training_counter_flush(&collector->training_boxes, collector->counts->training_rows);
}
