/* Plans a wide synopsis's buckets, counts rows into their pairs, and adds the sample. */
#ifndef KDE_PAIRS_COUNTS_H
#define KDE_PAIRS_COUNTS_H

#include "synopsis/common/stream.h"
#include "synopsis/pairs/pairs.h"

/* Leaves no pairs where the axes or the sampled rows are few, or `bytes` buys too little to help. */
KdeStatus pairs_plan(const Host *host, const Rows *sampled_rows, size_t bytes, Pairs *pairs);
/* Rows wait in batches, so that one table at a time is in the cache. pairs_flush counts the last. */
void pairs_add(const Host *host, Pairs *pairs, const ValueClass *classes, const int64_t *keys);
void pairs_flush(Pairs *pairs);
/* KDE_DAMAGED if their numbers of axes or buckets differ. The other's waiting rows are not added. */
KdeStatus pairs_merge(Pairs *pairs, const Pairs *other);
/*
 * After the scan: spends what is left of `bytes` on sampled rows, and encodes the pairs. No bytes if there
 * are no pairs, or too little is left.
 */
Bytes pairs_finish(const Host *host, Pairs *pairs, const Rows *sampled_rows, size_t bytes);

#endif
