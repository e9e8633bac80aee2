/* Makes a synopsis from a pilot and, for the calibrated estimator, the summary of a scan. */
#ifndef KDE_TREE_BUILD_H
#define KDE_TREE_BUILD_H

#include "synopsis/tree/tree_counts.h"
#include "synopsis/tree/tree_format.h"

typedef struct Built {
    Synopsis synopsis;
    Bytes *labels; /* of its groups */
} Built;

/* kernel_choice.c: what a selector had to work around. */
typedef struct Remarks {
    unsigned constant_axes;
    bool too_few, collinear, at_bound;
} Remarks;

/* Always gives a usable bandwidth, in raw units, for `sample_size` points. */
KdeStatus choose_bandwidth(const Host *host, const Sample *pilot, Method method, size_t sample_size,
                           Bandwidth *bandwidth, Remarks *remarks);
/* How many rows of a block are alike, from a pilot that is in the table's order. */
KdeStatus measure_clustering(const Host *host, const Sample *pilot, double block_rows, Sampling *sampling);

/* assemble.c. The first makes a whole or a textbook synopsis from the sample's rows. */
KdeStatus build_from_sample(const Host *host, const Sample *sample, SynopsisKind kind, bool grouped,
                            const Bandwidth *bandwidth, Built *built);
KdeStatus build_from_summary(const Host *host, const Layout *layout, Summary *summary,
                             const Bandwidth *bandwidth, Built *built);

/* row_order.c: orders rows by group, and inside each as a k-d tree. Their order on entry does not matter. */
KdeStatus order_rows(const Host *host, Rows *rows);

/* tuning.c */
KdeStatus tune(const Host *host, Synopsis *synopsis, const Layout *layout, const uint64_t *probe_rows,
               const uint32_t *group_of_label);

#endif
