/* What a build learns from its sample, beyond the layout. */
#ifndef KDE_TREE_BANDWIDTH_H
#define KDE_TREE_BANDWIDTH_H

#include "bandwidth/bandwidth.h"
#include "synopsis/common/replicates.h"
#include "synopsis/common/sample.h"

/* What a selector had to work around. */
typedef struct Remarks {
    unsigned constant_axes;
    bool too_few, collinear, at_bound;
} Remarks;

/* Always gives a usable bandwidth, in raw units, for `sample_size` points. */
KdeStatus choose_bandwidth(const Host *host, const Sample *sample, Method method, size_t sample_size,
                           Bandwidth *bandwidth, Remarks *remarks);
/* How many rows of a block are alike, from a sample that is in the table's order. */
KdeStatus measure_clustering(const Host *host, const Sample *sample, double block_rows, Sampling *sampling);

#endif
