/*
 * What has happened to an untracked table since its synopsis was built, as far as the statistics counters and
 * the rows' headers show. A change is located, and its row can be read; or only counted; or unknown. The
 * counters come late, so this is good enough for an estimate, and not for the promise of unchanged SQL.
 */
#ifndef KDE_COUNTED_CHANGES_H
#define KDE_COUNTED_CHANGES_H

#include "catalog/catalog.h"

typedef struct CountedChanges {
    const char *unknown; /* why not all changes can be known, or NULL. New rows may be located even so */
    bool too_costly;     /* finding the new rows would have read too many pages */
    ItemPointerData *new_rows;
    size_t new_count;
    double removed, added; /* at most so many rows have gone, and have come without being located */
    int64 counted_inserts; /* the insert counter's value once it has caught up with the new rows */
    double stale_fraction;
} CountedChanges;

/*
 * What a sweep of the whole table found. The counters call for one when they show inserts that are not at the
 * table's end, and a connection remembers it so that it need not sweep again.
 */
typedef struct Sweep {
    MemoryContext memory;
    Oid file; /* InvalidOid before the first */
    BlockNumber tail_page;
    List *pages; /* before the tail, with new rows */
    int64 tail_rows, excess_inserts;
    double removed, added;
} Sweep;

static inline bool has_swept(const Sweep *sweep)
{
    return OidIsValid(sweep->file);
}

typedef enum {
    COUNT_NEW_ROWS,  /* by the counters alone, as added */
    LOCATE_NEW_ROWS, /* trusting the counters' delay */
    PROVE_NEW_ROWS,  /* sweeping unless the counters agree to the row, as a refresh must */
    SWEEP_EVERY_PAGE
} Thoroughness;

/* Under the active snapshot. Reads at most about `most_pages`. */
CountedChanges find_counted_changes(const StoredSynopsis *stored, Relation table, Thoroughness how,
                                    double most_pages, Sweep *sweep);
/* NULL if the counters have followed the table since the build; otherwise why not. */
const char *why_uncounted(const StoredSynopsis *stored, Relation table, Activity now);
/* The share of rows that has changed, as far as the counters and the table's growth show it. */
double stale_fraction(const Stamp *stamp, Activity now, bool followed);

#endif
