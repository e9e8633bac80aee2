/* Counts a box on several axes from a wide synopsis's pairs and sample. */
#ifndef KDE_PAIRS_RAKING_H
#define KDE_PAIRS_RAKING_H

#include "synopsis/estimates/quantity.h"
#include "synopsis/histogram/histogram.h"
#include "synopsis/pairs/pairs.h"

/* The pairs, and what is known of each axis by itself. */
typedef struct PairedAxes {
    const Pairs *pairs;
    const Histogram *histograms;
    const Coding *codings;
    double row_count;
} PairedAxes;

/*
 * Moves the tree's tally of a box over all groups towards that count, as far as it is the surer one. The
 * tally stays as it is unless the box cuts from two to eight axes. `cautious` asks for the wider interval of
 * unchanged SQL.
 */
void refine_with_pairs(const Host *host, const PairedAxes *axes, const Box *box, bool cautious, Tally *tally);

#endif
