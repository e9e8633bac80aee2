/* What a tree is asked: the count of a box in some groups, and perhaps the sum of one axis over it. */
#ifndef KDE_TREE_QUESTION_H
#define KDE_TREE_QUESTION_H

#include "synopsis/common/box.h"
#include "synopsis/tree/tree.h"

typedef struct Question {
    const Box *box;
    const uint32_t *groups; /* NULL for all */
    size_t group_count;
    int sum_axis;  /* or NO_AXIS; the box has a set on it, of finite values only */
    Real centre;   /* is taken from each value that is summed; in raw units, as the tally is */
    bool cautious; /* see error_model.h */
} Question;

static inline size_t question_group_count(const Question *question, const Tree *tree)
{
    return question->groups != NULL ? question->group_count : tree->group_count;
}

static inline const GroupCells *question_group(const Question *question, const Tree *tree, size_t index)
{
    return &tree->groups[question->groups != NULL ? question->groups[index] : index];
}

#endif
