/* Tallies a box: by walking the tree of cells, or for the textbook estimator by integrating its kernels. */
#ifndef KDE_TREE_WALK_H
#define KDE_TREE_WALK_H

#include "synopsis/estimates/quantity.h"

/* walk.c: for calibrated and whole synopses. `terms`, if given, receives those of the count. */
Tally tally_cells(const Host *host, const Tree *tree, const Question *question, ErrorTerms *terms);

/* textbook.c. Its boxes hold real numbers, not keys of the column: textbook_key converts. */
KdeStatus tally_textbook(const Host *host, const Tree *tree, const Question *question, Tally *tally);
int64_t textbook_key(const Tree *tree, int axis, Real raw);

#endif
