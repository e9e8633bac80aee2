/* A segment is a synopsis of some of a table's rows: a tree with its pairs, and grids. */
#ifndef KDE_SEGMENT_H
#define KDE_SEGMENT_H

#include "synopsis/common/replicates.h"
#include "synopsis/common/spelling.h"
#include "synopsis/grid/grid_format.h"
#include "synopsis/pairs/pairs.h"

#define MAX_GRIDS 1024

/*
 * What a fold stores of the rows that have changed is a segment with a tree alone. Until there are enough of
 * them to be worth rewriting the grids for, they are kept whole, and every query reads them. After that the
 * first segment's grids have them, and only a query that reads its tree still needs them.
 */
typedef enum {
    SEGMENT_OF_TABLE,
    SEGMENT_RECENT,
    SEGMENT_IN_GRIDS,
    SEGMENT_ROLES
} SegmentRole;

/* The table of contents of a stored segment. A part that it lacks has no size. */
typedef struct Directory {
    int format;
    GridShape shape;
    Spelling spellings[MAX_GRID_COLUMNS]; /* from format 3 on */
    uint8_t dependence[MOST_PAIRS]; /* of the tree's Tuning, for which the tree's own part has no place */
    /* From format 3 on too: */
    SegmentRole role;
    bool is_gone;         /* its rows are to be subtracted */
    uint64_t folded_rows; /* that have come or gone since its grids were counted */
    Sampling sampling;
    bool tree_has_groups;
    bool kept_whole; /* the tree holds every row */
    size_t dictionary_sizes[MAX_GROUP_COLUMNS];
    size_t tree_offset, tree_size;
    size_t tree_groups_offset, tree_groups_size;
    size_t pairs_offset, pairs_size;
    size_t grid_count;
    GridEntry *grids; /* those with the fewest cells first */
} Directory;

static inline GridContext grid_context(const Directory *directory)
{
    return (GridContext){.shape = &directory->shape, .dictionary_sizes = directory->dictionary_sizes};
}

#endif
