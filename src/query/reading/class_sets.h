/* Divides an axis of a tree into the set of values of each class. One set of each axis makes a box. */
#ifndef KDE_CLASS_SETS_H
#define KDE_CLASS_SETS_H

#include "query/reading/segment_view.h"

typedef struct ClassSet {
    int class;
    ValueSet set;
    size_t capacity; /* of its ranges */
} ClassSet;

typedef struct AxisSets {
    int input;
    List *sets;         /* the ClassSets that pass the filters */
    double unsure_rows; /* at most so many have a rounded value that may be of a class that no key has */
} AxisSets;

/* False if that would take more than `*effort`, which it counts down, or than the lookup's own. */
bool find_class_sets(const SegmentView *view, const Tree *tree, int input, double *effort, AxisSets *found);

#endif
