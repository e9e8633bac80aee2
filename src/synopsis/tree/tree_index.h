/* Derives what is not stored: running sums, and a tree with totals over each group's cells and rows. */
#ifndef KDE_TREE_INDEX_H
#define KDE_TREE_INDEX_H

#include "synopsis/tree/tree.h"

KdeStatus tree_derive(const Host *host, Tree *tree);

#endif
