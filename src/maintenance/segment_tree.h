/*
 * A segment's tree, before and after the scan. Its cells are planned from a sample, and the scan counts every
 * row into them. A textbook estimator, or a table with no more rows than the tree has points, is made from a
 * sample alone.
 */
#ifndef KDE_SEGMENT_TREE_H
#define KDE_SEGMENT_TREE_H

#include "maintenance/build_plan.h"
#include "synopsis/tree/tree_build.h"

/* All zeros for a synopsis with no axes. */
typedef struct SegmentTree {
    Sample sample;       /* to plan from; a textbook estimator of every row draws none */
    Bandwidth bandwidth; /* in raw units */
    TreeLayout *layout;  /* NULL if the tree needs no scan */
    AggregateCall call;  /* that counts the rows into the layout */
    BuiltTree *built;    /* NULL until it is finished */
    bool kept_whole;     /* it holds every row, with the measures */
} SegmentTree;

/* Of a replicate, or FULL_SCAN. May widen the plan's codings, and take the groups from its tree. */
SegmentTree prepare_tree(BuildPlan *plan, int replicate);
/* After the scan, for a tree with a layout. It is of no use if this widens the plan's codings. */
void finish_tree(BuildPlan *plan, int replicate, SegmentTree *tree);
double rows_in_tree(const Tree *tree);

#endif
