/* A table that is too large to scan is read as several independent samples of its blocks: replicates. */
#ifndef KDE_REPLICATES_H
#define KDE_REPLICATES_H

#include "synopsis/common/stream.h"

#define MAX_REPLICATES 8

/* One of several independent samples of blocks, which together stand for a table. */
typedef struct Sampling {
    int replicate, replicates;           /* no replicates when every row was read */
    double weight;                       /* rows of the table for each row here */
    double clustering[KDE_MAX_DIMS + 1]; /* rows of a block that are alike, by axis and then by group */
} Sampling;

void sampling_transfer(Stream *stream, Sampling *sampling, int dims);

#endif
