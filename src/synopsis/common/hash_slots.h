/* When and how far an open hash table grows. Its slots are a power of two, and about half stay empty. */
#ifndef KDE_HASH_SLOTS_H
#define KDE_HASH_SLOTS_H

#include "backend/host.h"

#define FEWEST_HASH_SLOTS 64
/* The arena keeps every outgrown table, so a table grows in few large steps. */
#define HASH_GROWTH 4

static inline bool needs_more_slots(size_t items, size_t slots)
{
    return 2 * items >= slots;
}

static inline size_t grown_slot_count(size_t slots)
{
    return KDE_MAX(HASH_GROWTH * slots, FEWEST_HASH_SLOTS);
}

#endif
