/*
 * A tree in memory: a histogram for each axis, and for each group some cells and some rows that are kept as
 * they are. docs/accuracy.md explains the parts, and docs/format.md how they are stored.
 *
 * A build plans a layout from a sample (layout_plan.h), counts the table's rows in it (tree_collector.h), and
 * makes the tree from those counts (tree_build.h). Queries come in through tree_selection.h and
 * tree_quantile.h.
 */
#ifndef KDE_TREE_H
#define KDE_TREE_H

#include "backend/kernels.h"
#include "bandwidth/bandwidth.h"
#include "synopsis/common/replicates.h"
#include "synopsis/pairs/pairs.h"
#include "synopsis/tree/cell_axis.h"
#include "synopsis/tree/error_model.h"

/* A kernel's width doubles every so many levels. At level 0 it is as wide as its cell. */
#define LEVELS_PER_DOUBLING 2
#define MAX_WIDTH_LEVEL 40
/* The most that a build's budget buys, and that one group can have. */
#define MAX_TREE_CELLS 65536
#define LEAF_ROWS 16

typedef enum {
    TREE_CELLS,   /* the calibrated estimator */
    TREE_WHOLE,   /* every row of a small table */
    TREE_TEXTBOOK /* the plain Gaussian KDE of a sample */
} TreeKind;

typedef struct Cell {
    double count;
    uint8_t depth; /* of the split between it and the cell before, from which the nodes are derived */
    bool has_kernels;
} Cell;

/* The next group's firsts are where this one's end, so the array has one more entry than there are groups. */
typedef struct GroupCells {
    size_t first_cell, first_row;
    double count;
    size_t first_node;
} GroupCells;

/* Nodes are in depth-first order. A leaf has one cell, or a few rows. */
typedef struct TreeNode {
    double count;
    uint32_t next;  /* after the subtree */
    uint32_t first; /* a leaf's cell, or its first row */
    uint32_t rows;  /* in a leaf of rows; otherwise 0 */
    bool is_cell;
} TreeNode;

/* Of a node's finite values on one axis. */
typedef struct NodeTotal {
    double finite;
    Real sum;
} NodeTotal;

typedef struct Tree {
    TreeKind kind;
    Shape shape;
    Sampling sampling;
    Bandwidth bandwidth; /* in raw units */
    Tuning tuning;
    bool joint; /* has cells or rows; without them, the one histogram answers */
    Histogram histograms[KDE_MAX_DIMS];
    size_t group_count, cell_count;
    GroupCells *groups;
    Cell *cells;
    CellAxis *cell_axes;    /* cell by cell, axis by axis */
    Rows rows;              /* extreme rows, a whole table, or a textbook sample; group by group */
    const Pairs *pairs;     /* stored beside a wide tree, or NULL */
    bool predates_bin_ends; /* its intervals were fitted without the rows at the ends of bins */
    /* Derived: */
    double row_count;
    Extent extents[KDE_MAX_DIMS];
    TreeNode *nodes;
    Extent *node_extents;   /* node by node, axis by axis */
    NodeTotal *node_totals; /* likewise */
} Tree;

static inline bool has_histograms(const Tree *tree)
{
    return tree->kind == TREE_CELLS || !tree->joint;
}

#endif
