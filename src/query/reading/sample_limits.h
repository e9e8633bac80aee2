/*
 * What a synopsis that has not seen every row may serve. No bound holds for rows that were not sampled, so
 * each sample says in `missed` how many rows could have slipped through it.
 */
#ifndef KDE_SAMPLE_LIMITS_H
#define KDE_SAMPLE_LIMITS_H

#include "query/reading/segment_view.h"

/* For a segment that is read in any way. It does nothing unless that is a replicate of a block sample. */
const Refusal *allow_for_block_sample(const SegmentView *view, Unseen *unseen);
/* For a pass that reads a tree. It does nothing unless that is the textbook estimator. */
const Refusal *allow_for_textbook_sample(const SegmentView *view, const Tree *tree, const Pass *pass,
                                         Unseen *unseen);

#endif
