/* A synopsis in memory. docs/accuracy.md explains the parts, and docs/format.md how they are stored. */
#ifndef KDE_TREE_H
#define KDE_TREE_H

#include "backend/kernels.h"
#include "bandwidth/bandwidth.h"
#include "synopsis/pairs/pairs.h"

#define MAX_GROUPS 200000
/* Equal values may be spelled differently, as 1.0 and 1.00 are, and each spelling has a label. */
#define MAX_LABELS 800000
#define NO_AXIS (-1)
#define CELL_BINS 8
#define MAX_REPLICATES 8
/* A kernel's width in its cell doubles every two levels, from a point up to the whole cell. */
#define SMOOTHING_LEVELS 9
#define MAX_WIDTH_LEVEL 40
#define LEAF_ROWS 16

typedef enum {
    TREE_CELLS,   /* the calibrated estimator */
    TREE_WHOLE,   /* every row of a small table */
    TREE_TEXTBOOK /* the plain Gaussian KDE of a sample */
} TreeKind;

/* One column by itself, as buckets that are not empty, in order. */
typedef struct Histogram {
    size_t count;
    int64_t *low, *high;
    double *before; /* rows in earlier buckets; one more entry holds them all */
    double *lean;   /* where the bucket's mean lies, from 0 at low to 1 at high */
    uint64_t step;  /* of the lattice that the buckets' ends lie on */
    double specials[SPECIAL_CLASSES];
    /* Derived: */
    double decimals;     /* 10^k if floating values look like decimals of k places; otherwise 0 */
    double decimal_step; /* of their lattice, in the last place */
    bool single;         /* they are those decimals in single precision */
    Real *moment;        /* running sums, counted from the bucket nearest zero so that they do not cancel */
} Histogram;

/* One axis of a joint cell: a histogram over buckets, and the kernels' places. */
typedef struct CellAxis {
    uint32_t first[CELL_BINS], end[CELL_BINS]; /* each bin's buckets; empty bins come last, and have none */
    uint8_t ranks[CELL_POINTS];
    int8_t width_level; /* twice log2 of the bandwidth over the cell's width */
    double before[CELL_BINS + 1];
    double specials[SPECIAL_CLASSES];
    Real sum;
    /* Derived when a box first cuts the cell, which sets a roughness of one or more: */
    double means[CELL_BINS];            /* of each bin, tied to the exact sum */
    float stratum_offsets[CELL_POINTS]; /* each stratum's mean less the cell's, in widths of the cell */
    float spread;                       /* the values' deviation, in widths of the cell */
    float bin_spread;                   /* the part of that which is inside bins */
    float roughness;                    /* the bins' variance about the histogram's shape, over chance's */
    bool counts_ends;                   /* unless the synopsis predates that */
} CellAxis;

typedef struct Cell {
    double count;
    uint8_t depth;
    bool has_points;
} Cell;

typedef struct GroupCells {
    size_t first_cell, first_row; /* the next group's are where they end */
    double count;
    size_t first_node;
} GroupCells;

typedef struct Extent {
    int64_t low, high; /* low > high without finite values */
    unsigned specials; /* the CLASS_BIT of each that occurs */
} Extent;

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

#define FULL_DEPENDENCE UINT8_MAX

/* What the training boxes taught. */
typedef struct Tuning {
    int shrink[KDE_MAX_DIMS]; /* levels added to each kernel's width */
    double clustered_share;   /* of dependence inside one cell */
    double coherent_share;    /* of that dependence from cell to cell */
    double variance_scale;
    double group_excess[KDE_MAX_DIMS]; /* a further share of variance, for a group's range on one axis */
    /* By pair_index: the worst error seen, as a share of the coherent term, in parts of FULL_DEPENDENCE. */
    uint8_t dependence[MOST_PAIRS];
} Tuning;

/* One of several independent samples of blocks, which together stand for a table. */
typedef struct Sampling {
    int replicate, replicates;           /* no replicates when every row was read */
    double weight;                       /* rows of the table for each row here */
    double clustering[KDE_MAX_DIMS + 1]; /* rows of a block that are alike, by axis and then by group */
} Sampling;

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

/* index.c */
KdeStatus tree_derive(const Host *host, Tree *tree);

#endif
