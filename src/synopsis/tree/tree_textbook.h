/* Tallies a box with the textbook estimator, by integrating its kernels. */
#ifndef KDE_TREE_TEXTBOOK_H
#define KDE_TREE_TEXTBOOK_H

#include "synopsis/tree/tree_walk.h"

/* Its boxes hold real numbers, not keys of the column: textbook_key converts. */
KdeStatus tally_textbook(const Host *host, const Tree *tree, const Question *question, Tally *tally);
int64_t textbook_key(const Tree *tree, int axis, Real raw);

#endif
