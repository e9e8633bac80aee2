#include "synopsis/tree/tree_collector.h"

#include <stdlib.h>

#include "synopsis/tree/layout_cells.h"

/* The ways in which a value can be extreme: at either end, as either infinity, or as NaN. */
#define KINDS_OF_EXTREME 5
#define CACHE_LINE_BYTES 64
#define MAX_PREFETCHED_AXES 4

/* For the steps that each row takes, and for prefetches, whose call the compiler would drop as idle. */
#define ALWAYS_INLINE inline __attribute__((always_inline))

Collector *collector_create(const Host *host, const TreeLayout *layout, TreeCounts *counts)
{
    Collector *collector = KDE_NEW(host, Collector, 1);
    int dims = layout->shape.dims;
    size_t most_extreme_rows = KINDS_OF_EXTREME * (layout->extremes + 1) * dims;

    collector->host = host;
    collector->layout = layout;
    collector->counts = counts;
    collector->batch = rows_reserve(host, dims, BATCH_ROWS);
    /* So that each release frees at least half of the held rows. */
    collector->held_limit = 2 * most_extreme_rows;

    for (int a = 0; a < dims; a++)
        collector->unplanned_bins[a] = even_bins(&layout->axes[a]);
    router_init(&collector->router, host, layout);
    training_counter_init(&collector->training, host, layout);
    return collector;
}

static ALWAYS_INLINE void prefetch_cell(const Collector *collector, size_t cell, int dims)
{
    const BinEdges *edges = &collector->layout->bins[cell * dims];
    const char *counts = (const char *)&collector->counts->cell_axes[cell * dims];
    size_t bytes = sizeof(CellAxisCounts) * KDE_MIN(dims, MAX_PREFETCHED_AXES);

    __builtin_prefetch(&edges[0]);
    __builtin_prefetch(&edges[dims - 1]);
    for (size_t byte = 0; byte < bytes; byte += CACHE_LINE_BYTES)
        __builtin_prefetch(counts + byte, 1);
}

static ALWAYS_INLINE void prefetch_targets(const Collector *collector, const Rows *rows, BatchRanks ranks,
                                           const size_t *cells)
{
    const TreeCounts *counts = collector->counts;

    for (size_t i = 0; i < rows->count; i++) {
        for (int a = 0; a < rows->dims; a++) {
            /* A special value has no bucket, and points just past the last. */
            size_t code = KDE_MIN(ranks[a][i] - FIRST_CODE_RANK, counts->axes[a].bucket_count);
            __builtin_prefetch(&counts->axes[a].buckets[code], 1);
        }
        if (counts->joint && cells[i] < collector->layout->cell_count)
            prefetch_cell(collector, cells[i], rows->dims);
    }
}

/* Finds where each row is counted, and starts to fetch those places. Only a joint layout fills in `cells`. */
static void route_batch(Collector *collector, BatchRanks ranks, size_t *cells)
{
    const Rows *batch = &collector->batch;

    route_ranks(&collector->router, batch, ranks);
    if (collector->layout->joint) {
        tree_counts_extend(collector->host, collector->counts);
        route_cells(&collector->router, batch, ranks, cells);
    }
    prefetch_targets(collector, batch, ranks, cells);
}

static ALWAYS_INLINE void add_to_bin(CellAxisCounts *cell_axis, const BinEdges *edges, uint32_t code)
{
    uint32_t passed = 0;

    /* Free of branches, which a row's bin would defeat. */
#pragma GCC unroll 8
    for (int b = 0; b < CELL_BINS - 1; b++)
        passed += code >= edges->first[b];

    BinCounts *bin = &cell_axis->bins[passed];
    bin->count++;
    bin->end = KDE_MAX(bin->end, code + 1);
    bin->low_complement = KDE_MAX(bin->low_complement, ~code);
}

/* The row is number i of its batch. */
static ALWAYS_INLINE void add_to_cell(const Collector *collector, const Row *row, size_t cell,
                                      BatchRanks ranks, size_t i)
{
    const TreeLayout *layout = collector->layout;
    int dims = layout->shape.dims;
    const BinEdges *edges =
        cell < layout->cell_count ? &layout->bins[cell * dims] : collector->unplanned_bins;

    for (int a = 0; a < dims; a++) {
        CellAxisCounts *cell_axis = &collector->counts->cell_axes[cell * dims + a];

        if (!rank_is_code(&layout->axes[a], ranks[a][i])) {
            cell_axis->specials[row_class(row, a)]++;
            continue;
        }
        add_to_bin(cell_axis, &edges[a], ranks[a][i] - FIRST_CODE_RANK);
        if (layout->shape.codings[a].summable)
            exact_sum_add(&cell_axis->sum, layout->shape.codings[a], row->keys[a]);
    }
}

