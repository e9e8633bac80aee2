/* Plans a layout's cells: a k-d tree over the sample for each group, and bins and kernels for each leaf. */
#ifndef KDE_LAYOUT_CELLS_H
#define KDE_LAYOUT_CELLS_H

#include "synopsis/tree/layout.h"

/* Where the sample's values lie among the planned buckets: row by row, axis by axis. */
typedef struct SamplePlaces {
    uint32_t *ranks;
    float *quantiles; /* the share of the sample that is below the middle of that rank */
} SamplePlaces;

/* The groups share `budget` cells by their rows, and each gets at least one. The axes are already planned. */
KdeStatus plan_cells(const Host *host, const Sample *sample, const SamplePlaces *places, size_t budget,
                     TreeLayout *layout);
/* Bins for a cell that the sample never saw. */
BinEdges even_bins(const HistogramPlan *axis);

#endif
