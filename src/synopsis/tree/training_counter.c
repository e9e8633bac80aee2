#include "synopsis/tree/training_counter.h"

#define NIBBLE_BITS 4
#define NIBBLE_ONES UINT64_C(0x1111111111111111)
#define LOW_NIBBLES UINT64_C(0x0F0F0F0F0F0F0F0F)
/* The most that a nibble can count. */
#define NIBBLE_ROWS 15

/* Two words of a mask, which are shifted and added in one instruction. */
typedef uint64_t WordPair __attribute__((vector_size(16), aligned(8), may_alias));

static size_t special_place(const TrainingCounter *counter, int axis)
{
    return (counter->layout->axes[axis].edge_count >> counter->shifts[axis]) + 1;
}

static TrainingMask *admit_all(const Host *host, size_t count)
{
    return memset(KDE_NEW(host, TrainingMask, count), 0xFF, sizeof(TrainingMask) * count);
}

/* Clears the box's bit in all masks but those from low to high. */
static void admit_only(TrainingMask *masks, size_t count, size_t box, size_t low, size_t high)
{
    uint64_t bit = UINT64_C(1) << (box % MASK_WORD_BITS);

    for (size_t place = 0; place < count; place++)
        if (place < low || place > high)
            masks[place].words[box / MASK_WORD_BITS] &= ~bit;
}

static void enter_box(TrainingCounter *counter, size_t number)
{
    const TrainingBox *box = &counter->layout->training_boxes[number];

    if (box->group != ALL_GROUPS)
        admit_only(counter->groups, counter->layout->labels.count + 1, number, box->group, box->group);
    for (int s = 0; s < box->axis_count; s++) {
        TrainingSide side = box->sides[s];
        admit_only(counter->places[side.axis], special_place(counter, side.axis) + 1, number, side.low,
                   side.high);
    }
}

void training_counter_init(TrainingCounter *counter, const Host *host, const TreeLayout *layout)
{
    *counter = (TrainingCounter){.layout = layout};
    if (layout->training_count == 0)
        return;

    counter->groups = admit_all(host, layout->labels.count + 1);
    for (int a = 0; a < layout->shape.dims; a++) {
        counter->shifts[a] = training_shift(&layout->axes[a]);
        counter->places[a] = admit_all(host, special_place(counter, a) + 1);
    }
    for (size_t number = 0; number < layout->training_count; number++)
        enter_box(counter, number);
}

void training_counter_flush(TrainingCounter *counter, uint64_t *totals)
{
    for (int bit = 0; bit < MASK_BYTE_BITS; bit++)
        for (int w = 0; w < MASK_WORDS; w++) {
#pragma GCC unroll 8
            for (int shift = 0; shift < MASK_WORD_BITS; shift += MASK_BYTE_BITS)
                totals[w * MASK_WORD_BITS + shift + bit] +=
                    (counter->byte_counts[bit][w] >> shift) & UINT8_MAX;
            counter->byte_counts[bit][w] = 0;
        }
    counter->pending_rows = 0;
}

/*
 * Counts at most NIBBLE_ROWS masks. Each nibble of nibbles[bit] counts that bit of the masks' nibble in the
 * same place. So a byte's low nibble goes to the count of its bit `bit`, and its high one to that of bit + 4.
 */
static void count_masks(TrainingCounter *counter, const TrainingMask *masks, size_t count)
{
    for (int w = 0; w < MASK_WORDS; w += 2) {
        WordPair nibbles[NIBBLE_BITS] = {{0}};

        for (size_t i = 0; i < count; i++) {
#pragma GCC unroll 4
            for (int bit = 0; bit < NIBBLE_BITS; bit++)
                nibbles[bit] += (*(const WordPair *)&masks[i].words[w] >> bit) & NIBBLE_ONES;
        }
#pragma GCC unroll 4
        for (int bit = 0; bit < NIBBLE_BITS; bit++) {
            *(WordPair *)&counter->byte_counts[bit][w] += nibbles[bit] & LOW_NIBBLES;
            *(WordPair *)&counter->byte_counts[bit + NIBBLE_BITS][w] +=
                (nibbles[bit] >> NIBBLE_BITS) & LOW_NIBBLES;
        }
    }
    counter->pending_rows += count;
}

/* The boxes that hold row i of the batch. */
static inline TrainingMask boxes_of_row(const TrainingCounter *counter, const Rows *rows, BatchRanks ranks,
                                        size_t i)
{
    const TreeLayout *layout = counter->layout;
    TrainingMask mask = counter->groups[KDE_MIN(row_at(rows, i)->group, layout->labels.count)];

    for (int a = 0; a < rows->dims; a++) {
        uint32_t rank = ranks[a][i];
        size_t place = rank_is_code(&layout->axes[a], rank) ? (rank - FIRST_CODE_RANK) >> counter->shifts[a]
                                                            : special_place(counter, a);
#pragma GCC unroll 8
        for (int w = 0; w < MASK_WORDS; w++)
            mask.words[w] &= counter->places[a][place].words[w];
    }
    return mask;
}

void training_counter_add(TrainingCounter *counter, const Rows *rows, BatchRanks ranks, uint64_t *totals)
{
    TrainingMask masks[NIBBLE_ROWS];

    for (size_t first = 0; first < rows->count; first += NIBBLE_ROWS) {
        size_t count = KDE_MIN(rows->count - first, NIBBLE_ROWS);

        for (size_t i = 0; i < count; i++)
            masks[i] = boxes_of_row(counter, rows, ranks, first + i);
        if (counter->pending_rows + count > UINT8_MAX)
            training_counter_flush(counter, totals);
        count_masks(counter, masks, count);
    }
}
