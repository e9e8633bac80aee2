/* Adds one segment of a source's synopsis to the partials of every pass. */
#ifndef KDE_READ_SEGMENT_H
#define KDE_READ_SEGMENT_H

#include "query/reading/segment_view.h"

const Refusal *read_segment(const Reading *reading, const Source *source, const Segment *segment,
                            Partials *partials);

#endif
