/* A stored segment in memory. Its directory is read at once, and each other part when it is first needed. */
#ifndef KDE_CONTENTS_H
#define KDE_CONTENTS_H

#include "catalog/counted_changes.h"

#include "synopsis/grid/grid.h"
#include "synopsis/segment/segment.h"
#include "synopsis/tree/tree.h"

typedef struct Contents {
    MemoryContext memory;
    const StoredSynopsis *stored; /* as of the lookup under way */
    const Segment *segment;
    /* Set once a part has turned out unreadable: */
    const char *problem;
    int problem_code;
    bool row_moved; /* the problem passes once the catalog is read again */
    Directory directory;
    Tree *tree;
    GroupTable tree_groups;
    Grid **grids;
    NullableDatum *values[MAX_GROUP_COLUMNS];
    Sweep sweep;
    /* The cache frees it only once nothing holds it: */
    int holders;
    bool evicted;
} Contents;

/* Reads the directory into `contents->memory`, or else sets the problem. */
void contents_open(Contents *contents);
/* These return NULL, and set the problem, if the part cannot be read. */
const Tree *contents_tree(Contents *contents);
const Grid *contents_grid(Contents *contents, size_t index);
/* A group column's dictionary. In parallel mode, one whose text can break is NULL with no problem set. */
const NullableDatum *contents_values(Contents *contents, int column);

/* Decodes every part of a segment's bytes. */
KdeStatus validate_content(Bytes content);
/* Whether a segment's bytes are in format 1. */
bool is_tree_alone(Bytes content);

#endif
