/* Chooses a tree's bandwidth from its sample, working around columns that a selector would refuse. */
#ifndef KDE_TREE_BANDWIDTH_H
#define KDE_TREE_BANDWIDTH_H

#include "bandwidth/bandwidth.h"
#include "synopsis/common/sample.h"

/* What a selector had to work around. */
typedef struct Remarks {
    unsigned constant_axes;
    bool too_few, collinear, at_bound;
} Remarks;

/*
 * The bandwidth is in raw units, for `sample_size` points. A column that is constant or has too few values
 * gets no width, and columns that cannot be selected together keep their own. That is added to the remarks,
 * and is no failure.
 */
KdeStatus choose_bandwidth(const Host *host, const Sample *sample, Method method, size_t sample_size,
                           Bandwidth *bandwidth, Remarks *remarks);

#endif
