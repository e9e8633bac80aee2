/*
 * The second step of a lookup finds where the rows of each of the request's tables will come from: its
 * synopsis and what has changed since, or else the table itself. It also learns what neither can show.
 */
#ifndef KDE_SOURCES_H
#define KDE_SOURCES_H

#include "query/request/refusal.h"
#include "query/sources/candidates.h"
#include "tracking/images.h"

typedef struct Source {
    Oid relid;
    const StoredSynopsis *stored; /* NULL if all its rows are to be read */
    Places places;
    bool has_fallen_behind; /* the table is tracked, and this synopsis is not */
    Images logged;          /* of a tracked table */
    CountedChanges changes; /* of any other, and those of a tracked one that are not to be read */
} Source;

typedef struct Sources {
    Source *items; /* without any table that has been dropped */
    int count;
    /* Over those that have a synopsis: */
    int synopsis_count;
    TimestampTz built_at;   /* the oldest */
    double stale_share;     /* of their rows, that have changed */
    double unread_changes;  /* rows that have come or gone, and that can only be allowed for */
    bool has_fallen_behind; /* any of them has */
    const Source *stalest;
    const Source *unknown; /* one whose changes are unknown, so that nothing bounds an answer; or NULL */
} Sources;

/* Locks the tables. `chosen` is the synopsis that the request was analysed for. */
const Refusal *find_sources(const Analysis *analysis, const StoredSynopsis *chosen, Sources *sources);
/* For the planner and EXPLAIN. It looks at no table, and fills in only the count and the time of building. */
const Refusal *foresee_sources(const Analysis *analysis, const StoredSynopsis *chosen, Sources *sources);

#endif
