/* Numbers byte strings in the order that they are first seen. A group is known by such a label. */
#ifndef KDE_LABELS_H
#define KDE_LABELS_H

#include "synopsis/common/stream.h"

typedef struct Labels {
    Bytes *items;
    size_t count, capacity;
    size_t bytes;    /* of all items */
    uint32_t *slots; /* an open hash table of index + 1 */
    size_t slot_count;
} Labels;

/* The label's index. One that is new is copied, and gets the next. */
size_t labels_intern(const Host *host, Labels *labels, Bytes label);
void labels_transfer(Stream *stream, Labels *labels);
/* The labels' indexes, in the order of their bytes. */
uint32_t *labels_order(const Host *host, const Labels *labels);

/*
 * A group's label is its columns' values, each ended by a zero byte. This takes the first off the label and
 * returns it with its zero, or returns no bytes if there is none.
 */
Bytes take_value(Bytes *label);

#endif
