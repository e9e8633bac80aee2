/* Finds the ranks and the cells of a batch of rows. The rows advance together, with no branch on a key. */
#ifndef KDE_TREE_ROUTER_H
#define KDE_TREE_ROUTER_H

#include "synopsis/tree/layout.h"

#define BATCH_ROWS 60

typedef uint32_t BatchRanks[KDE_MAX_DIMS][BATCH_ROWS];

/* Narrows the search for a bucket to `window` candidates, by the key's leading bits. */
typedef struct GuideTable {
    int64_t low, high;
    int shift;
    uint32_t window;
    uint32_t *starts;
} GuideTable;

/* A Split whose leaves lead to themselves. */
typedef struct Branch {
    uint32_t threshold, axis, next[2];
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
