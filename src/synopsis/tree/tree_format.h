/* The stored form of a synopsis's buckets, cells and kernels; see docs/format.md. */
#ifndef KDE_TREE_FORMAT_H
#define KDE_TREE_FORMAT_H

#include "synopsis/common/stream.h"
#include "synopsis/tree/tree.h"

/* Decoding checks everything that answering relies on, and derives the rest. */
Bytes tree_encode(const Host *host, Tree *tree);
KdeStatus tree_decode(const Host *host, Bytes bytes, Tree *tree);

#endif
