#include "synopsis/tree/training_counter.h"

#define NIBBLE_ONES UINT64_C(0x1111111111111111)
#define LOW_NIBBLES UINT64_C(0x0F0F0F0F0F0F0F0F)
#define NIBBLE_ROWS 15

static size_t special_place(const TrainingCounter *counter, int axis)
{
    return (counter->layout->axes[axis].edge_count >> counter->shifts[axis]) + 1;
}

static TrainingMask *admit_all(const Host *host, size_t count)
{
    return memset(KDE_NEW(host, TrainingMask, count), 0xFF, sizeof(TrainingMask) * count);
}

static void admit_only(TrainingMask *masks, size_t count, size_t training_box, size_t low, size_t high)
{
    for (size_t place = 0; place < count; place++)
        if (place < low || place > high)
            masks[place].words[training_box / 64] &= ~(UINT64_C(1) << training_box % 64);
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
    for (size_t p = 0; p < layout->training_count; p++) {
        const TrainingBox *training_box = &layout->training_boxes[p];
        if (training_box->group != ALL_GROUPS)
            admit_only(counter->groups, layout->labels.count + 1, p, training_box->group,
                       training_box->group);
        for (int s = 0; s < training_box->axis_count; s++) {
            int axis = training_box->sides[s].axis;
            admit_only(counter->places[axis], special_place(counter, axis) + 1, p, training_box->sides[s].low,
                       training_box->sides[s].high);
        }
    }
}

void training_counter_flush(TrainingCounter *counter, uint64_t *totals)
{
    for (int bit = 0; bit < 8; bit++)
        for (int w = 0; w < MASK_WORDS; w++) {
#pragma GCC unroll 8
            for (int byte = 0; byte < 8; byte++)
                totals[w * 64 + byte * 8 + bit] += counter->byte_counts[bit][w] >> (8 * byte) & 0xFF;
            counter->byte_counts[bit][w] = 0;
        }
    counter->pending_rows = 0;
}

static void count_masks(TrainingCounter *counter, const TrainingMask *masks, size_t count)
{
    typedef uint64_t Words __attribute__((vector_size(16), aligned(8), may_alias));

    for (int w = 0; w < MASK_WORDS; w += 2) {
        Words nibbles[4] = {{0}};
        for (size_t i = 0; i < count; i++) {
#pragma GCC unroll 4
            for (int bit = 0; bit < 4; bit++)
                nibbles[bit] += *(const Words *)&masks[i].words[w] >> bit & NIBBLE_ONES;
        }
#pragma GCC unroll 4
        for (int bit = 0; bit < 4; bit++) {
            *(Words *)&counter->byte_counts[bit][w] += nibbles[bit] & LOW_NIBBLES;
            *(Words *)&counter->byte_counts[bit + 4][w] += nibbles[bit] >> 4 & LOW_NIBBLES;
        }
    }
    counter->pending_rows += count;
}

void training_counter_add(TrainingCounter *counter, const Rows *rows, const uint32_t *ranks, size_t stride,
                          uint64_t *totals)
{
    const TreeLayout *layout = counter->layout;
    TrainingMask masks[NIBBLE_ROWS];

    for (size_t first = 0; first < rows->count; first += NIBBLE_ROWS) {
        size_t count = KDE_MIN(rows->count - first, NIBBLE_ROWS);
        for (size_t i = 0; i < count; i++) {
            TrainingMask mask =
                counter->groups[KDE_MIN(row_at(rows, first + i)->group, layout->labels.count)];
            for (int a = 0; a < rows->dims; a++) {
                uint32_t rank = ranks[a * stride + first + i];
                size_t place = rank_is_code(&layout->axes[a], rank)
                                   ? (rank - FIRST_CODE_RANK) >> counter->shifts[a]
                                   : special_place(counter, a);
#pragma GCC unroll 8
                for (int w = 0; w < MASK_WORDS; w++)
                    mask.words[w] &= counter->places[a][place].words[w];
            }
            masks[i] = mask;
        }
        if (counter->pending_rows + count > UINT8_MAX)
            training_counter_flush(counter, totals);
        count_masks(counter, masks, count);
    }
}
