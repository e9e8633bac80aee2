#include "synopsis/common/labels.h"

#include <stdlib.h>

#include "synopsis/common/hash_slots.h"

static int compare_bytes(Bytes a, Bytes b)
{
    size_t shared = KDE_MIN(a.size, b.size);
    int order = shared > 0 ? memcmp(a.data, b.data, shared) : 0;

    return order != 0 ? order : (a.size > b.size) - (a.size < b.size);
}

/* By words: the checksum's byte at a time would be the slowest step of a pass. */
static size_t hash_of(Bytes label)
{
    uint64_t hash = label.size;
    uint64_t word;
    size_t at = 0;

    for (; at + sizeof word <= label.size; at += sizeof word) {
        memcpy(&word, label.data + at, sizeof word);
        hash = random_at(hash, word);
    }

    uint64_t tail = 0;
    for (; at < label.size; at++)
        tail = (tail << 8) | label.data[at];
    return random_at(hash, tail);
}

/* The slot that has this label, or else the empty slot where it belongs. */
static uint32_t *find_slot(const Labels *labels, Bytes label)
{
    size_t mask = labels->slot_count - 1;
    size_t at = hash_of(label) & mask;

    while (labels->slots[at] != 0 && compare_bytes(labels->items[labels->slots[at] - 1], label) != 0)
        at = (at + 1) & mask;
    return &labels->slots[at];
}

static void grow_slots(const Host *host, Labels *labels)
{
    labels->slot_count = grown_slot_count(labels->slot_count);
    labels->slots = KDE_NEW(host, uint32_t, labels->slot_count);
    for (size_t i = 0; i < labels->count; i++)
        *find_slot(labels, labels->items[i]) = (uint32_t)i + 1;
}

/* The copy is followed by a zero byte, which its size does not count. */
static void append_copy(const Host *host, Labels *labels, Bytes label)
{
    uint8_t *copy = KDE_NEW(host, uint8_t, label.size + 1);

    if (label.size > 0)
        memcpy(copy, label.data, label.size);
    labels->items = kde_grow(host, labels->items, labels->count, &labels->capacity, sizeof(Bytes));
    labels->items[labels->count++] = (Bytes){copy, label.size};
    labels->bytes += label.size;
}

size_t labels_intern(const Host *host, Labels *labels, Bytes label)
{
    if (needs_more_slots(labels->count, labels->slot_count))
        grow_slots(host, labels);

    uint32_t *slot = find_slot(labels, label);
    if (*slot == 0) {
        append_copy(host, labels, label);
        *slot = (uint32_t)labels->count;
    }
    return *slot - 1;
}

void labels_transfer(Stream *stream, Labels *labels)
{
    size_t count = stream_uint(stream, labels->count, MAX_LABELS);

    for (size_t i = 0; i < count && !stream->failed; i++) {
        Bytes label = stream_bytes(stream, stream->reading ? (Bytes){NULL, 0} : labels->items[i]);
        size_t index = labels_intern(stream->host, labels, label);

        /* A label that is repeated gets an earlier index. */
        stream_require(stream, index == i);
    }
}

static int compare_labels(const void *a, const void *b)
{
    return compare_bytes(**(const Bytes *const *)a, **(const Bytes *const *)b);
}

uint32_t *labels_order(const Host *host, const Labels *labels)
{
    const Bytes **sorted = KDE_NEW(host, const Bytes *, labels->count);
    uint32_t *order = KDE_NEW(host, uint32_t, labels->count);

    for (size_t i = 0; i < labels->count; i++)
        sorted[i] = &labels->items[i];
    qsort((void *)sorted, labels->count, sizeof(const Bytes *), compare_labels);
    for (size_t i = 0; i < labels->count; i++)
        order[i] = (uint32_t)(sorted[i] - labels->items);
    return order;
}

Bytes take_value(Bytes *label)
{
    const uint8_t *end = label->size > 0 ? memchr(label->data, 0, label->size) : NULL;

    if (end == NULL)
        return (Bytes){label->data, 0};

    Bytes value = {label->data, (size_t)(end - label->data) + 1};
    *label = (Bytes){end + 1, label->size - value.size};
    return value;
}
