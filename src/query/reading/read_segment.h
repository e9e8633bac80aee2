/* Adds the segments of a source's synopsis to the partials of every pass. */
#ifndef KDE_READ_SEGMENT_H
#define KDE_READ_SEGMENT_H

#include "query/reading/segment_view.h"

const Refusal *read_segments(const Reading *reading, const Source *source, Partials *partials);
/*
 * After that. A row that has gone must be subtracted where it was added, so a synopsis's changes have the
 * origin of its first segment, unless that is a sample's.
 */
const Origin *origin_of_changes(const Reading *reading, const Source *source, Partials *partials);

#endif
