/* The stored form of a tree; see docs/format.md. */
#ifndef KDE_TREE_FORMAT_H
#define KDE_TREE_FORMAT_H

#include "synopsis/common/stream.h"
#include "synopsis/tree/tree.h"

/* Leaves out the pairs and the tuning's dependence, which a segment stores beside the tree. */
Bytes tree_encode(const Host *host, Tree *tree);
/* Checks everything that answering relies on, and derives the rest. */
KdeStatus tree_decode(const Host *host, Bytes bytes, Tree *tree);

#endif
