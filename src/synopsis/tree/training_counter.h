/*
 * Counts the rows in every training box during the scan. Each place on each axis has a mask with a bit for
 * every box that admits it, so a row's boxes are the AND of a few masks. The bits are counted many to a word:
 * first in nibbles, then in bytes, and only then in the totals.
 */
#ifndef KDE_TRAINING_COUNTER_H
#define KDE_TRAINING_COUNTER_H

#include "synopsis/tree/layout.h"
#include "synopsis/tree/tree_router.h"

#define MASK_WORD_BITS 64
#define MASK_BYTE_BITS 8
#define MASK_WORDS (TRAINING_BOXES / MASK_WORD_BITS)

typedef struct TrainingMask {
    uint64_t words[MASK_WORDS];
} TrainingMask;

typedef struct TrainingCounter {
    const TreeLayout *layout;
    int shifts[KDE_MAX_DIMS];
    /* The last mask of each table is for special values, or for groups that the sample missed. */
    TrainingMask *places[KDE_MAX_DIMS], *groups;
    /* Each byte of [bit][word] counts the masks that have this bit set in that byte of their word. */
    uint64_t byte_counts[MASK_BYTE_BITS][MASK_WORDS];
    size_t pending_rows; /* that are in those, and not in the totals */
} TrainingCounter;

void training_counter_init(TrainingCounter *counter, const Host *host, const TreeLayout *layout);
/* The layout has training boxes. `totals` has an entry for each, which is complete after a flush. */
void training_counter_add(TrainingCounter *counter, const Rows *rows, BatchRanks ranks, uint64_t *totals);
void training_counter_flush(TrainingCounter *counter, uint64_t *totals);

#endif
