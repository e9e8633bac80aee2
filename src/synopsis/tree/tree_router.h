/*
 * Finds the ranks and the cells of a batch of rows. The rows advance together, with no branch on a key, so
 * that the processor can overlap their searches.
 */
#ifndef KDE_TREE_ROUTER_H
#define KDE_TREE_ROUTER_H

#include "synopsis/tree/layout.h"

/* A multiple of the 15 rows that training_counter.c takes at a time. */
#define BATCH_ROWS 60

typedef uint32_t BatchRanks[KDE_MAX_DIMS][BATCH_ROWS];

/* Narrows the search for a key's code to `window` candidates, by the leading bits of key - low. */
typedef struct GuideTable {
    int64_t low, high; /* keys beyond these have the same codes as they do */
    int shift;
    uint32_t window;
    uint32_t *starts; /* the first candidate of each entry */
} GuideTable;

/* A Split whose leaves lead to themselves, so that a row can wait there for the others. */
typedef struct Branch {
    uint32_t threshold, axis;
    uint32_t next[2]; /* for ranks up to the threshold, and above it */
} Branch;

typedef struct Router {
    const TreeLayout *layout;
    GuideTable guides[KDE_MAX_DIMS];
    Branch *branches;
} Router;

void router_init(Router *router, const Host *host, const TreeLayout *layout);
void route_ranks(const Router *router, const Rows *rows, BatchRanks ranks);
/* A group that the layout does not know gets one cell, after the planned ones. */
void route_cells(const Router *router, const Rows *rows, BatchRanks ranks, size_t *cells);

#endif
