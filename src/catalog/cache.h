/* What a connection remembers of the catalog: each table's synopses, and the decoded segments. */
#ifndef KDE_CACHE_H
#define KDE_CACHE_H

#include "catalog/catalog.h"

#include "synopsis/storing/format.h"

typedef struct Decoded {
    Synopsis synopsis;
    NullableDatum *group_values; /* group by group, column by column */
} Decoded;

/*
 * Runs `work` in a scratch memory context, with the cache as the active snapshot sees the catalog.
 * What the calls below return lasts until `work` does.
 */
void with_cache(void (*work)(void *), void *argument);
/* The same as of now. Inside a function, the planner's active snapshot is the calling statement's, and too
 * old. */
void with_latest_cache(void (*work)(void *), void *argument);
bool cache_in_use(void);

/* The table's Stored synopses that are not retired. */
List *cached_synopses(Oid relid);
/* The table and its descendants, less those that cannot have rows. */
List *cached_leaves(Oid relid);
double cached_staleness(const Stored *stored);
const Decoded *cached_decode(const Stored *stored, const Segment *segment);

#endif
