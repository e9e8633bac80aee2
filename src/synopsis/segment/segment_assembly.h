/* Joins a tree, its pairs and the grids that a budget of bytes buys into a stored segment. */
#ifndef KDE_SEGMENT_ASSEMBLY_H
#define KDE_SEGMENT_ASSEMBLY_H

#include "synopsis/grid/grid_counts.h"
#include "synopsis/grid/grid_groups.h"
#include "synopsis/tree/tree_build.h"

typedef struct SegmentParts {
    int format;
    BuiltTree *built; /* NULL for a synopsis with no axes */
    Bytes encoded_tree;
    bool tree_has_groups, kept_whole;
    const GridCounts *counts;
    Sampling sampling;
    size_t grid_bytes; /* the totals by group are kept even beyond this */
    Bytes pairs;       /* encoded, if there are any */
} SegmentParts;

/* The dictionaries hold the values of the groups of both the grids and the tree. */
KdeStatus assemble_segment(const Host *host, const SegmentParts *parts, Dictionaries *dictionaries,
                           Bytes *content);

#endif
