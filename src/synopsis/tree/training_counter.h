/*
 * Counts the rows in every probe during the scan. Each place on each axis has a bit for every probe that
 * admits it, so a row's probes are the AND of a few masks. The bits are counted many to a word.
 */
#ifndef KDE_TRAINING_COUNTER_H
#define KDE_TRAINING_COUNTER_H

#include "synopsis/tree/layout.h"

#define MASK_WORDS (PROBES / 64)

typedef struct ProbeMask {
    uint64_t words[MASK_WORDS];
} ProbeMask;

typedef struct ProbeCounter {
    const Layout *layout;
    int shifts[KDE_MAX_DIMS];
    /* The last mask of each table is for special values, or for groups that the pilot missed. */
    ProbeMask *places[KDE_MAX_DIMS], *groups;
    uint64_t byte_counts[8][MASK_WORDS];
    size_t pending_rows;
} ProbeCounter;

void probe_counter_init(ProbeCounter *counter, const Host *host, const Layout *layout);
/* The rank of row i on axis a is ranks[a * stride + i]. */
void probe_counter_add(ProbeCounter *counter, const Rows *rows, const uint32_t *ranks, size_t stride,
                       uint64_t *totals);
void probe_counter_flush(ProbeCounter *counter, uint64_t *totals);

#endif
