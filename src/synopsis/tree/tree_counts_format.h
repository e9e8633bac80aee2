/* A tree's counts as bytes, on their way from parallel workers and shards. They are never stored. */
#ifndef KDE_TREE_COUNTS_FORMAT_H
#define KDE_TREE_COUNTS_FORMAT_H

#include "synopsis/tree/tree_counts.h"

Bytes tree_counts_encode(const Host *host, TreeCounts *counts);
KdeStatus tree_counts_decode(const Host *host, Bytes bytes, TreeCounts *counts);

#endif
