/* A synopsis in memory. docs/accuracy.md explains the parts, and docs/format.md how they are stored. */
#ifndef KDE_TREE_H
#define KDE_TREE_H

#include "backend/kernels.h"
#include "bandwidth/bandwidth.h"
#include "synopsis/common/replicates.h"
#include "synopsis/pairs/pairs.h"
#include "synopsis/tree/cell_axis.h"
#include "synopsis/tree/error_model.h"

/* A kernel's width in its cell doubles every two levels, from a point up to the whole cell. */
#define SMOOTHING_LEVELS 9
#define MAX_WIDTH_LEVEL 40
#define LEAF_ROWS 16

typedef enum {
    TREE_CELLS,   /* the calibrated estimator */
    TREE_WHOLE,   /* every row of a small table */
    TREE_TEXTBOOK /* the plain Gaussian KDE of a sample */
} TreeKind;

typedef struct Cell {
    double count;
    uint8_t depth;
    bool has_kernels;
} Cell;

typedef struct GroupCells {
    size_t first_cell, first_row; /* the next group's are where they end */
    double count;
    size_t first_node;
} GroupCells;

/* Nodes are in depth-first order. A leaf has one cell, or a few rows. */
typedef struct TreeNode {
    double count;
    uint32_t next; /* after the subtree */
    uint32_t first, rows;
    bool is_cell;
} TreeNode;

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
    CellAxis *cell_axes;
    Rows rows;              /* extreme rows, a whole table, or a textbook sample; group by group */
    const Pairs *pairs;     /* stored beside a wide tree, or NULL */
    bool predates_bin_ends; /* its intervals were fitted without the rows at the ends of bins */
    /* Derived: */
    double row_count;
    Extent extents[KDE_MAX_DIMS];
    TreeNode *nodes;
    Extent *node_extents;
    NodeTotal *node_totals;
} Tree;

static inline bool has_histograms(const Tree *tree)
{
    return tree->kind == TREE_CELLS || !tree->joint;
}

#endif
