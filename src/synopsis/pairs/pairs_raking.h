/* Counts a box on several axes from a wide synopsis's pairs and sample. */
#ifndef KDE_PAIRS_RAKING_H
#define KDE_PAIRS_RAKING_H

#include "synopsis/estimates/quantity.h"

/* Moves the tree's tally of a box over all groups towards that count, as far as it is the surer one. */
void refine_with_pairs(const Host *host, const Tree *tree, const Box *box, bool cautious, Tally *tally);

#endif
