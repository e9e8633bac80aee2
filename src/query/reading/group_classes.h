/* The class of each group of a grid or a tree, found when it is first asked for. */
#ifndef KDE_GROUP_CLASSES_H
#define KDE_GROUP_CLASSES_H

#include "query/reading/segment_view.h"

/* Classes are remembered plus this, so that zeroed memory knows none, not even FILTERED_OUT. */
#define CLASS_BIAS 2

typedef struct GroupClasses {
    const SegmentView *view;
    const GroupTable *groups;
    int *of_group;
    int *of_values; /* by the values of the columns that the query uses; NULL if that would save nothing */
} GroupClasses;

/* Reads the values of the group columns that the query uses, which all below need. */
const Refusal *read_group_values(const SegmentView *view);
GroupClasses start_group_classes(const SegmentView *view, const GroupTable *groups);
int classify_group(GroupClasses *classes, size_t group);

static inline int class_of_group(GroupClasses *classes, size_t group)
{
    if (classes->of_group[group] == 0)
        return classify_group(classes, group);
    return classes->of_group[group] - CLASS_BIAS;
}

#endif
