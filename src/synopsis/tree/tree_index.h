/*
 * Derives what a tree does not store. Each group gets a binary tree of nodes over its cells, and another over
 * its rows. A node has the extents and totals of all below it, so a walk can take it or leave it whole.
 */
#ifndef KDE_TREE_INDEX_H
#define KDE_TREE_INDEX_H

#include "synopsis/tree/tree.h"

/* Also derives the histograms' fields, and the extent of each axis. */
KdeStatus tree_derive(const Host *host, Tree *tree);

#endif
