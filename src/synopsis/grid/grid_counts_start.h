/*
 * Starts the count tables at the levels that the sample shows they will need, which spares the scan most of
 * its coarsening, and gives up those that would add nothing.
 */
#ifndef KDE_GRID_COUNTS_START_H
#define KDE_GRID_COUNTS_START_H

#include "synopsis/grid/grid_counts.h"

/* `rows` is about how many the scan will count. */
KdeStatus grid_counts_start_from_sample(const Host *host, GridCounts *counts, const Sample *sample,
                                        double rows);

#endif
