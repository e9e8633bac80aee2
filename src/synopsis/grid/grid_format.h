/* Grids and tables of groups as bytes. See docs/format.md. */
#ifndef KDE_GRID_FORMAT_H
#define KDE_GRID_FORMAT_H

#include "synopsis/common/spelling.h"
#include "synopsis/common/stream.h"
#include "synopsis/grid/grid.h"

/* What the bytes of a grid do not say, since all grids of a segment share it. */
typedef struct GridContext {
    const GridShape *shape;
    const size_t *dictionary_sizes; /* of each group column */
} GridContext;

void grid_shape_transfer(Stream *stream, GridShape *shape);
void spellings_transfer(Stream *stream, Spelling *spellings, int count);

/* Decoded parts point into `bytes`. Decoding checks everything that reading them relies on. */
Bytes group_table_encode(const Host *host, GridContext context, GroupTable *groups);
KdeStatus group_table_decode(const Host *host, Bytes bytes, GridContext context, GroupTable *groups);
Bytes grid_encode(const Host *host, GridContext context, Grid *grid);
KdeStatus grid_decode(const Host *host, Bytes bytes, GridContext context, const GridEntry *entry, Grid *grid);

#endif
