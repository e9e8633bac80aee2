/*
 * Measures how alike the rows of a block are. A sample of blocks of b rows, which have the correlation r,
 * errs as if its rows came in runs of  1 + (b - 1) r:  Kish's design effect. Here r is that of neighbours.
 */
#ifndef KDE_TREE_CLUSTERING_H
#define KDE_TREE_CLUSTERING_H

#include "synopsis/common/replicates.h"
#include "synopsis/common/sample.h"

/* Fills in the sampling's clustering, from a sample that is in the table's order. */
KdeStatus measure_clustering(const Host *host, const Sample *sample, double block_rows, Sampling *sampling);

#endif
