/* Grid counts as bytes, for parallel workers and shards. SQL can supply them, so they are checked in full. */
#ifndef KDE_GRID_COUNTS_FORMAT_H
#define KDE_GRID_COUNTS_FORMAT_H

#include "synopsis/grid/grid_counts.h"

/* Counts with no rows tell a scan what to count. Encoding flushes the pairs. */
Bytes grid_counts_encode(const Host *host, GridCounts *counts);
KdeStatus grid_counts_decode(const Host *host, Bytes bytes, GridCounts *counts);

#endif
