/*
 * The inner loop of a scan: routes rows through a layout into a tree's counts, a batch at a time.
 *
 * A few huge values, or one NaN, decide a sum, so the rows that have them are kept as they are. Which those
 * are is known only at the end. A row that may be one is held back, and counted when enough others have
 * passed it. The limits only move outwards, so a row that was counted never turns out to be extreme.
 */
#ifndef KDE_TREE_COLLECTOR_H
#define KDE_TREE_COLLECTOR_H

#include "synopsis/tree/training_counter.h"
#include "synopsis/tree/tree_counts.h"
#include "synopsis/tree/tree_router.h"

typedef struct Collector {
    const Host *host;
    const TreeLayout *layout;
    TreeCounts *counts;
    Rows batch;
    size_t held_limit; /* with more held rows than this, the ordinary ones are released */
    size_t key_capacity;
    int64_t *keys;                         /* scratch, for sorting held rows */
    BinEdges unplanned_bins[KDE_MAX_DIMS]; /* for the cells of groups that the sample missed */
    Router router;
    TrainingCounter training;
} Collector;

Collector *collector_create(const Host *host, const TreeLayout *layout, TreeCounts *counts);
/* Counts the batch, and empties it. */
void collector_drain(Collector *collector);
/* Leaves the counts complete, and holding only rows that are extreme among all that they have seen. */
void collector_finish(Collector *collector);

/* The place for the next row, whose group is an index into the labels of the counts. */
static inline Row *collector_next_row(Collector *collector)
{
    if (collector->batch.count == BATCH_ROWS)
        collector_drain(collector);

    Row *row = row_at(&collector->batch, collector->batch.count++);
    row->specials = 0;
    row->group = 0;
    return row;
}

#endif
