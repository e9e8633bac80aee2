/*
 * Divides an axis into ranges of one class, by bisection. Where the probes read the same at two keys, the
 * query cannot tell any two keys between them apart, so the cost follows the number of ranges and not that
 * of the buckets. The query's own expressions decide, and there is no list of conditions that are understood.
 */
#ifndef KDE_CLASS_RANGES_H
#define KDE_CLASS_RANGES_H

#include "query/conditions/dimension.h"

#include "synopsis/common/box.h"
#include "synopsis/grid/grid.h"

/* Keys of one class, from one that may occur to one that may occur. */
typedef struct ClassRange {
    KeyRange keys;
    int class;
} ClassRange;

/* In order. Together they cover every bucket. */
typedef struct ClassRanges {
    ClassRange *items;
    size_t count, capacity;
    size_t cuts;  /* how many begin inside a bucket */
    List *unsure; /* KeyRanges of a rounded coding, whose values may be of a class that no key has */
} ClassRanges;

/* An axis as one grid or tree has it, and how far the search may go. */
typedef struct AxisSearch {
    AxisCoding coding;
    const Buckets *buckets;
    bool may_cut;   /* whether a range may begin inside a bucket */
    double *effort; /* evaluations that the search inside buckets may take, counted down */
} AxisSearch;

/* False if the search would have to go further than it may. */
bool find_class_ranges(Evaluator *evaluator, Dimension *dimension, const AxisSearch *axis,
                       ClassRanges *ranges);

#endif