/* Adds row i of the batch to its buckets and its cell. */
static ALWAYS_INLINE void add_ordinary_row(const Collector *collector, const Row *row, BatchRanks ranks,
                                           const size_t *cells, size_t i)
{
    const TreeLayout *layout = collector->layout;
    HistogramCounts *axes = collector->counts->axes;

    for (int a = 0; a < layout->shape.dims; a++)
        if (rank_is_code(&layout->axes[a], ranks[a][i]))
            bucket_add(&axes[a].buckets[ranks[a][i] - FIRST_CODE_RANK], layout->shape.codings[a],
                       row->keys[a]);
    if (layout->joint)
        add_to_cell(collector, row, cells[i], ranks, i);
}

static inline void count_special_values(TreeCounts *counts, const Row *row)
{
    if (row->specials == 0)
        return;
    for (int a = 0; a < counts->shape.dims; a++) {
        ValueClass class = row_class(row, a);
        if (class != CLASS_FINITE)
            counts->axes[a].specials[class]++;
    }
}

/* An infinity or a NaN is extreme while there are few like it. The keys are compared without a branch. */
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

/* Empties a batch of rows that have not been seen before. */
static void count_new_batch(Collector *collector)
{
    TreeCounts *counts = collector->counts;
    Rows *batch = &collector->batch;
    size_t cells[BATCH_ROWS] = {0};
    BatchRanks ranks;

    route_batch(collector, ranks, cells);
    if (collector->layout->training_count > 0)
        training_counter_add(&collector->training, batch, ranks, counts->training_rows);

    for (size_t i = 0; i < batch->count; i++) {
        const Row *row = row_at(batch, i);

        count_special_values(counts, row);
        if (is_extreme(collector, row))
            rows_append(collector->host, &counts->held, row);
        else
            add_ordinary_row(collector, row, ranks, cells, i);
    }
    batch->count = 0;
}

/* Empties a batch of rows that were held. The training boxes and the columns' special counts have them. */
static void count_released_batch(Collector *collector)
{
    Rows *batch = &collector->batch;
    size_t cells[BATCH_ROWS] = {0};
    BatchRanks ranks;

    route_batch(collector, ranks, cells);
    for (size_t i = 0; i < batch->count; i++)
        add_ordinary_row(collector, row_at(batch, i), ranks, cells, i);
    batch->count = 0;
}

static int compare_keys(const void *a, const void *b)
{
    int64_t one = *(const int64_t *)a, other = *(const int64_t *)b;

    return (one > other) - (one < other);
}

/* Moves the floor and the ceiling outwards until at most `extremes` rows lie beyond each. */
static void widen_limits(Collector *collector, int a)
{
    const Rows *held = &collector->counts->held;
    HistogramCounts *axis = &collector->counts->axes[a];
    size_t extremes = collector->layout->extremes;
    size_t count = 0;

    for (size_t i = 0; i < held->count; i++) {
        const Row *row = row_at(held, i);
        if (row_class(row, a) == CLASS_FINITE && (row->keys[a] < axis->floor || row->keys[a] > axis->ceiling))
            collector->keys[count++] = row->keys[a];
    }
    if (count <= extremes)
        return;

    qsort(collector->keys, count, sizeof(int64_t), compare_keys);
    axis->floor = KDE_MIN(axis->floor, collector->keys[extremes]);
    axis->ceiling = KDE_MAX(axis->ceiling, collector->keys[count - 1 - extremes]);
}

static void widen_all_limits(Collector *collector)
{
    const Rows *held = &collector->counts->held;

    if (collector->key_capacity < held->count) {
        collector->key_capacity = 2 * held->count;
        collector->keys = KDE_NEW(collector->host, int64_t, collector->key_capacity);
    }
    for (int a = 0; a < held->dims; a++)
        widen_limits(collector, a);
}

/* The batch is empty on entry. */
static void release_ordinary_rows(Collector *collector)
{
    Rows *held = &collector->counts->held;
    size_t kept = 0;

    widen_all_limits(collector);
    for (size_t i = 0; i < held->count; i++) {
        const Row *row = row_at(held, i);

        if (is_extreme(collector, row)) {
            memmove(row_at(held, kept), row, row_bytes(held->dims));
            kept++;
            continue;
        }
        rows_append(collector->host, &collector->batch, row);
        if (collector->batch.count == BATCH_ROWS)
            count_released_batch(collector);
    }
    count_released_batch(collector);
    held->count = kept;
}

void collector_drain(Collector *collector)
{
    count_new_batch(collector);
    if (collector->counts->held.count > collector->held_limit)
        release_ordinary_rows(collector);
}

void collector_finish(Collector *collector)
{
    collector_drain(collector);
    release_ordinary_rows(collector);
    training_counter_flush(&collector->training, collector->counts->training_rows);
}
