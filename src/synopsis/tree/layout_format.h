/* A layout as bytes, for parallel workers and shards. SQL can supply them, so they are checked in full. */
#ifndef KDE_LAYOUT_FORMAT_H
#define KDE_LAYOUT_FORMAT_H

#include "synopsis/tree/layout.h"

/* Leaves out what a scan does not need. */
Bytes layout_encode(const Host *host, TreeLayout *layout);
KdeStatus layout_decode(const Host *host, Bytes bytes, TreeLayout *layout);

#endif
