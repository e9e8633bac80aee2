/*
 * Tallies a box by walking the nodes of a calibrated or a whole tree. Nodes that the box covers and rows that
 * are kept give exact totals. Only the cells that it cuts are estimated, from their bins and kernels, so only
 * those add to the error (error_model.h).
 */
#ifndef KDE_TREE_WALK_H
#define KDE_TREE_WALK_H

#include "synopsis/estimates/quantity.h"
#include "synopsis/tree/error_model.h"
#include "synopsis/tree/tree_question.h"

/*
 * `terms`, unless NULL, receives those of the count. It is left alone where no walk is needed, as when one
 * histogram has the answer.
 */
Tally tally_cells(const Host *host, const Tree *tree, const Question *question, ErrorTerms *terms);

#endif
