/* The inner loop of a scan: routes rows through a layout into the counts, a batch at a time. */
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
    size_t held_limit, key_capacity;
    int64_t *keys; /* scratch, for sorting held rows */
    BinEdges even[KDE_MAX_DIMS];
    Router router;
    TrainingCounter training_boxes;
} Collector;

Collector *collector_create(const Host *host, const TreeLayout *layout, TreeCounts *counts);
void collector_drain(Collector *collector);
/* Leaves the counts complete, and holding only rows that are extreme among all that it has seen. */
void collector_finish(Collector *collector);

/* The place for the next row, whose group is an index into the counts's labels. */
static inline Row *collector_next_row(Collector *collector)
{
    if (collector->batch.count == BATCH_ROWS)
        collector_drain(collector);
    Row *row = row_at(&collector->batch, collector->batch.count++);
    row->specials = row->group = 0;
    return row;
}

#endif
