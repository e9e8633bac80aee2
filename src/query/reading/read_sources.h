/* The third step of a lookup adds up the rows of every source into partial aggregates. */
#ifndef KDE_READ_SOURCES_H
#define KDE_READ_SOURCES_H

#include "query/reading/read_table.h"

/* If it raises an error that is caught, `open` must be closed. */
const Refusal *read_sources(const Reading *reading, const Sources *sources, OpenTable *open,
                            Partials **result);

#endif
