/* Pairs as bytes: a part of a stored segment, and of the grid counts. See docs/format.md. */
#ifndef KDE_PAIRS_FORMAT_H
#define KDE_PAIRS_FORMAT_H

#include "synopsis/common/stream.h"
#include "synopsis/pairs/pairs.h"

#define MOST_DISPERSION 1e6

/* There are pairs of all `axes`, or none. */
void pairs_transfer(Stream *stream, Pairs *pairs, int axes);
Bytes pairs_encode(const Host *host, Pairs *pairs);
/* The sample points into `bytes`. */
KdeStatus pairs_decode(const Host *host, Bytes bytes, int axes, Pairs *pairs);

#endif
