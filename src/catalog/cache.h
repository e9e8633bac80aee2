/* What a connection remembers of the catalog: each table's synopses, and the parts that it has read. */
#ifndef KDE_CACHE_H
#define KDE_CACHE_H

#include "catalog/contents.h"

/*
 * Runs `work` in a scratch memory context, with the cache as the active snapshot sees the catalog.
 * What the calls below return lasts until `work` does.
 */
void with_cache(void (*work)(void *), void *argument);
/* The same as of now. Inside a function, the planner's active snapshot is the caller's, and too old. */
void with_latest_cache(void (*work)(void *), void *argument);
bool cache_in_use(void);

/* A resolved StoredSynopsis for each of the table's that is not retired. */
List *cached_synopses(Oid relid);
/* Those that a refresh would bring back: the table was emptied or rewritten, or a type has changed inside. */
List *cached_retired(Oid relid);
/* Without waiting. If the table is locked, sets `*locked` and returns all whose columns are intact. */
List *peek_synopses(Oid relid, bool *locked);
/* The table and its descendants, less those that cannot have rows. They are not locked. */
List *cached_leaves(Oid relid);
/* Its problem is set if it cannot be read. */
Contents *cached_contents(const StoredSynopsis *stored, const Segment *segment);
/* Keeps the parts that have been read until `holder` is reset, even if the cache lets go of them. */
void hold_contents(Contents *contents, MemoryContext holder);
/* The first segment that is known to have a problem, or NULL. None is read for this. */
const Contents *known_problem(const StoredSynopsis *stored);
/* Has the table's synopses read again, at their next use. */
void cache_forget(Oid relid);

/* How it is known that a table has no changes, the weaker way first. */
typedef enum {
    QUIET_BY_COUNTERS, /* a moment ago */
    QUIET_BY_LOG
} Quietness;

/*
 * Whether the table had no changes, under a snapshot that saw the same rows, and that is known at least so
 * well. These take only what cached_synopses returned.
 */
bool cached_quiet(const StoredSynopsis *stored, Quietness wanted);
void note_quiet(const StoredSynopsis *stored, Quietness known);

#endif
