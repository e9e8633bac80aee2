/* A pass over a small table that a segment keeps whole, row by row. It is exact whatever the query. */
#ifndef KDE_READ_KEPT_ROWS_H
#define KDE_READ_KEPT_ROWS_H

#include "query/reading/segment_view.h"

const Refusal *read_kept_rows(const SegmentView *view, PartialTable *table);

#endif
