/* A counts as bytes, for parallel workers and shards. SQL can supply them, so they are checked in full. */
#ifndef KDE_GRID_COUNTS_FORMAT_H
#define KDE_GRID_COUNTS_FORMAT_H

#include "synopsis/grid/grid_counts.h"

/* An empty grid counts is the instruction for a scan. */
Bytes grid_counts_encode(const Host *host, GridCounts *counts);
KdeStatus grid_counts_decode(const Host *host, Bytes bytes, GridCounts *counts);

#endif
