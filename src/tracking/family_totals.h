/* A synopsis as users see it: one table's, added up over its descendants. */
#ifndef KDE_FAMILY_TOTALS_H
#define KDE_FAMILY_TOTALS_H

#include "catalog/catalog.h"

typedef struct FamilyTotals {
    int64 rows, points, bytes;
    const char *method;
    ArrayType *bandwidth;             /* of the largest segment; NULL if there is none */
    TimestampTz built_at, checked_at; /* the oldest; DT_NOEND if no leaf has the synopsis */
    double stale_fraction;            /* 1 if some leaf lacks the synopsis; negative if unknown */
    bool sampled;
    bool tracked;          /* some leaves have the synopsis, and all those are */
    bool is_locked;        /* some leaf is, so that is not known */
    int64 pending_changes; /* images in the log, for the leaves that are tracked */
} FamilyTotals;

/* Needs the cache, and waits for no lock. */
FamilyTotals total_over_family(Oid relid, const Definition *definition);

#endif
