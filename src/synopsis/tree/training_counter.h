/*
 * Counts the rows in every training box during the scan. Each place on each axis has a bit for every training
 * box that admits it, so a row's training boxes are the AND of a few masks. The bits are counted many to a
 * word.
 */
#ifndef KDE_TRAINING_COUNTER_H
#define KDE_TRAINING_COUNTER_H

#include "synopsis/tree/layout.h"

#define MASK_WORDS (TRAINING_BOXES / 64)

typedef struct TrainingMask {
    uint64_t words[MASK_WORDS];
} TrainingMask;

typedef struct TrainingCounter {
    const TreeLayout *layout;
    int shifts[KDE_MAX_DIMS];
    /* The last mask of each table is for special values, or for groups that the sample missed. */
    TrainingMask *places[KDE_MAX_DIMS], *groups;
    uint64_t byte_counts[8][MASK_WORDS];
    size_t pending_rows;
} TrainingCounter;

void training_counter_init(TrainingCounter *counter, const Host *host, const TreeLayout *layout);
/* The rank of row i on axis a is ranks[a * stride + i]. */
void training_counter_add(TrainingCounter *counter, const Rows *rows, const uint32_t *ranks, size_t stride,
                          uint64_t *totals);
void training_counter_flush(TrainingCounter *counter, uint64_t *totals);

#endif
