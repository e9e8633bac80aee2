/* What the readers of a segment are given. They write only to the partials that they are handed. */
#ifndef KDE_SEGMENT_VIEW_H
#define KDE_SEGMENT_VIEW_H

#include "query/reading/partials.h"
#include "query/sources/sources.h"

/* The same for every source of a lookup. */
typedef struct Reading {
    const Analysis *analysis;
    Evaluator *evaluator;
    const Host *host;     /* its effort is what estimating may still cost, and is counted down */
    bool exact_only;      /* refuse rather than estimate */
    bool wants_intervals; /* which for an average take a further walk of a tree */
    MemoryContext holder; /* if the partials outlast with_cache, where they live; otherwise NULL */
} Reading;

/* A segment, in terms of the analysis's inputs. */
typedef struct SegmentView {
    const Reading *reading;
    Contents *contents;
    const Directory *directory;
    const Origin *origin;
    const int *places;   /* by input: the segment's own axis, measure or group column */
    unsigned group_mask; /* a bit for each of its own group columns that the request uses */
} SegmentView;

static inline Dimension *dimension_of_axis(const SegmentView *view, int input)
{
    return view->reading->analysis->dimensions.axes[input];
}

static inline AxisCoding coding_of_axis(const SegmentView *view, int input)
{
    return (AxisCoding){view->origin->codings[input], view->origin->spellings[input]};
}

static inline int class_of_axis_value(const SegmentView *view, int input, ValueClass class, int64_t key)
{
    return classify_value(view->reading->evaluator, dimension_of_axis(view, input),
                          coding_of_axis(view, input), class, key);
}

#endif
